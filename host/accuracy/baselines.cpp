#include <algorithm>
#include <numeric>

#include <neurvec/host/accuracy/baselines.hpp>

namespace neurvec::detail {
namespace {

void prepare_fixed_steps(const TestEnsemble& ensemble) {
  std::vector<KernelKey> kernels;
  for (const Scheme scheme : schemes_for(ensemble.dynamics.system())) {
    if (facts_of(scheme).order >= 3) kernels.push_back({JobKind::plain, scheme, ensemble.precision});
  }
  ensemble.dynamics.prepare_all(kernels);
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
  const System& system = ensemble.dynamics.system();
  PlainSearch search(
      {.system = system,
       .duration = ensemble.times.duration,
       .solve = [&](const Method& method) { return ensemble.solve({method}); },
       .error_of = [&](const Trace& result) { return ensemble.goal.figure(result, ensemble.truth); },
       .rtols = {.limit = target, .precision = ensemble.precision},
       .step_limits = ensemble.adaptive});
  std::vector<PlainChoice> reached;
  const auto keep = [&](PlainChoice found) {
    if (!search.passes(found)) return;
    found.seconds = ensemble.seconds_of({found.method}, 0.1);
    reached.push_back(found);
    // An evaluation costs less in a scheme of few stages, but never a third as much.
    most_work = std::min(most_work, 3 * found.work);
  };
  if (!system.spectral()) keep(search.loosest(Scheme::automatic, false));
  if (search.met_stiffness()) keep(search.loosest(stiff_scheme, false));
  if (ensemble.interval > 0) {
    prepare_fixed_steps(ensemble);
    for (const Scheme scheme : schemes_for(system)) {
      const auto found = search.fewest_steps(scheme, ensemble.interval, most_work, ensemble.magnitude());
      if (found) keep(*found);
      // The schemes come in falling order: if one of the paper's cannot get there, none after it can.
      if (!found && facts_of(scheme).order <= 4) break;
    }
  }
  std::ranges::sort(reached, {}, &PlainChoice::seconds);
  return {.reached = reached, .closest = search.closest()};
}

}  // namespace neurvec::detail
