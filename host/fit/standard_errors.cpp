#include <neurvec/host/fit/standard_errors.hpp>

#include <algorithm>
#include <cmath>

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
/// Of the regularising prior, in widths of a parameter's bounds.
constexpr double prior_deviation = 10;
/// Of the differences that give the Hessian, in the units of a Box; and the most parameters that get one.
constexpr double difference_step = 1e-3;
constexpr Index max_hessian_parameters = 200;

/// Those of a wide normal prior on each parameter. One on a plateau has next to no effect, and a linear model
/// would otherwise let it stand in for the others, far beyond its bounds.
std::vector<double> prior_precisions(const Box& box) {
  std::vector<double> precisions(box.units.size());
  for (std::size_t i = 0; i < precisions.size(); ++i)
    precisions[i] =
        box.lower[i] < box.upper[i] ? std::pow(prior_deviation * (box.upper[i] - box.lower[i]), -2) : 1;
  return precisions;
}

std::vector<double> with_diagonal_added(std::vector<double> matrix, const std::vector<double>& diagonal) {
  for (std::size_t i = 0; i < diagonal.size(); ++i) matrix[i * diagonal.size() + i] += diagonal[i];
  return matrix;
}

/// The diagonal of C = (information + P)^-1, for those precisions P. An entry is infinite if the priors' part
/// of it, that of C P C, is over a tenth.
std::vector<double> regularised_variances(const Box& box, const std::vector<double>& information) {
  const Index count = std::ssize(box.units);
  const std::vector<double> precisions = prior_precisions(box);
  const std::vector<double> covariance = covariance_of(with_diagonal_added(information, precisions), count);
  std::vector<double> variances;
  for (Index i = 0; i < count; ++i) {
    double from_priors = 0;
    for (Index j = 0; j < count; ++j) from_priors += precisions[j] * std::pow(covariance[i * count + j], 2);
    variances.push_back(from_priors < 0.1 * covariance[i * count + i] ? covariance[i * count + i] : infinity);
  }
  return variances;
}

/// From Fisher's information.
std::vector<double> expected_errors(const Box& box, const std::vector<double>& information) {
  const Index count = std::ssize(box.units);
  const std::vector<double> unbounded = covariance_of(information, count);
  std::vector<double> errors = regularised_variances(box, information);
  for (Index i = 0; i < count; ++i) {
    const double own = information[i * count + i];
    const double variance = std::isinf(errors[i]) ? unbounded[i * count + i] : errors[i];
    errors[i] = own > 0 && variance * own < most_inflation ? std::sqrt(variance) : infinity;
  }
  return errors;
}

/// From the Hessian, by central differences of the gradient. All are infinite unless it is positive definite.
std::vector<double> observed_errors(const BoundObjective& objective, std::vector<Estimated> estimated,
                                    const std::vector<double>& point, double step) {
  const Box box(estimated);
  const Index count = std::ssize(point);
  std::vector<double> points;
  for (Index i = 0; i < count; ++i) {
    estimated[i].lower = estimated[i].scale == Scale::lin ? -infinity : 0;
    estimated[i].upper = infinity;
    for (const double sign : {1.0, -1.0}) {
      points.insert(points.end(), point.begin(), point.end());
      points.end()[i - count] += sign * step * box.units[i];
    }
  }
  const Query query{.estimated = estimated, .method = objective.problem().method, .gradient = true};
  const std::vector<double> gradients = objective.evaluate_in_parallel(points, 2 * count, query).gradients;
  const auto slope = [&](Index by, Index of) {
    return (gradients[2 * by * count + of] - gradients[(2 * by + 1) * count + of]) /
           (2 * step * box.units[by]);
  };
  std::vector<double> hessian;
  for (Index i = 0; i < count; ++i) {
    for (Index j = 0; j < count; ++j) hessian.push_back((slope(i, j) + slope(j, i)) / 2);
  }
  if (!Cholesky(with_diagonal_added(hessian, prior_precisions(box)), count, 0).valid())
    return std::vector(count, infinity);
  std::vector<double> errors = regularised_variances(box, hessian);
  for (double& error : errors) error = std::sqrt(error);
  return errors;
}

}  // namespace

bool is_determined(double error, const Estimated& estimated, const Box& box, std::size_t i) {
  return interval_width * error < std::min(box.upper[i] - box.lower[i], estimated.scale == Scale::lin
                                                                            ? infinity
                                                                            : most_decades * box.units[i]);
}

/// At a fold of the model, as where two rates are about to trade places, Fisher's information all but
/// vanishes, while the residuals still curve the objective. So a parameter that seems undetermined takes its
/// error from the observed information, if two steps of the differences agree on it.
std::vector<double> standard_errors_at(const BoundObjective& objective,
                                       const std::vector<Estimated>& estimated,
                                       const std::vector<double>& point) {
  const Box box(estimated);
  const Query query{.estimated = estimated,
                    .method = objective.problem().method,
                    .wanted = {.curvature = Curvature::expected}};
  std::vector<double> errors = expected_errors(box, objective.evaluate(point, 1, query).curvatures);
  std::vector<std::size_t> undetermined;
  for (std::size_t i = 0; i < errors.size(); ++i) {
    if (std::isfinite(errors[i]) && !is_determined(errors[i], estimated[i], box, i))
      undetermined.push_back(i);
  }
  if (undetermined.empty() || std::ssize(errors) > max_hessian_parameters) return errors;
  const std::vector<double> fine = observed_errors(objective, estimated, point, difference_step);
  std::erase_if(undetermined, [&](std::size_t i) { return !is_determined(fine[i], estimated[i], box, i); });
  if (undetermined.empty()) return errors;
  const std::vector<double> coarse = observed_errors(objective, estimated, point, 2 * difference_step);
  for (const std::size_t i : undetermined) {
    if (std::abs(coarse[i] - fine[i]) < 0.05 * fine[i]) errors[i] = fine[i];
  }
  return errors;
}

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

}  // namespace neurvec::detail::fitting
