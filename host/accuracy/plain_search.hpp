// Finds the fastest adaptive solver that meets a study's tolerance, in a few solves of a small sample.
#pragma once

#include <vector>

#include <neurvec/host/accuracy/study.hpp>

namespace neurvec::detail {

struct PlainChoice {
  Method method;
  /// On the study's trial sample.
  double scaled_error = 0;
  /// For each trajectory: its time, and its steps.
  double seconds = 0;
  double steps = 0;
};

class PlainSearch {
 public:
  /// The tolerance is to hold on a sample of `audited` trajectories.
  PlainSearch(Study& study, Index audited);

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
  /// With `by_size`, each state's atol follows its size over the ensemble, as the relative error does.
  Method method_at(Scheme scheme, double rtol, bool by_size) const;
  PlainChoice judged(const Method& method, const SolvedSample& sample) const;
  PlainChoice loosest(Scheme scheme, bool by_size, double most_rtol) const;
  PlainChoice best_atol(Scheme scheme, double most_rtol) const;
  PlainChoice best_of(PlainChoice best, Scheme scheme, double most_rtol) const;

  Study& study_;
  Index audited_;
  ErrorNorm norm_;
};

}  // namespace neurvec::detail
