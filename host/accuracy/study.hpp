// An ensemble whose solver is to be chosen: fresh trajectories of it, and their true values.
#pragma once

#include <vector>

#include <neurvec/host/accuracy/error_norm.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {

/// Numbers an ensemble's trajectories in a scattered order, so that any first few are a fair sample. Those of
/// the streams `training`, `tuning` and `confirmation` are never the same ones.
class Sampler {
 public:
  /// If `run` is not null and has given inputs, they are rows of it. Otherwise they are drawn afresh.
  Sampler(const Config& config, Stream stream, const Source* run);

  const Source& source() const { return source_; }
  /// Past this many, they repeat.
  Index size() const { return std::max<Index>(1, source_.trajectories() / 4 * lanes_); }
  /// [input][trajectory], in host memory.
  std::vector<double> inputs(Device& device, std::vector<Index> numbers) const;
  std::vector<double> inputs(Device& device, Index first, Index count) const;

 private:
  Source source_;
  /// Of every four rows, it has `lanes_` from `lane_` on.
  Index lane_;
  Index lanes_;
  Index leap_;
};

struct SolvedSample {
  std::vector<double> inputs;
  Trace truth;
};

class Study {
 public:
  /// The configuration must have a tolerance and an adaptive solver, and outlive this. `run` may be null. The
  /// first sample, on which candidates are tried, has `trials` trajectories.
  Study(const Dynamics& dynamics, const Config& config, const Source* run, Index trials, Index max_rows);

  const Dynamics& dynamics() const { return dynamics_; }
  const Config& config() const { return config_; }
  /// The run's own, unless that saves more than `max_rows` values; then some of its times.
  const Timeline& timeline() const { return timeline_; }
  bool has_all_times() const { return has_all_times_; }
  /// In float64, its error is far below the tolerance if any solver's is.
  const Method& reference() const { return reference_; }
  Sampler sampler(Stream stream) const { return {config_, stream, run_}; }

  const SolvedSample& trial() const { return trial_; }
  /// Never the same ones twice, unless the run is too small for that.
  SolvedSample fresh(Index count);
  Trace truth_of(const std::vector<double>& inputs) const;
  /// In the run's precision.
  Trace solve(const Solver& solver, const std::vector<double>& inputs) const;
  /// Of each for one trajectory, with all of its saves. They are timed in turns.
  std::vector<double> seconds_of(const std::vector<Solver>& solvers) const;

  const std::vector<double>& sizes() const { return sizes_; }
  ErrorNorm error_norm(Measured measured) const {
    return {config_.tolerance, sizes_, trial_.truth, measured};
  }
  /// Whether the stiff scheme took most of the time of the run.
  bool stiff() const { return stiff_; }

 private:
  const Dynamics& dynamics_;
  const Config& config_;
  const Source* run_;
  Timeline timeline_;
  bool has_all_times_;
  Method reference_;
  bool stiff_ = false;
  SolvedSample trial_;
  std::vector<double> sizes_;
  Index confirmed_ = 0;
};

}  // namespace neurvec::detail
