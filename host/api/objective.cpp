// Objective, and Context::evaluate_objective.
#include <algorithm>
#include <nlohmann/json.hpp>

#include <neurvec/host/api/detail/runtime.hpp>
#include <neurvec/host/fit/objective.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/kernels/events/event_state.hpp>
#include <neurvec/kernels/events/tangents.hpp>

namespace neurvec {

namespace detail::fitting {
namespace {

std::optional<Mode> mode_for(ObjectiveRequest::Derivatives wanted, const Problem& problem) {
  if (wanted == ObjectiveRequest::Derivatives::cheaper) return std::nullopt;
  if (wanted == ObjectiveRequest::Derivatives::forward) return Mode::forward;
  if (problem.system.data_rows() > 0)
    fail_input("a fit to dosing records has no reverse pass. Ask for forward derivatives");
  return Mode::reverse;
}

void warn_of_doubts(const Evaluations& found, const Reporter& reporter) {
  Index one_sided = 0;
  Index undefined = 0;
  const std::size_t width = found.gradients.size() / found.values.size();
  for (std::size_t set = 0; width > 0 && set < found.values.size(); ++set) {
    if (std::isinf(found.values[set])) continue;
    const bool lost = std::ranges::any_of(std::span(found.gradients).subspan(set * width, width),
                                          [](double slope) { return !std::isfinite(slope); });
    undefined += lost ? 1 : 0;
    one_sided += !lost && found.troubles[set].doubt == doubt::one_sided ? 1 : 0;
  }
  if (undefined > 0)
    reporter.warn(
        fmt::format("{} of the sets have a value and no gradient, since a switch grazes its threshold or a "
                    "slope is infinite there",
                    undefined));
  if (one_sided > 0)
    reporter.note(
        fmt::format("{} of the sets lie on a kink or a jump, and have the gradient of one side", one_sided));
}

}  // namespace
}  // namespace detail::fitting

Objective::Objective(const Configuration& configuration) : file_(detail::Access::file_of(configuration)) {
  using namespace detail;
  try {
    problem_ = std::make_shared<const fitting::Problem>(
        fitting::read_problem(Access::document_of(configuration), Access::folder_of(configuration)));
  } catch (const InputError& error) {
    if (file_.empty()) throw;
    fail_input("{}: {}", shown(file_), error.what());
  }
}

std::vector<EstimatedParameter> Objective::parameters() const {
  using namespace detail::fitting;
  std::vector<EstimatedParameter> all;
  for (const Estimated& each : detail::Access::open(*this)->estimated)
    all.push_back({.name = each.name,
                   .scale = scale_names[static_cast<int>(each.scale)],
                   .lower = each.lower_x(),
                   .upper = each.upper_x(),
                   .nominal = to_scale(each.scale, each.nominal)});
  return all;
}

std::vector<MeasuredValue> Objective::measurements() const {
  using namespace detail::fitting;
  const Problem& problem = *detail::Access::open(*this);
  std::vector<MeasuredValue> all;
  all.reserve(problem.measurements.size());
  for (const Measurement& each : problem.measurements) {
    const Observable& observable = problem.observables[each.observable];
    all.push_back({.observable = observable.name,
                   .scale = scale_names[static_cast<int>(observable.scale)],
                   .condition = problem.conditions[each.condition],
                   .time = each.time(),
                   .value = each.value});
  }
  return all;
}

Objective Objective::curves() const {
  Objective traced;
  traced.problem_ =
      std::make_shared<const detail::fitting::Problem>(with_curves(*detail::Access::open(*this)));
  return traced;
}

const std::shared_ptr<const detail::fitting::Problem>& detail::Access::open(const Objective& objective) {
  if (!objective.problem_) fail_input("this Objective has been moved from. Use the one that it was moved to");
  return objective.problem_;
}

ObjectiveReport Context::evaluate_objective(const Objective& objective, const ObjectiveRequest& request) {
  using namespace detail;
  using namespace detail::fitting;
  Call call(*runtime_, "objective", Call::Sharing::across_ranks);
  const Problem& problem = *Access::open(objective);
  const std::size_t width = problem.estimated.size();
  if (width == 0 ? !request.x.empty() : request.x.size() % width != 0)
    fail_input("x has {} numbers. Give each set one for each of the {} parameters", request.x.size(), width);
  const Index sets = width == 0 ? 1 : static_cast<Index>(request.x.size() / width);
  if (sets == 0) return {};
  const BoundObjective& bound = call.bind(Access::open(objective));
  const bool differentiates = request.gradients || request.gauss_newton;
  Evaluations found = bound.evaluate_in_parallel(
      request.x, sets,
      {.estimated = problem.estimated,
       .method = problem.method,
       .priors = request.priors,
       .gradient = request.gradients,
       .wanted = {.curvature = request.gauss_newton ? Curvature::expected : Curvature::none,
                  .predictions = request.predictions,
                  .troubles = differentiates || request.predictions},
       .mode = mode_for(request.derivatives, problem)});
  warn_of_doubts(found, bound.reporter());
  ObjectiveReport report{call.report(Json::object(), "")};
  for (Index set = 0; request.predictions && set < sets; ++set)
    report.failures.push_back(std::isinf(found.values[set]) ? bound.explain(found, set, problem.method) : "");
  report.values = std::move(found.values);
  report.gradients = std::move(found.gradients);
  report.gauss_newton = std::move(found.curvatures);
  report.predictions = std::move(found.predictions);
  report.noises = std::move(found.noises);
  return report;
}

}  // namespace neurvec
