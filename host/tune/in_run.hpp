// `simulate --tune`: chooses a run's solver at its start, spending a small share of what the run would take.
#pragma once

#include <optional>
#include <string>

#include <neurvec/host/backend/communicator.hpp>
#include <neurvec/host/model/model.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {

struct RunChoice {
  Method method;
  /// The quickest plain solver that meets the tolerance, over which a gain is taken.
  Method baseline = {};
  std::optional<TrainedModel> model = {};
  /// The rest is known to rank 0 only. Why there is no corrector, if there is none.
  std::string reason = {};
  /// What integrating the ensemble would take by the plain solver, and by the chosen one, from timed samples.
  double plain_seconds = 0;
  double chosen_seconds = 0;
  /// Of the search, with any training and compiling.
  double seconds = 0;

  /// Of the search and the run together, over the plain solver, given how long the run took with its outputs.
  double speedup(double run_seconds) const {
    return (run_seconds + plain_seconds - chosen_seconds) / (run_seconds + seconds);
  }
};

/// Throws InputError unless the configuration can be tuned, and makes its solver adaptive.
void prepare_to_tune(Config& config);

/// `frames` is whether any output needs more than the summaries. Every rank gets the same solver.
RunChoice choose_in_run(const Dynamics& dynamics, const Config& config, const Source& source, bool frames,
                        const Communicator& ranks);

Json summarise(const RunChoice& choice, double run_seconds);
std::string report_text(const RunChoice& choice, double run_seconds);

}  // namespace neurvec::detail
