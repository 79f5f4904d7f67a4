// Picks a study's adaptive solver within a run's own time: the search for a plain solver, run coarsely on a
// few schemes.
#pragma once

#include <neurvec/host/accuracy/plain_search.hpp>
#include <neurvec/host/accuracy/study.hpp>

namespace neurvec::detail {

/// The errors of its choices are scaled errors on the study's trial sample.
class PlainTuner {
 public:
  /// The tolerance is to hold on a sample of `audited` trajectories.
  PlainTuner(Study& study, Index audited);

  /// The best of the schemes whose kernels the reference has loaded; if none meets the tolerance, the
  /// closest.
  PlainChoice first() const;
  /// The same with the other schemes too.
  PlainChoice improved(const PlainChoice& first) const;
  /// Tightens it until it meets the tolerance on fresh trajectories: twice the trial's, or up to `wanted`.
  /// Under chaos a few in ten thousand make most of the error, and only a large sample has them.
  void confirm(PlainChoice& choice, Index wanted) const;
  /// The configuration's own solver, if it meets the tolerance, and else one that does. It times nothing.
  PlainChoice configured() const;

 private:
  PlainSearch search_on(const SolvedSample& sample, double most_rtol) const;
  PlainChoice best_atol(Scheme scheme, double most_rtol) const;
  PlainChoice best_of(PlainChoice best, Scheme scheme, double most_rtol) const;

  Study& study_;
  Index audited_;
  ErrorNorm norm_;
};

}  // namespace neurvec::detail
