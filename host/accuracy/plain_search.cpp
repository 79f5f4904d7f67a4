#include <algorithm>
#include <cmath>
#include <map>

#include <neurvec/host/accuracy/plain_search.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// Follows one scheme's error over ever more steps, to tell when further runs would be wasted.
class Descent {
 public:
  Descent(double magnitude, Precision precision, Scheme scheme)
      : magnitude_(magnitude),
        rounding_(magnitude_ * (precision == Precision::float32 ? 1e-9 : 1e-25)),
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

}  // namespace

Method PlainSearch::method_at(Scheme scheme, double rtol, bool by_size) const {
  const Method method = settings_.step_limits.limited_like(scheme, rtol);
  return by_size ? method.with_atols(settings_.system, settings_.sizes) : method;
}

PlainChoice PlainSearch::judge(const Method& method) {
  const Trace result = settings_.solve(method);
  const double duration = settings_.duration;
  PlainChoice tried{
      .method = method,
      .error = settings_.error_of(result),
      .steps = static_cast<double>(result.steps.accepted + result.steps.rejected) /
               static_cast<double>(result.trajectories),
      .work = method.adaptive() ? result.mean_work(method, duration) / duration : method.work()};
  met_stiffness_ = met_stiffness_ || result.steps.stiff > 0;
  if (!closest_ || tried.error < closest_->error) closest_ = tried;
  return tried;
}

PlainChoice PlainSearch::loosest(Scheme scheme, bool by_size) {
  std::map<double, PlainChoice> tried;
  const double found = settings_.rtols.run(
      [&](double rtol) { return (tried[rtol] = judge(method_at(scheme, rtol, by_size))).error; });
  return tried.at(found);
}

std::optional<PlainChoice> PlainSearch::fewest_steps(Scheme scheme, double interval, double most_work,
                                                     double magnitude) {
  const auto judge_steps = [&](Index steps) {
    return judge({scheme, interval / static_cast<double>(steps)});
  };
  const auto most = std::max<Index>(1, static_cast<Index>(most_work * interval / facts_of(scheme).stages));
  Index failing = 0;
  Index passing = 1;
  PlainChoice found = judge_steps(passing);
  for (Descent descent(magnitude, settings_.rtols.precision, scheme); !passes(found);) {
    const double wanted = std::max(settings_.rtols.limit, closest_ ? closest_->error : infinity);
    if (passing == most ||
        descent.hopeless(found.error, wanted, static_cast<double>(most) / static_cast<double>(passing)))
      return std::nullopt;
    failing = passing;
    passing = std::min(most, passing * 3 / 2 + 1);
    found = judge_steps(passing);
  }
  while (passing - failing > std::max<Index>(1, passing / 50)) {
    const Index middle = (passing + failing) / 2;
    const PlainChoice tried = judge_steps(middle);
    (passes(tried) ? passing : failing) = middle;
    if (passes(tried)) found = tried;
  }
  return found;
}

}  // namespace neurvec::detail
