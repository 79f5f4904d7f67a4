#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/evaluate/baselines.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// Follows one scheme's error over ever more steps, to tell when further runs would be wasted.
class Descent {
 public:
  Descent(const Problem& problem, Scheme scheme)
      : magnitude_(problem.magnitude()),
        rounding_(magnitude_ * (problem.precision == Precision::float32 ? 1e-9 : 1e-25)),
        order_(facts_of(scheme).order) {}

  /// Takes the error of a run with half as many steps again as the last. `wanted` is the error that would be
  /// of use, and `headroom` the factor by which the steps may still grow.
  bool hopeless(double mse, double wanted, double headroom) {
    const bool converging = mse < least_ / 2;
    stalls_ = converging || !(least_ < rounding_) ? 0 : stalls_ + 1;
    least_ = std::min(least_, mse);
    const bool settled = least_ < 1e-8 * magnitude_;
    // A scheme can exceed its order at large steps, so it is allowed one more.
    return stalls_ == 3 ||
           (settled && (mse > 30 * least_ || least_ * std::pow(headroom, -2 * order_ - 2) > 100 * wanted));
  }

 private:
  double magnitude_;
  double rounding_;
  int order_;
  double least_ = infinity;
  int stalls_ = 0;
};

Baseline noted(const Baseline& tried, Baselines& baselines) {
  if (!baselines.closest || tried.mse < baselines.closest->mse) baselines.closest = tried;
  return tried;
}

/// The loosest tolerance that reaches the target, to within a factor of 1.4. Sets `stiff` if any trajectory
/// was.
std::optional<Baseline> loosest_tolerance(const Problem& problem, Scheme scheme, double target,
                                          Baselines& baselines, bool& stiff) {
  const auto attempt = [&](double rtol) {
    Method method = problem.adaptive;
    method.scheme = scheme;
    method.rtol = rtol;
    const Trace result = problem.solve({method});
    stiff = stiff || result.steps.stiff > 0;
    const double work =
        result.steps.work(method) / (static_cast<double>(result.trajectories) * problem.times.duration);
    return noted({.method = method, .mse = problem.goal.figure(result, problem.truth), .work = work},
                 baselines);
  };
  const double least = least_rtol(problem.precision);
  Baseline found = attempt(1e-2);
  if (found.mse <= target) return found;
  while (!(found.mse <= target)) {
    if (found.method.rtol <= least) return std::nullopt;
    found = attempt(std::max(least, found.method.rtol / 10));
  }
  for (const double factor : {3.2, 1.8, 1.4}) {
    if (const Baseline tried = attempt(factor * found.method.rtol); tried.mse <= target) found = tried;
  }
  return found;
}

/// Lowers `most_work` to what fixed steps must stay under in order to compete.
void add_adaptive(const Problem& problem, double target, double& most_work, Baselines& baselines) {
  bool stiff = false;
  const auto add = [&](Scheme scheme) {
    std::optional<Baseline> found = loosest_tolerance(problem, scheme, target, baselines, stiff);
    if (!found) return;
    found->seconds = problem.seconds_of({found->method}, 0.1);
    baselines.reached.push_back(*found);
    most_work = std::min(most_work, 3 * found->work);
  };
  add(Scheme::automatic);
  if (stiff) add(Scheme::rodas5p);
}

/// The fewest steps per interval that reach the target, to within 2%.
std::optional<Baseline> fewest_steps(const Problem& problem, Scheme scheme, double target, double most_work,
                                     Baselines& baselines) {
  const auto attempt = [&](Index steps) {
    const Method method{scheme, problem.interval / static_cast<double>(steps)};
    return noted({.method = method, .mse = problem.error_of({method}), .work = method.work()}, baselines);
  };
  const auto most =
      std::max<Index>(1, static_cast<Index>(most_work * problem.interval / facts_of(scheme).stages));
  Index failing = 0;
  Index passing = 1;
  Baseline found = attempt(passing);
  for (Descent descent(problem, scheme); !(found.mse <= target);) {
    const double wanted = std::max(target, baselines.closest ? baselines.closest->mse : infinity);
    if (passing == most ||
        descent.hopeless(found.mse, wanted, static_cast<double>(most) / static_cast<double>(passing)))
      return std::nullopt;
    failing = passing;
    passing = std::min(most, passing * 3 / 2 + 1);
    found = attempt(passing);
  }
  while (passing - failing > std::max<Index>(1, passing / 50)) {
    const Index middle = (passing + failing) / 2;
    const Baseline tried = attempt(middle);
    (tried.mse <= target ? passing : failing) = middle;
    if (tried.mse <= target) found = tried;
  }
  return found;
}

void add_fixed(const Problem& problem, double target, double most_work, Baselines& baselines) {
  std::vector<KernelKey> kernels;
  for (const Scheme scheme : schemes_for(problem.dynamics.system())) {
    if (facts_of(scheme).order >= 3) kernels.push_back({JobKind::plain, scheme, problem.precision});
  }
  problem.dynamics.prepare_all(kernels);
  for (const Scheme scheme : schemes_for(problem.dynamics.system())) {
    std::optional<Baseline> found = fewest_steps(problem, scheme, target, most_work, baselines);
    // The schemes come in falling order: if one of the paper's cannot get there, none after it can.
    if (!found && facts_of(scheme).order <= 4) break;
    if (!found) continue;
    found->seconds = problem.seconds_of({found->method}, 0.1);
    baselines.reached.push_back(*found);
    // An evaluation costs less in a scheme of few stages, but never a third as much.
    most_work = std::min(most_work, 3 * found->method.work());
  }
}

}  // namespace

Trace Problem::solve(const Solver& solver) const {
  return trace(dynamics, solver, precision, run_timeline(times, solver.method), inputs);
}

double Problem::magnitude() const {
  if (goal.relative_only()) return 1;
  const double* const ends = truth.last().data;
  const Index count = truth.states * truth.trajectories;
  return std::inner_product(ends, ends + count, ends, 0.0) / static_cast<double>(count);
}

Index Problem::timed_trajectories() const {
  const Index saturating = dynamics.device().facts().saturating_trajectories;
  return dynamics.system().dimension() > 100 ? std::max<Index>(saturating / 4, 1) : saturating;
}

Timer Problem::timer_for(const Solver& solver) const {
  const Timeline timeline =
      timed_with_saves
          ? run_timeline(times, solver.method)
          : ends_timeline(times.start, times.backward ? -times.duration : times.duration, solver.method);
  return {dynamics, solver, precision, timeline,
          resized(inputs, dynamics.system().inputs(), timed_trajectories())};
}

double common_interval(const SimulateSettings& times) {
  if (!times.times.empty()) return 0;
  return times.save_every > 0 ? std::min(times.save_every, times.duration) : times.duration;
}

double Problem::seconds_of(const Solver& solver, double budget) const {
  return best_time(timer_for(solver), budget) / static_cast<double>(timed_trajectories());
}

Baselines find_baselines(const Problem& problem, double target, double most_work) {
  Baselines baselines;
  if (!problem.dynamics.system().spectral()) add_adaptive(problem, target, most_work, baselines);
  if (problem.interval > 0) add_fixed(problem, target, most_work, baselines);
  std::sort(baselines.reached.begin(), baselines.reached.end(),
            [](const Baseline& a, const Baseline& b) { return a.seconds < b.seconds; });
  return baselines;
}

}  // namespace neurvec::detail
