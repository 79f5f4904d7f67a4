// The derivatives that a call of `simulate` asks for.
#pragma once

#include <memory>

#include <neurvec/host/api/context.hpp>
#include <neurvec/host/config/config.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {

/// Whether its weights differ between trajectories, each of which must then know its row.
bool weighs_each_trajectory(const SimulateRequest& request);

/// Null if there are none. They may refer to the request's weights.
std::shared_ptr<const Sensitivities> open_sensitivities(const Config& config, const SimulateRequest& request,
                                                        const Source& source);

}  // namespace neurvec::detail
