#include <algorithm>
#include <cmath>

#include <neurvec/host/span/plain_search.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// The miss that a solver may have on the trial specimens, and then on fresh ones.
constexpr double trial_miss = 0.6;
constexpr double fresh_miss = 0.8;
constexpr Index most_confirmations = 32768;
constexpr Index most_confirmed_values = Index{1} << 22;
/// Looser than this, an error estimate says little, and a rare trajectory goes astray.
constexpr double loosest_rtol = 1e-3;
/// Up to this, `auto` starts with the scheme that the reference does.
constexpr double loosest_of_high_order = 2e-5;

/// A summary counts if the solver can make it meet the tolerance: the time of a flat peak never does.
Yardstick plain_yardstick(const Study& study, Index audited) {
  Yardstick all = study.yardstick({.frames = true, .summaries = true});
  if (study.dynamics().system().readout.summaries.empty()) return all;
  Method tight = study.config().solver;
  tight.rtol = std::max(least_rtol(study.config().precision), 3 * study.reference().rtol);
  const Specimens& trial = study.trial();
  return all.bound(study.solve({tight}, trial.inputs), trial.truth, audited) <= trial_miss
             ? all
             : study.yardstick({.frames = true});
}

}  // namespace

PlainSearch::PlainSearch(Study& study, Index audited)
    : study_(study), audited_(audited), yardstick_(plain_yardstick(study, audited)) {}

Method PlainSearch::method_at(Scheme scheme, double rtol, bool by_size) const {
  const Method& own = study_.config().solver;
  Method method{.scheme = scheme, .rtol = rtol, .max_step = own.max_step, .max_steps = own.max_steps};
  const System& system = study_.dynamics().system();
  for (int state = 0; by_size && state < system.dimension(); ++state) {
    if (const double size = study_.sizes()[state]; size > 1e-99)
      method.state_atols.push_back({.state = state, .name = system.states[state], .atol = rtol * size});
  }
  return method;
}

PlainChoice PlainSearch::judged(const Method& method, const Specimens& specimens) const {
  const Trace result = study_.solve({method}, specimens.inputs);
  return {.method = method,
          .miss = yardstick_.bound(result, specimens.truth, audited_),
          .steps = static_cast<double>(result.steps.accepted + result.steps.rejected) /
                   static_cast<double>(result.trajectories)};
}

/// The error is about proportional to rtol, so each solve tells where to try next.
PlainChoice PlainSearch::loosest(Scheme scheme, bool by_size, double most_rtol) const {
  const double least = least_rtol(study_.config().precision);
  double passing = 0;
  double failing = infinity;
  PlainChoice best{.method = {}, .miss = infinity};
  double rtol = std::clamp(100 * study_.reference().rtol, least, most_rtol);
  for (int round = 0; round < 10; ++round) {
    const PlainChoice tried = judged(method_at(scheme, rtol, by_size), study_.trial());
    const bool passes = tried.miss <= trial_miss;
    (passes ? passing : failing) = rtol;
    if (passes || round == 0 || (passing == 0 && tried.miss < best.miss)) best = tried;
    if (failing < 1.3 * passing || (passes && tried.miss > 0.6 * trial_miss) ||
        rtol == (passes ? most_rtol : least))
      break;
    rtol *= std::clamp(std::sqrt(0.8 * trial_miss / tried.miss), 0.03, 30.0);
    if (rtol <= passing || rtol >= failing) rtol = std::sqrt(passing * failing);
    rtol = std::clamp(rtol, least, most_rtol);
  }
  return best;
}

PlainChoice PlainSearch::best_atol(Scheme scheme, double most_rtol) const {
  PlainChoice usual = loosest(scheme, false, most_rtol);
  // The sizes of other outputs say nothing of the states'.
  if (!study_.dynamics().system().readout.outputs.empty()) return usual;
  const PlainChoice sized = loosest(scheme, true, most_rtol);
  const bool better = usual.miss <= trial_miss ? sized.miss <= trial_miss && sized.steps < 0.97 * usual.steps
                                               : sized.miss < usual.miss;
  return better ? sized : usual;
}

PlainChoice PlainSearch::best_of(PlainChoice best, Scheme scheme, double most_rtol) const {
  PlainChoice found = best_atol(scheme, most_rtol);
  const std::vector<double> seconds = study_.seconds_of({{best.method}, {found.method}});
  best.seconds = std::min(best.seconds, seconds[0]);
  found.seconds = best.seconds * seconds[1] / seconds[0];
  const bool better = best.miss <= trial_miss
                          ? found.miss <= trial_miss && found.seconds < 0.95 * best.seconds
                          : found.miss < best.miss;
  return better ? found : best;
}

PlainChoice PlainSearch::first() const {
  PlainChoice found = study_.stiff() ? best_atol(Scheme::rodas5p, loosest_rtol)
                                     : best_atol(Scheme::automatic, loosest_of_high_order);
  found.seconds = study_.seconds_of({{found.method}})[0];
  return found;
}

PlainChoice PlainSearch::improved(const PlainChoice& first) const {
  if (study_.trial().truth.steps.stiff > 0) return best_of(first, Scheme::automatic, loosest_rtol);
  // Only a tolerance that stopped at the limit of `auto` can be loosened.
  const PlainChoice best =
      first.method.rtol < loosest_of_high_order ? first : best_of(first, Scheme::dop853, loosest_rtol);
  return first.method.rtol < 1e-7 ? best : best_of(best, Scheme::tsit5, loosest_rtol);
}

void PlainSearch::confirm(PlainChoice& choice, Index wanted) const {
  if (choice.miss > trial_miss) return;
  const Trace& trial = study_.trial().truth;
  const Index room = std::min(most_confirmations, most_confirmed_values / (trial.frames * trial.states));
  const Specimens fresh = study_.fresh(std::max(2 * trial.trajectories, std::min(wanted, room)));
  const double least = least_rtol(study_.config().precision);
  Method& method = choice.method;
  double steps = 0;
  for (int round = 0; round < 6 && method.rtol > least; ++round) {
    const PlainChoice tried = judged(method, fresh);
    if (steps > 0) choice.seconds *= tried.steps / steps;
    steps = tried.steps;
    if (tried.miss <= fresh_miss) break;
    const double rtol = method.rtol * std::clamp(std::sqrt(trial_miss / tried.miss), 0.1, 0.8);
    method = method_at(method.scheme, std::max(least, rtol), !method.state_atols.empty());
  }
}

PlainChoice PlainSearch::configured() const {
  const Method& own = study_.config().solver;
  const PlainChoice tried = judged(own, study_.trial());
  return tried.miss <= trial_miss ? tried : loosest(own.scheme, false, own.rtol);
}

}  // namespace neurvec::detail
