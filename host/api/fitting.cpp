// Context::fit and Context::profile.
#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <numeric>

#include <neurvec/host/api/detail/runtime.hpp>
#include <neurvec/host/fit/multistart.hpp>
#include <neurvec/host/fit/profiles.hpp>
#include <neurvec/host/fit/report.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec {

namespace detail::fitting {
namespace {

std::vector<int> profiled_parameters(const ProfileRequest& request, const Problem& problem) {
  if (std::isnan(request.level) || request.level <= 0 || request.level >= 1)
    fail_input("the level is {}. Give a fraction, such as 0.95", request.level);
  std::vector<std::string> names(problem.estimated.size());
  std::ranges::transform(problem.estimated, names.begin(), &Estimated::name);
  std::vector<int> positions;
  for (const std::string& name : request.names.empty() ? names : request.names) {
    const std::optional<int> position = find_name(names, name);
    if (!position)
      fail_input("{} is not estimated, so it has no profile. {}", in_quotes(name), suggestion(names, name));
    if (std::ranges::count(positions, *position) == 0) positions.push_back(*position);
  }
  return positions;
}

void check_request(const FitRequest& request, const Problem& problem) {
  if (problem.estimated.empty())
    fail_input(R"(fit.estimate is empty. Name what to fit, as in {{"k": {{"loguniform": [0.1, 10]}}}})");
  if (request.starts.size() % problem.estimated.size() != 0)
    fail_input("the starts have {} numbers. Give each one for each of the {} parameters",
               request.starts.size(), problem.estimated.size());
  if (request.count < 0 || request.count > max_starts)
    fail_input("{} starts cannot be drawn. Give from 1 to the limit of {}", request.count, max_starts);
  if (request.resume && request.folder.empty())
    fail_input("a fit resumes from the checkpoint in its folder. Give that folder as `out`");
}

[[noreturn]] void fail_for_want_of_values(const BoundObjective& objective,
                                          const std::vector<Descent>& starts) {
  const Problem& problem = objective.problem();
  const Evaluations first = objective.evaluate(starts.front().best.x, 1,
                                               {.estimated = problem.estimated,
                                                .method = problem.method,
                                                .wanted = {.predictions = true, .troubles = true}});
  fail_run(
      "none of the {} starts has a finite value. For the first, {}. Narrow the bounds, or check the model; "
      "if a run is "
      "only long, raise solver.max_steps",
      starts.size(),
      std::isinf(first.values[0]) ? objective.explain(first, 0, problem.method)
                                  : "the search's steps ran out");
}

void add_fields(const FitResult& result, FitReport& report) {
  for (const Index start : report.starts = result.order) {
    const Descent& each = result.starts[start];
    report.values.push_back(each.best.value);
    report.iterations.push_back(each.iterations);
    report.x.insert(report.x.end(), each.best.x.begin(), each.best.x.end());
  }
  const Optimum& optimum = result.optimum;
  for (std::size_t i = 0; i < optimum.x.size(); ++i) {
    const Estimated& each = result.problem.estimated[i];
    report.best.push_back(value_at(each, optimum.x[i]));
    if (optimum.bounds[i] != 0) report.at_bounds.push_back(each.name);
    if (optimum.undetermined[i]) report.undetermined.push_back(each.name);
  }
  report.agreeing = result.agreeing();
  report.standard_errors = optimum.standard_errors;
  report.profiles = result.profiles;
  report.flawed = !result.is_confirmed();
}

}  // namespace
}  // namespace detail::fitting

FitReport Context::fit(const Configuration& configuration, const FitRequest& request) {
  return fit(Objective(configuration), request);
}

FitReport Context::fit(const Objective& objective, const FitRequest& request) {
  using namespace detail;
  using namespace detail::fitting;
  Call call(*runtime_, "fit", Call::Sharing::across_ranks);
  const Stopwatch clock;
  const Problem& problem = *Access::open(objective);
  check_request(request, problem);
  const std::vector<int> profiled =
      request.profile ? profiled_parameters(*request.profile, problem) : std::vector<int>{};
  const FitFiles files(request.folder, problem, Access::file_of(objective), request.profile.has_value());
  const BoundObjective& bound = call.bind(Access::open(objective));
  const Reporter& reporter = bound.reporter();
  if (!problem.ignored.empty())
    reporter.note("passed over these columns of the data: " + printable(listed(problem.ignored)));

  const Communicator& ranks = runtime_->ranks();
  FitResult result{.problem = problem,
                   .starts = multistart(bound,
                                        {.count = request.count > 0 ? request.count : problem.search.starts,
                                         .given = request.starts,
                                         .checkpoint = files.checkpoint(),
                                         .resume = request.resume},
                                        ranks)};
  if (!ranks.leads()) return {};
  result.order.resize(result.starts.size());
  std::iota(result.order.begin(), result.order.end(), 0);
  std::ranges::stable_sort(result.order, {}, [&](Index start) { return result.starts[start].best.value; });
  const Expansion& best = result.starts[result.order.front()].best;
  if (std::isinf(best.value)) fail_for_want_of_values(bound, result.starts);
  result.optimum = examine(bound, best.x, best.value);
  result.seconds = clock.seconds();
  warn_of_flaws(result, reporter);
  if (request.profile) {
    result.level = request.profile->level;
    result.profiles = profiles_of(bound, best.x, profiled, result.level);
  }

  Json summary = call.summary_head(problem.system);
  summary["ranks"] = ranks.size();
  summary.update(summarise(result));
  std::vector<Path> written;
  if (!request.folder.empty())
    written = files.write(result, summary,
                          BoundObjective(Access::open(objective.curves()), bound.device(), reporter));
  FitReport report{call.report(summary, report_text(result), written)};
  add_fields(result, report);
  return report;
}

ProfileReport Context::profile(const Objective& objective, std::span<const double> x,
                               const ProfileRequest& request) {
  using namespace detail;
  using namespace detail::fitting;
  Call call(*runtime_, "profile", Call::Sharing::across_ranks);
  const Problem& problem = *Access::open(objective);
  if (x.size() != problem.estimated.size() || x.empty())
    fail_input("x has {} numbers. Give one for each of the {} parameters", x.size(),
               problem.estimated.size());
  const std::vector<int> profiled = profiled_parameters(request, problem);
  std::vector<Profile> profiles =
      profiles_of(call.bind(Access::open(objective)), {x.begin(), x.end()}, profiled, request.level);
  return {call.report(Json::object(), ""), std::move(profiles)};
}

}  // namespace neurvec
