#include <algorithm>
#include <cmath>
#include <map>

#include <neurvec/host/accuracy/plain_search.hpp>
#include <neurvec/host/accuracy/rtol_search.hpp>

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

}  // namespace

PlainSearch::PlainSearch(Study& study, Index audited)
    : study_(study), audited_(audited), norm_(plain_error_norm(study, audited)) {}

Method PlainSearch::method_at(Scheme scheme, double rtol, bool by_size) const {
  const Method method = study_.config().solver.limited_like(scheme, rtol);
  return by_size ? method.with_atols(study_.dynamics().system(), study_.sizes()) : method;
}

PlainChoice PlainSearch::judged(const Method& method, const SolvedSample& sample) const {
  const Trace result = study_.solve({method}, sample.inputs);
  return {.method = method,
          .scaled_error = norm_.bound(result, sample.truth, audited_),
          .steps = static_cast<double>(result.steps.accepted + result.steps.rejected) /
                   static_cast<double>(result.trajectories)};
}

/// Every solve comes out of the run's own time, so the search is coarse.
PlainChoice PlainSearch::loosest(Scheme scheme, bool by_size, double most_rtol) const {
  const RtolSearch search{.limit = max_trial_error,
                          .precision = study_.config().precision,
                          .first = 100 * study_.reference().rtol,
                          .loosest = std::max(most_rtol, least_rtol(study_.config().precision)),
                          .resolution = 1.3,
                          .enough = 0.6};
  std::map<double, PlainChoice> tried;
  const double found = search.run([&](double rtol) {
    return (tried[rtol] = judged(method_at(scheme, rtol, by_size), study_.trial())).scaled_error;
  });
  return tried.at(found);
}

PlainChoice PlainSearch::best_atol(Scheme scheme, double most_rtol) const {
  PlainChoice usual = loosest(scheme, false, most_rtol);
  // The sizes of other outputs say nothing of the states'.
  if (!study_.dynamics().system().readout.outputs.empty()) return usual;
  const PlainChoice sized = loosest(scheme, true, most_rtol);
  const bool better = usual.scaled_error <= max_trial_error
                          ? sized.scaled_error <= max_trial_error && sized.steps < 0.97 * usual.steps
                          : sized.scaled_error < usual.scaled_error;
  return better ? sized : usual;
}

PlainChoice PlainSearch::best_of(PlainChoice best, Scheme scheme, double most_rtol) const {
  PlainChoice found = best_atol(scheme, most_rtol);
  const std::vector<double> seconds = study_.seconds_of({{best.method}, {found.method}});
  best.seconds = std::min(best.seconds, seconds[0]);
  found.seconds = best.seconds * seconds[1] / seconds[0];
  const bool better = best.scaled_error <= max_trial_error
                          ? found.scaled_error <= max_trial_error && found.seconds < 0.95 * best.seconds
                          : found.scaled_error < best.scaled_error;
  return better ? found : best;
}

PlainChoice PlainSearch::first() const {
  PlainChoice found = study_.stiff() ? best_atol(stiff_scheme, loosest_rtol)
                                     : best_atol(Scheme::automatic, loosest_high_order_rtol);
  found.seconds = study_.seconds_of({{found.method}})[0];
  return found;
}

PlainChoice PlainSearch::improved(const PlainChoice& first) const {
  if (study_.trial().truth.steps.stiff > 0) return best_of(first, Scheme::automatic, loosest_rtol);
  // Only a tolerance that stopped at the limit of `auto` can be loosened.
  const PlainChoice best =
      first.method.rtol < loosest_high_order_rtol ? first : best_of(first, Scheme::dop853, loosest_rtol);
  return first.method.rtol < 1e-7 ? best : best_of(best, Scheme::tsit5, loosest_rtol);
}

void PlainSearch::confirm(PlainChoice& choice, Index wanted) const {
  if (choice.scaled_error > max_trial_error) return;
  const Trace& trial = study_.trial().truth;
  const Index room = std::min(most_confirmations, most_confirmed_values / (trial.frames * trial.states));
  const SolvedSample fresh = study_.fresh(std::max(2 * trial.trajectories, std::min(wanted, room)));
  const double least = least_rtol(study_.config().precision);
  Method& method = choice.method;
  double steps = 0;
  for (int round = 0; round < 6 && method.rtol > least; ++round) {
    const PlainChoice tried = judged(method, fresh);
    if (steps > 0) choice.seconds *= tried.steps / steps;
    steps = tried.steps;
    if (tried.scaled_error <= max_fresh_error) break;
    const double rtol = method.rtol * std::clamp(std::sqrt(max_trial_error / tried.scaled_error), 0.1, 0.8);
    method = method_at(method.scheme, std::max(least, rtol), !method.state_atols.empty());
  }
}

PlainChoice PlainSearch::configured() const {
  const Method& own = study_.config().solver;
  const PlainChoice tried = judged(own, study_.trial());
  return tried.scaled_error <= max_trial_error ? tried : loosest(own.scheme, false, own.rtol);
}

}  // namespace neurvec::detail
