#include <neurvec/host/fit/profiles.hpp>

#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/backend/quantiles.hpp>
#include <neurvec/host/fit/pool.hpp>
#include <neurvec/host/fit/standard_errors.hpp>
#include <neurvec/host/fit/starts.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

constexpr double profile_rtol = 1e-7;
constexpr StoppingRule profile_rule = {.iterations = 200, .tolerance = 1e-4};
/// A profile is followed in its root, sqrt(2 (value - best)), which is linear for a normal likelihood. Steps
/// aim to raise that by so much, and one that raises it by over twice as much is taken again.
constexpr double root_step = 0.25;
constexpr int max_trials = 150;
/// In the units of a Box.
constexpr double longest_step = 0.25;
/// A gain on the optimum that is more than the tolerances explain.
constexpr double telling_gain = 0.01;

/// One side of a parameter's profile.
class Side {
 public:
  /// `column` is the parameter's in the covariance, which gives the first step.
  Side(int parameter, double direction, const Expansion& optimum, std::span<const double> column,
       const Box& box, double last_root)
      : parameter_(parameter),
        direction_(direction),
        box_(&box),
        last_root_(last_root),
        points_{optimum},
        trend_(column.begin(), column.end()) {
    const double variance = column[parameter];
    step_ = std::min(longest_step * box.units[parameter], root_step * std::sqrt(variance));
    for (double& slope : trend_) slope = std::isfinite(slope / variance) ? slope / variance : 0;
    first_step_ = step_;
  }

  const std::vector<Expansion>& points() const { return points_; }
  double root(std::size_t point) const { return root_of(points_[point].value); }
  double bound() const { return (direction_ > 0 ? box_->upper : box_->lower)[parameter_]; }
  bool at_bound() const { return points_.back().x[parameter_] == bound(); }

  /// Has ended if there is none. The other parameters go on as they have been, but not far.
  Descent next() const {
    Descent descent{.best = {.x = points_.back().x}, .radius = 0.25, .held = parameter_};
    if (at_bound() || root(points_.size() - 1) > last_root_ || trials_ >= max_trials)
      descent.ending = Ending::converged;
    const double step = direction_ * std::min(step_, std::abs(bound() - descent.best.x[parameter_]));
    double stretch = 1;
    for (std::size_t i = 0; i < trend_.size(); ++i)
      stretch = std::max(stretch, std::abs(step * trend_[i]) / box_->units[i]);
    for (std::size_t i = 0; i < trend_.size(); ++i)
      descent.best.x[i] =
          std::clamp(descent.best.x[i] + step * trend_[i] / stretch, box_->lower[i], box_->upper[i]);
    descent.best.x[parameter_] = std::abs(step) < step_ ? bound() : points_.back().x[parameter_] + step;
    return descent;
  }

  void take(const Expansion& ended) {
    ++trials_;
    const double rise = root_of(ended.value) - root(points_.size() - 1);
    const double step = ended.x[parameter_] - points_.back().x[parameter_];
    if (rise > 2 * root_step && step_ > 1e-5 * first_step_) {
      step_ = std::abs(step) * std::max(0.1, root_step / rise);
    } else if (std::isinf(ended.value)) {
      trials_ = max_trials;
    } else {
      for (std::size_t i = 0; i < trend_.size(); ++i) trend_[i] = (ended.x[i] - points_.back().x[i]) / step;
      points_.push_back(ended);
      step_ =
          std::min(longest_step * box_->units[parameter_], step_ * root_step / std::max(rise, root_step / 2));
    }
  }

  /// The x at which its root first passes that one; or NaN.
  double crossing(double wanted) const {
    for (std::size_t i = 1; i < points_.size(); ++i) {
      if (root(i) > wanted)
        return std::lerp(points_[i - 1].x[parameter_], points_[i].x[parameter_],
                         (wanted - root(i - 1)) / (root(i) - root(i - 1)));
    }
    return std::nan("");
  }

 private:
  double root_of(double value) const { return std::sqrt(2 * std::max(0.0, value - points_.front().value)); }

  int parameter_;
  double direction_;
  const Box* box_;
  double last_root_;
  std::vector<Expansion> points_;
  /// The other parameters' change for each unit of this one's.
  std::vector<double> trend_;
  double step_;
  double first_step_;
  int trials_ = 0;
};

/// An end that is not crossed is the bound, or NaN if the profile was lost before it.
Profile profile_from(const Estimated& own, int parameter, const Side& below, const Side& above, double root) {
  Profile profile{.name = own.name};
  std::vector<Expansion> points(below.points().rbegin(), below.points().rend());
  points.insert(points.end(), above.points().begin() + 1, above.points().end());
  for (const Expansion& point : points) {
    profile.values.push_back(value_at(own, point.x[parameter]));
    profile.objective.push_back(point.value);
  }
  const auto end_of = [&](const Side& side, bool& open) {
    open = std::isnan(side.crossing(root));
    return value_at(own, open && side.at_bound() ? side.bound() : side.crossing(root));
  };
  profile.low = end_of(below, profile.open_below);
  profile.high = end_of(above, profile.open_above);
  return profile;
}

void warn_of(const std::vector<Profile>& profiles, double best, const Reporter& reporter) {
  std::vector<std::string> lost;
  const Profile* lowest = nullptr;
  for (const Profile& each : profiles) {
    if (std::isnan(each.low) || std::isnan(each.high)) lost.push_back(each.name);
    if (lowest == nullptr || std::ranges::min(each.objective) < std::ranges::min(lowest->objective))
      lowest = &each;
  }
  if (!lost.empty())
    reporter.warn(
        fmt::format("the profiles of {} could not be followed to their ends, which are NaN. Give those "
                    "parameters narrower bounds",
                    listed(lost)));
  if (lowest != nullptr && std::ranges::min(lowest->objective) < best - telling_gain) {
    reporter.warn(fmt::format(
        "the profile of {} reaches {:.8g}, below the {:.8g} that it set out from, so that was no optimum and "
        "the intervals are too wide. Fit again with more starts",
        lowest->name, std::ranges::min(lowest->objective), best));
  }
}

}  // namespace

std::vector<Profile> profiles_of(const BoundObjective& objective, const std::vector<double>& x,
                                 const std::vector<int>& parameters, double level) {
  const Problem& problem = objective.problem();
  const std::vector<Estimated> searched = on_search_scales(problem.estimated);
  const Box box(searched);
  Method method = problem.method;
  method.rtol = std::max(method.rtol, profile_rtol);
  Expansion optimum{.x = rescaled(x, problem.estimated, searched)};
  const Evaluations own = objective.evaluate(
      optimum.x, 1, {.estimated = searched, .method = method, .wanted = {.curvature = Curvature::expected}});
  optimum.value = own.values[0];
  if (std::isinf(optimum.value))
    fail_input("a profile sets out from an optimum, and this point has no finite value. Give a fit's best");
  const std::vector<double> covariance = covariance_of(own.curvatures, std::ssize(x));
  const double root = truncated_normal_quantile((1 + level) / 2, -infinity, infinity);

  std::vector<Side> sides;
  std::vector<Descent> descents;
  for (const int parameter : parameters) {
    for (const double direction : {-1.0, 1.0}) {
      sides.emplace_back(parameter, direction, optimum,
                         std::span(covariance).subspan(parameter * x.size(), x.size()), box,
                         root + root_step);
      descents.push_back(sides.back().next());
    }
  }
  std::vector<Descent*> running;
  for (Descent& each : descents) {
    if (each.ending == Ending::running) running.push_back(&each);
  }
  Progress progress(objective.reporter(), "profiling");
  double finished = 0;
  const auto on_end = [&](Index position) {
    const Index side = running[position] - descents.data();
    sides[side].take(descents[side].best);
    descents[side] = sides[side].next();
    if (descents[side].ending != Ending::running)
      progress.update(++finished / static_cast<double>(running.size()));
  };
  descend(objective, {.estimated = searched, .method = method, .rule = profile_rule, .on_end = on_end},
          running);

  std::vector<Profile> profiles;
  for (std::size_t i = 0; i < parameters.size(); ++i) {
    Profile& made = profiles.emplace_back(
        profile_from(searched[parameters[i]], parameters[i], sides[2 * i], sides[2 * i + 1], root));
    made.threshold = optimum.value + root * root / 2;
  }
  warn_of(profiles, optimum.value, objective.reporter());
  return profiles;
}

}  // namespace neurvec::detail::fitting
