#include <algorithm>
#include <cmath>

#include <neurvec/host/accuracy/plain_tuner.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// The scaled error that a solver may have on the trial sample, and then on fresh ones.
constexpr double max_trial_error = 0.6;
constexpr double max_fresh_error = 0.8;
constexpr Index most_confirmations = 32768;
constexpr Index most_confirmed_values = Index{1} << 22;
/// Looser than this, an error estimate says little, and a rare trajectory goes astray.
constexpr double loosest_rtol = 1e-3;

/// A summary counts if the solver can make it meet the tolerance: the time of a flat peak never does.
ErrorNorm plain_error_norm(const Study& study, Index audited) {
  ErrorNorm all = study.error_norm({.frames = true, .summaries = true});
  if (study.dynamics().system().readout.summaries.empty()) return all;
  Method tight = study.config().solver;
  tight.rtol = std::max(least_rtol(study.config().precision), 3 * study.reference().rtol);
  const SolvedSample& trial = study.trial();
  return all.bound(study.solve({tight}, trial.inputs), trial.truth, audited) <= max_trial_error
             ? all
             : study.error_norm({.frames = true});
}

/// Whether a rare event happens turns on states that the outputs may not show. So those must meet the
/// tolerance too.
double loosest_for(const Config& config) {
  const Equations& equations = config.system.equations;
  const bool thresholds =
      equations.state_switches ||
      std::ranges::any_of(equations.events, [](const Event& event) { return event.condition.has_value(); });
  return !thresholds ? infinity
                     : (config.tolerance.relative > 0 ? config.tolerance.relative : config.solver.rtol);
}

/// It must meet the tolerance too and be `cheaper`, or come closer than one that does not meet it.
bool is_better(const PlainChoice& found, const PlainChoice& best, bool cheaper) {
  return best.error <= max_trial_error ? found.error <= max_trial_error && cheaper : found.error < best.error;
}

}  // namespace

PlainTuner::PlainTuner(Study& study, Index audited)
    : study_(study), audited_(audited), norm_(plain_error_norm(study, audited)) {}

PlainSearch PlainTuner::search_on(const SolvedSample& sample, double most_rtol) const {
  const Config& config = study_.config();
  return PlainSearch(
      {.system = study_.dynamics().system(),
       .duration = study_.timeline().duration,
       .solve = [this, &sample](const Method& method) { return study_.solve({method}, sample.inputs); },
       .error_of = [this,
                    &sample](const Trace& result) { return norm_.bound(result, sample.truth, audited_); },
       .rtols = {.limit = max_trial_error,
                 .precision = config.precision,
                 .first = 100 * study_.reference().rtol,
                 .loosest = std::max(std::min(most_rtol, loosest_for(config)), least_rtol(config.precision)),
                 .resolution = 1.3,
                 .enough = 0.6},
       .step_limits = config.solver,
       .sizes = study_.sizes()});
}

PlainChoice PlainTuner::best_atol(Scheme scheme, double most_rtol) const {
  PlainSearch search = search_on(study_.trial(), most_rtol);
  PlainChoice usual = search.loosest(scheme, false);
  // The sizes of other outputs say nothing of the states'.
  if (!study_.dynamics().system().readout.outputs.empty()) return usual;
  const PlainChoice sized = search.loosest(scheme, true);
  return is_better(sized, usual, sized.steps < 0.97 * usual.steps) ? sized : usual;
}

PlainChoice PlainTuner::best_of(PlainChoice best, Scheme scheme, double most_rtol) const {
  PlainChoice found = best_atol(scheme, most_rtol);
  const std::vector<double> seconds = study_.seconds_of({{best.method}, {found.method}});
  best.seconds = std::min(best.seconds, seconds[0]);
  found.seconds = best.seconds * seconds[1] / seconds[0];
  return is_better(found, best, found.seconds < 0.95 * best.seconds) ? found : best;
}

PlainChoice PlainTuner::first() const {
  PlainChoice found = study_.stiff() ? best_atol(stiff_scheme, loosest_rtol)
                                     : best_atol(Scheme::automatic, loosest_high_order_rtol);
  found.seconds = study_.seconds_of({{found.method}})[0];
  return found;
}

PlainChoice PlainTuner::improved(const PlainChoice& first) const {
  if (study_.trial().truth.steps.stiff > 0) return best_of(first, Scheme::automatic, loosest_rtol);
  // Only a tolerance that stopped at the limit of `auto` can be loosened.
  const PlainChoice best =
      first.method.rtol < loosest_high_order_rtol ? first : best_of(first, Scheme::dop853, loosest_rtol);
  return first.method.rtol < 1e-7 ? best : best_of(best, Scheme::tsit5, loosest_rtol);
}

void PlainTuner::confirm(PlainChoice& choice, Index wanted) const {
  if (choice.error > max_trial_error) return;
  const Trace& trial = study_.trial().truth;
  const Index room = std::min(most_confirmations, most_confirmed_values / (trial.frames * trial.states));
  const SolvedSample fresh = study_.fresh(std::max(2 * trial.trajectories, std::min(wanted, room)));
  const double least = least_rtol(study_.config().precision);
  PlainSearch search = search_on(fresh, loosest_rtol);
  Method& method = choice.method;
  double steps = 0;
  for (int round = 0; round < 6 && method.rtol > least; ++round) {
    const PlainChoice tried = search.judge(method);
    if (steps > 0) choice.seconds *= tried.steps / steps;
    steps = tried.steps;
    if (tried.error <= max_fresh_error) break;
    const double rtol = method.rtol * std::clamp(std::sqrt(max_trial_error / tried.error), 0.1, 0.8);
    method = search.method_at(method.scheme, std::max(least, rtol), !method.state_atols.empty());
  }
}

PlainChoice PlainTuner::configured() const {
  const Method& own = study_.config().solver;
  PlainSearch search = search_on(study_.trial(), own.rtol);
  const PlainChoice tried = search.judge(own);
  return search.passes(tried) ? tried : search.loosest(own.scheme, false);
}

}  // namespace neurvec::detail
