#include <algorithm>

#include <neurvec/bench/derivatives.hpp>
#include <neurvec/host/config/sensitivities.hpp>
#include <neurvec/host/simulate/stream.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {

std::vector<double> Derivatives::weights_for(const std::vector<double>& sizes) {
  std::vector<double> weights(sizes.size());
  for (std::size_t i = 0; i < sizes.size(); ++i) weights[i] = std::cos(static_cast<double>(i)) / sizes[i];
  return weights;
}

Derivatives::Derivatives(const Context& context, Config config, const std::vector<std::string>& names,
                         Index timed_count)
    : config_(std::move(config)),
      plain_(dynamics_of(context, config_.system)),
      source_(config_, Stream::evaluation, timed_count),
      timed_(source_.all(plain_.device())),
      judged_(resized(timed_, config_.system.inputs(), judged_count)),
      sizes_(output_sizes(trace_of(plain_, Method::automatic(1e-9)))),
      weights_(weights_for(sizes_)),
      forward_(dynamics_of(context, differentiated(names, false))),
      reverse_(dynamics_of(context, differentiated(names, true))) {}

std::vector<double> Derivatives::jacobians(const Method& method) const {
  const std::vector<double> values = trace_of(forward_, method).values;
  return {values.begin() + config_.system.dimension() * judged_count, values.end()};
}

std::pair<double, double> Derivatives::in_solves(const Method& method, bool reverse, int turns) const {
  double plain = infinity;
  double own = infinity;
  for (int turn = 0; turn < turns; ++turn) {
    plain = std::min(plain, seconds_of(plain_, method, 0.04));
    own = std::min(own, reverse ? reverse_seconds(method, 0.08) : forward_seconds(method, 0.08));
  }
  return {plain, own / plain};
}

double Derivatives::step_ratio(const Method& method) const {
  return static_cast<double>(trace_of(forward_, method).steps.accepted) /
         static_cast<double>(trace_of(plain_, method).steps.accepted);
}

System Derivatives::differentiated(const std::vector<std::string>& names, bool reverse) const {
  // The peers get the initial states as numbers, so none follows a formula.
  const std::vector<bool> all(config_.system.dimension(), true);
  Sensitivities wanted = sensitivities_by(
      names, config_.system, with_given(config_.initial, config_.system, all, std::vector<bool>(all.size())));
  wanted.reverse = reverse;
  if (reverse) wanted.cotangents = {.outputs = weights_, .elapsed = {config_.simulate.duration}};
  System system = config_.system;
  system.sensitivities = std::make_shared<const Sensitivities>(std::move(wanted));
  return system;
}

Timeline Derivatives::timeline(const Method& method) const {
  Timeline end = ends_timeline(0, config_.simulate.duration, method);
  end.listed = {config_.simulate.endless() ? infinity : config_.simulate.duration};
  return end;
}

Trace Derivatives::trace_of(const Dynamics& dynamics, const Method& method) const {
  return trace(dynamics, {method}, Precision::float64, timeline(method), judged_);
}

double Derivatives::seconds_of(const Dynamics& dynamics, const Method& method, double budget) const {
  return best_time(Timer(dynamics, {method}, Precision::float64, timeline(method), timed_), budget) /
         static_cast<double>(source_.trajectories());
}

double Derivatives::reverse_seconds(const Method& method, double budget) const {
  const Run run{.dynamics = reverse_,
                .solver = {method},
                .precision = Precision::float64,
                .timeline = timeline(method),
                .source = source_};
  const auto timed = [&] {
    const Stopwatch clock;
    stream(run, {0, source_.trajectories()}, {});
    return clock.seconds();
  };
  return best_time(timed, budget) / static_cast<double>(source_.trajectories());
}

std::vector<std::string> usual_directions(const System& system) {
  std::vector<std::string> names = system.varying_names();
  for (int state = 0; names.size() < 3; ++state) names.push_back(system.states[state]);
  return names;
}

double relative_distance(const std::vector<double>& found, const std::vector<double>& truth) {
  RootMeanSquare distance;
  RootMeanSquare size;
  for (std::size_t i = 0; i < truth.size(); ++i) {
    distance.add(found[i] - truth[i]);
    size.add(truth[i]);
  }
  return distance.value() / size.value();
}

}  // namespace neurvec::detail
