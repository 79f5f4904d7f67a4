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
/// The deviation of a parameter that only its bounds hold, in their widths.
constexpr double widths_of_slack = 10;
/// Of the differences that give the Hessian, in the units of a Box; and the most parameters that get one.
constexpr double difference_step = 1e-3;
constexpr Index most_differenced = 200;

/// Those of a wide normal prior on each parameter. One on a plateau has next to no effect, and a linear model
/// would otherwise let it stand in for the others, far beyond its bounds.
std::vector<double> slack_precisions(const Box& box) {
  std::vector<double> precisions(box.units.size());
  for (std::size_t i = 0; i < precisions.size(); ++i)
    precisions[i] =
        box.lower[i] < box.upper[i] ? std::pow(widths_of_slack * (box.upper[i] - box.lower[i]), -2) : 1;
  return precisions;
}

std::vector<double> with_diagonal_added(std::vector<double> matrix, const std::vector<double>& diagonal) {
  for (std::size_t i = 0; i < diagonal.size(); ++i) matrix[i * diagonal.size() + i] += diagonal[i];
  return matrix;
}

/// With those priors. One that is over a tenth their own work is infinite.
std::vector<double> variances_within(const Box& box, const std::vector<double>& information) {
  const Index count = std::ssize(box.units);
  const std::vector<double> precisions = slack_precisions(box);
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
  std::vector<double> errors = variances_within(box, information);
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
  if (!Cholesky(with_diagonal_added(hessian, slack_precisions(box)), count, 0).valid())
    return std::vector(count, infinity);
  std::vector<double> errors = variances_within(box, hessian);
  for (double& error : errors) error = std::sqrt(error);
  return errors;
}

bool determines(double error, const Estimated& estimated, const Box& box, std::size_t i) {
  return interval_width * error < std::min(box.upper[i] - box.lower[i], estimated.scale == Scale::lin
                                                                            ? infinity
                                                                            : most_decades * box.units[i]);
}

/// At a fold of the model, as where two rates are about to trade places, Fisher's information all but
/// vanishes, while the residuals still curve the objective. So the Hessian is asked about any parameter that
/// seems undetermined, and is believed if two steps give the same.
std::vector<double> errors_at(const BoundObjective& objective, const std::vector<Estimated>& estimated,
                              const std::vector<double>& point) {
  const Box box(estimated);
  const Query query{.estimated = estimated,
                    .method = objective.problem().method,
                    .wanted = {.curvature = Curvature::expected}};
  std::vector<double> errors = expected_errors(box, objective.evaluate(point, 1, query).curvatures);
  std::vector<std::size_t> doubted;
  for (std::size_t i = 0; i < errors.size(); ++i) {
    if (std::isfinite(errors[i]) && !determines(errors[i], estimated[i], box, i)) doubted.push_back(i);
  }
  if (doubted.empty() || std::ssize(errors) > most_differenced) return errors;
  const std::vector<double> fine = observed_errors(objective, estimated, point, difference_step);
  std::erase_if(doubted, [&](std::size_t i) { return !determines(fine[i], estimated[i], box, i); });
  if (doubted.empty()) return errors;
  const std::vector<double> coarse = observed_errors(objective, estimated, point, 2 * difference_step);
  for (const std::size_t i : doubted) {
    if (std::abs(coarse[i] - fine[i]) < 0.05 * fine[i]) errors[i] = fine[i];
  }
  return errors;
}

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
  const Box box(searched);
  const std::vector<double> errors = errors_at(objective, searched, point);
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double margin = 1e-6 * box.units[i];
    optimum.standard_errors.push_back(errors[i] *
                                      slope_from_scale(searched[i].scale, value_at(searched[i], point[i])));
    optimum.undetermined.push_back(!determines(errors[i], searched[i], box, i));
    optimum.bounds.push_back(static_cast<int>(point[i] >= box.upper[i] - margin) -
                             static_cast<int>(point[i] <= box.lower[i] + margin));
  }
  return optimum;
}

}  // namespace neurvec::detail::fitting
