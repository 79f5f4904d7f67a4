// Fits a configuration to what a call of `simulate` brings: states, parameters, tables, records and a model.
#pragma once

#include <vector>

#include <neurvec/host/api/context.hpp>
#include <neurvec/host/files/csv.hpp>
#include <neurvec/host/model/model.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {

struct OpenRequest {
  Config config;
  /// The initial states come first, if they are given.
  std::vector<GivenInputs> given = {};
  /// The columns of the records that mean nothing here.
  std::vector<std::string> ignored = {};
};

/// `config` is what `configuration` resolves to. `model` may be null. The result must not outlive the
/// request.
OpenRequest open_request(const Configuration& configuration, Config config, const SimulateRequest& request,
                         const TrainedModel* model, const ParallelFor& parallel_for);

}  // namespace neurvec::detail
