// The negative log density of a problem's parameters: its likelihood on a device, and its priors.
#pragma once

#include <array>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include <neurvec/host/fit/likelihood.hpp>

namespace neurvec::detail::fitting {

struct Query {
  /// The problem's, on the scales that x has here.
  const std::vector<Estimated>& estimated;
  Method method;
  /// With priors, a set outside the bounds is infinitely unlikely.
  bool priors = true;
  /// A curvature implies it.
  bool gradient = false;
  Wanted wanted = {};
  /// For a gradient without a curvature; by default the cheaper.
  std::optional<Mode> mode = {};
};

/// Each array starts with the set. Where a value is infinite, its derivatives are NaN.
struct Evaluations {
  std::vector<double> values = {};
  std::vector<double> gradients = {};
  /// Whole matrices.
  std::vector<double> curvatures = {};
  /// By measurement.
  std::vector<double> predictions = {};
  std::vector<double> noises = {};
  std::vector<Trouble> troubles = {};
};

/// Any thread may use it. It must not outlive its device.
class BoundObjective {
 public:
  BoundObjective(std::shared_ptr<const Problem> problem, Device& device, const Reporter& reporter);

  const Problem& problem() const { return *problem_; }
  Device& device() const { return device_; }
  const Reporter& reporter() const { return reporter_; }

  /// `x` is [set][parameter]. The first stays on the calling thread, and the second shares the sets among the
  /// device's.
  Evaluations evaluate(std::span<const double> x, Index sets, const Query& query) const;
  Evaluations evaluate_in_parallel(std::span<const double> x, Index sets, const Query& query) const;

  /// It is planned and compiled when first asked for.
  const Likelihood& likelihood(const Query& query) const;

  /// Why a set has no finite value, as a sentence without its stop. It needs its troubles and its
  /// predictions.
  std::string explain(const Evaluations& evaluations, Index set, const Method& method) const;

 private:
  Evaluations make_room(Index sets, const Query& query) const;
  void evaluate_range(std::span<const double> x, Index first, Index count, const Query& query,
                      Evaluations& out) const;

  std::shared_ptr<const Problem> problem_;
  Device& device_;
  Reporter reporter_;
  /// The part of the likelihood that depends on no parameter.
  double constant_ = 0;
  mutable std::mutex mutex_;
  mutable std::optional<Mode> gradient_mode_;
  mutable std::array<std::unique_ptr<const Likelihood>, 3> likelihoods_;
};

}  // namespace neurvec::detail::fitting
