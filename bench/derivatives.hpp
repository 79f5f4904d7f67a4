// The Jacobian of a system's last states by some directions, and the gradient of a weighted sum of those
// states: their values, and what they cost.
#pragma once

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {

class Derivatives {
 public:
  /// The first trajectories, whose values it gives.
  static constexpr Index judged_count = 256;

  /// It runs on the device of `context`, and times `timed_count` trajectories.
  Derivatives(const Context& context, Config config, const std::vector<std::string>& names,
              Index timed_count);

  const Config& config() const { return config_; }
  const std::vector<double>& judged() const { return judged_; }
  const std::vector<double>& sizes() const { return sizes_; }

  /// [direction][state][trajectory].
  std::vector<double> jacobians(const Method& method) const;
  /// [direction][trajectory].
  std::vector<double> gradients(const Method& method) const { return trace_of(reverse_, method).summaries; }

  /// For each trajectory.
  double forward_seconds(const Method& method, double budget) const {
    return seconds_of(forward_, method, budget);
  }
  /// The seconds of a plain solve, and the time of `gradients` or of `jacobians` over that. They take turns.
  std::pair<double, double> in_solves(const Method& method, bool reverse, int turns = 15) const;
  /// Of a run with forward derivatives over a plain one.
  double step_ratio(const Method& method) const;

 private:
  static std::vector<double> weights_for(const std::vector<double>& sizes);
  System differentiated(const std::vector<std::string>& names, bool reverse) const;
  Timeline timeline(const Method& method) const;
  Trace trace_of(const Dynamics& dynamics, const Method& method) const;
  double seconds_of(const Dynamics& dynamics, const Method& method, double budget) const;
  /// In chunks, as `simulate` takes them. It includes drawing the inputs and making the tape.
  double reverse_seconds(const Method& method, double budget) const;

  Config config_;
  Dynamics plain_;
  Source source_;
  std::vector<double> timed_;
  std::vector<double> judged_;
  std::vector<double> sizes_;
  /// The reverse system views them.
  std::vector<double> weights_;
  Dynamics forward_;
  Dynamics reverse_;
};

/// The varying parameters, and as many initial states as make three.
std::vector<std::string> usual_directions(const System& system);

/// The root mean square of their difference, over that of `truth`.
double relative_distance(const std::vector<double>& found, const std::vector<double>& truth);

}  // namespace neurvec::detail
