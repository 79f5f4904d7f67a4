#include <neurvec/host/fit/optimum.hpp>

#include <algorithm>
#include <cmath>

#include <neurvec/host/fit/starts.hpp>
#include <neurvec/nn/detail/cholesky.hpp>

namespace neurvec::detail::fitting {
namespace {

/// Of the correlations. It is about the rounding of their matrix.
constexpr double least_eigenvalue = 1e-13;
/// A variance that the other parameters inflate by this much is that of a combination which has no effect.
constexpr double most_inflation = 1e10;
/// Of an interval of 95%, in standard errors.
constexpr double interval_width = 2 * 1.96;
/// On a logarithmic scale, such an interval determines nothing once it spans so many decades.
constexpr double most_decades = 2;

}  // namespace

std::vector<double> covariance_of(const std::vector<double>& information, Index count) {
  std::vector<double> scales(count);
  for (Index i = 0; i < count; ++i) scales[i] = 1 / std::sqrt(std::max(information[i * count + i], 1e-200));
  std::vector<double> correlations(count * count);
  std::vector<double> inverse(count * count);
  for (Index i = 0; i < count; ++i) {
    inverse[i * count + i] = 1;
    for (Index j = 0; j < count; ++j)
      correlations[i * count + j] = information[i * count + j] * scales[i] * scales[j];
  }
  Cholesky factor;
  for (int decade = 0; decade < 16 && !factor.valid(); ++decade)
    factor = Cholesky(correlations, count, least_eigenvalue * std::pow(10, decade));
  if (!factor.valid()) return std::vector(count * count, std::nan(""));
  factor.solve(inverse);
  for (Index i = 0; i < count; ++i) {
    for (Index j = 0; j < count; ++j) inverse[i * count + j] *= scales[i] * scales[j];
  }
  return inverse;
}

Optimum examine(const BoundObjective& objective, const std::vector<double>& x, double value) {
  const Problem& problem = objective.problem();
  const std::vector<Estimated> searched = on_search_scales(problem.estimated);
  const std::vector<double> point = rescaled(x, problem.estimated, searched);
  const Evaluations own = objective.evaluate(
      point, 1,
      {.estimated = searched, .method = problem.method, .wanted = {.curvature = Curvature::expected}});
  const Evaluations plain = objective.evaluate(x, 1,
                                               {.estimated = problem.estimated,
                                                .method = problem.method,
                                                .priors = false,
                                                .wanted = {.predictions = true}});
  Method tight =
      problem.method.limited_like(Scheme::automatic, std::max(reference_rtol, 1e-3 * problem.method.rtol));
  tight.max_steps = std::max(tight.max_steps, Method{}.max_steps);
  Optimum optimum{
      .x = x,
      .value = value,
      .likelihood = plain.values[0],
      .tight_value = objective.evaluate(x, 1, {.estimated = problem.estimated, .method = tight}).values[0],
      .tight_rtol = tight.rtol,
      .predictions = plain.predictions,
      .noises = plain.noises};
  const Index count = std::ssize(x);
  const std::vector<double> covariance = covariance_of(own.curvatures, count);
  const Box box(searched);
  for (Index i = 0; i < count; ++i) {
    const double variance = covariance[i * count + i];
    const double error =
        variance * own.curvatures[i * count + i] < most_inflation && own.curvatures[i * count + i] > 0
            ? std::sqrt(variance)
            : infinity;
    const double widest = std::min(box.upper[i] - box.lower[i],
                                   searched[i].scale == Scale::lin ? infinity : most_decades * box.units[i]);
    const double margin = 1e-6 * box.units[i];
    optimum.standard_errors.push_back(error *
                                      slope_from_scale(searched[i].scale, value_at(searched[i], point[i])));
    optimum.undetermined.push_back(!(interval_width * error < widest));
    optimum.bounds.push_back(static_cast<int>(point[i] >= box.upper[i] - margin) -
                             static_cast<int>(point[i] <= box.lower[i] + margin));
  }
  return optimum;
}

}  // namespace neurvec::detail::fitting
