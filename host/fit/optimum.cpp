#include <neurvec/host/fit/optimum.hpp>

#include <algorithm>

#include <neurvec/host/fit/standard_errors.hpp>
#include <neurvec/host/fit/starts.hpp>

namespace neurvec::detail::fitting {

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
  const std::vector<double> errors = standard_errors_at(objective, searched, point);
  for (std::size_t i = 0; i < x.size(); ++i) {
    const double margin = 1e-6 * box.units[i];
    optimum.standard_errors.push_back(errors[i] *
                                      slope_from_scale(searched[i].scale, value_at(searched[i], point[i])));
    optimum.undetermined.push_back(!is_determined(errors[i], searched[i], box, i));
    optimum.bounds.push_back(static_cast<int>(point[i] >= box.upper[i] - margin) -
                             static_cast<int>(point[i] <= box.lower[i] + margin));
  }
  return optimum;
}

}  // namespace neurvec::detail::fitting
