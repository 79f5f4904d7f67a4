// `train` for the span `run`. It times nothing, so the same configuration gives the same model.
#pragma once

#include <neurvec/host/train/train.hpp>

namespace neurvec::detail {

/// Without a tolerance, a piece must reach this relative error.
inline constexpr double usual_run_tolerance = 1e-5;

/// `dynamics` has the system as `simulate` runs it, and the configuration's solver is adaptive.
Training train_run(const Dynamics& dynamics, const Config& configured, const TrainOptions& options);

}  // namespace neurvec::detail
