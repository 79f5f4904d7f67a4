#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/accuracy/baselines.hpp>
#include <neurvec/host/accuracy/rtol_search.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// Follows one scheme's error over ever more steps, to tell when further runs would be wasted.
class Descent {
 public:
  Descent(const TestEnsemble& ensemble, Scheme scheme)
      : magnitude_(ensemble.magnitude()),
        rounding_(magnitude_ * (ensemble.precision == Precision::float32 ? 1e-9 : 1e-25)),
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

/// The loosest tolerance that reaches the target. Sets `stiff` if any trajectory was.
std::optional<Baseline> loosest_tolerance(const TestEnsemble& ensemble, Scheme scheme, double target,
                                          Baselines& baselines, bool& stiff) {
  std::optional<Baseline> found;
  RtolSearch{.limit = target, .precision = ensemble.precision}.run([&](double rtol) {
    const Method method = ensemble.adaptive.limited_like(scheme, rtol);
    const Trace result = ensemble.solve({method});
    stiff = stiff || result.steps.stiff > 0;
    const double duration = ensemble.times.duration;
    const Baseline tried = noted({.method = method,
                                  .mse = ensemble.goal.figure(result, ensemble.truth),
                                  .work = result.mean_work(method, duration) / duration},
                                 baselines);
    if (tried.mse <= target) found = tried;
    return tried.mse;
  });
  return found;
}

/// Lowers `most_work` to what fixed steps must stay under in order to compete.
void add_adaptive(const TestEnsemble& ensemble, double target, double& most_work, Baselines& baselines) {
  bool stiff = false;
  const auto add = [&](Scheme scheme) {
    std::optional<Baseline> found = loosest_tolerance(ensemble, scheme, target, baselines, stiff);
    if (!found) return;
    found->seconds = ensemble.seconds_of({found->method}, 0.1);
    baselines.reached.push_back(*found);
    most_work = std::min(most_work, 3 * found->work);
  };
  add(Scheme::automatic);
  if (stiff) add(stiff_scheme);
}

/// The fewest steps per interval that reach the target, to within 2%.
std::optional<Baseline> fewest_steps(const TestEnsemble& ensemble, Scheme scheme, double target,
                                     double most_work, Baselines& baselines) {
  const auto attempt = [&](Index steps) {
    const Method method{scheme, ensemble.interval / static_cast<double>(steps)};
    return noted({.method = method, .mse = ensemble.error_of({method}), .work = method.work()}, baselines);
  };
  const auto most =
      std::max<Index>(1, static_cast<Index>(most_work * ensemble.interval / facts_of(scheme).stages));
  Index failing = 0;
  Index passing = 1;
  Baseline found = attempt(passing);
  for (Descent descent(ensemble, scheme); !(found.mse <= target);) {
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

void add_fixed(const TestEnsemble& ensemble, double target, double most_work, Baselines& baselines) {
  std::vector<KernelKey> kernels;
  for (const Scheme scheme : schemes_for(ensemble.dynamics.system())) {
    if (facts_of(scheme).order >= 3) kernels.push_back({JobKind::plain, scheme, ensemble.precision});
  }
  ensemble.dynamics.prepare_all(kernels);
  for (const Scheme scheme : schemes_for(ensemble.dynamics.system())) {
    std::optional<Baseline> found = fewest_steps(ensemble, scheme, target, most_work, baselines);
    // The schemes come in falling order: if one of the paper's cannot get there, none after it can.
    if (!found && facts_of(scheme).order <= 4) break;
    if (!found) continue;
    found->seconds = ensemble.seconds_of({found->method}, 0.1);
    baselines.reached.push_back(*found);
    // An evaluation costs less in a scheme of few stages, but never a third as much.
    most_work = std::min(most_work, 3 * found->method.work());
  }
}

}  // namespace

Trace TestEnsemble::solve(const Solver& solver) const {
  return trace(dynamics, solver, precision, run_timeline(times, solver.method), inputs);
}

double TestEnsemble::magnitude() const {
  if (goal.relative_only()) return 1;
  const double* const ends = truth.last().data;
  const Index count = truth.states * truth.trajectories;
  return std::inner_product(ends, ends + count, ends, 0.0) / static_cast<double>(count);
}

Index TestEnsemble::timed_trajectories() const {
  const Index saturating = dynamics.device().facts().saturating_trajectories;
  return dynamics.system().dimension() > 100 ? std::max<Index>(saturating / 4, 1) : saturating;
}

Timer TestEnsemble::timer_for(const Solver& solver) const {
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

double TestEnsemble::seconds_of(const Solver& solver, double budget) const {
  return best_time(timer_for(solver), budget) / static_cast<double>(timed_trajectories());
}

Baselines find_baselines(const TestEnsemble& ensemble, double target, double most_work) {
  Baselines baselines;
  if (!ensemble.dynamics.system().spectral()) add_adaptive(ensemble, target, most_work, baselines);
  if (ensemble.interval > 0) add_fixed(ensemble, target, most_work, baselines);
  std::sort(baselines.reached.begin(), baselines.reached.end(),
            [](const Baseline& a, const Baseline& b) { return a.seconds < b.seconds; });
  return baselines;
}

}  // namespace neurvec::detail
