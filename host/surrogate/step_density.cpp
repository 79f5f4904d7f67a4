#include <algorithm>
#include <cmath>

#include <neurvec/host/surrogate/step_density.hpp>

namespace neurvec::detail {
namespace {

constexpr Index watched_trajectories = 16;
constexpr Index max_frozen_steps = 2000;
constexpr double frozen_rtol = 1e-3;

}  // namespace

StepDensity::StepDensity(const Study& study)
    // A built-in system has the one kernel.
    : scheme_(study.stiff() && !study.dynamics().system().builtin() ? stiff_scheme : Scheme::dop853),
      direction_(study.timeline().direction()) {
  const Dynamics& dynamics = study.dynamics();
  const Timeline& timeline = study.timeline();
  const Index inputs = dynamics.system().inputs();
  const Buffer<double> start(dynamics.device(), resized(study.trial().inputs, inputs, watched_trajectories),
                             inputs);
  AdaptiveSolver<double> solver(
      dynamics, {.scheme = scheme_, .rtol = frozen_rtol, .max_step = study.config().solver.max_step},
      timeline.start, {timeline.elapsed(timeline.frames() - 1)}, watched_trajectories);
  const std::vector<std::vector<double>> runs = solver.record_steps(start.view(), max_frozen_steps);
  for (const std::vector<double>& ends : runs) times_.insert(times_.end(), ends.begin(), ends.end());
  std::sort(times_.begin(), times_.end());
  times_.erase(std::unique(times_.begin(), times_.end()), times_.end());
  if (times_.size() < 2) return;
  totals_ = {0};
  for (std::size_t i = 1; i < times_.size(); ++i) {
    double shortest = times_.back();
    for (const std::vector<double>& ends : runs) {
      const auto end = std::lower_bound(ends.begin(), ends.end() - 1, times_[i]);
      shortest = std::min(shortest, end[0] - end[-1]);
    }
    totals_.push_back(totals_.back() + (times_[i] - times_[i - 1]) / shortest);
  }
}

FrozenGrid StepDensity::grid(Index steps) const {
  FrozenGrid grid{.scheme = scheme_};
  for (Index step = 1; step < steps; ++step) {
    const double total = totals_.back() * static_cast<double>(step) / static_cast<double>(steps);
    const Index i = std::upper_bound(totals_.begin(), totals_.end(), total) - totals_.begin();
    grid.ends.push_back(direction_ * std::lerp(times_[i - 1], times_[i],
                                               (total - totals_[i - 1]) / (totals_[i] - totals_[i - 1])));
  }
  grid.ends.push_back(direction_ * times_.back());
  return grid;
}

}  // namespace neurvec::detail
