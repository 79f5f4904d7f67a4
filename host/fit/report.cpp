#include <neurvec/host/fit/report.hpp>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/fit/starts.hpp>
#include <neurvec/host/simulate/table_text.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

const char* bound_name(int side) {
  return side < 0 ? "lower" : "upper";
}

double best_of(const FitResult& result, std::size_t parameter) {
  return value_at(result.problem.estimated[parameter], result.optimum.x[parameter]);
}

const Profile* profile_of(const FitResult& result, const std::string& name) {
  const auto found = std::ranges::find(result.profiles, name, &Profile::name);
  return found == result.profiles.end() ? nullptr : &*found;
}

std::string parameter_line(const FitResult& result, std::size_t i, std::size_t width) {
  const Optimum& optimum = result.optimum;
  const std::string& name = result.problem.estimated[i].name;
  std::string line = fmt::format("  {:<{}}  {:>12.6g}  {:>14.3g}", name, width, best_of(result, i),
                                 optimum.standard_errors[i]);
  if (const Profile* const own = profile_of(result, name))
    line += fmt::format("  {:>25}", fmt::format("{}{:.4g} to {:.4g}{}", own->open_below ? "<" : "", own->low,
                                                own->high, own->open_above ? ">" : ""));
  if (optimum.bounds[i] != 0) line += fmt::format("  at its {} bound", bound_name(optimum.bounds[i]));
  if (optimum.undetermined[i])
    line += fmt::format("{} not determined by the data", optimum.bounds[i] != 0 ? ";" : " ");
  return line + "\n";
}

std::string starts_table(const FitResult& result) {
  std::string text = "start,value,iterations,ending";
  for (const Estimated& each : result.problem.estimated) text += "," + text_cell(each.name);
  for (const Index start : result.order) {
    const Descent& each = result.starts[start];
    text += fmt::format("\n{},{},{},{}", start, each.best.value, each.iterations,
                        ending_names[static_cast<int>(each.ending)]);
    for (std::size_t i = 0; i < each.best.x.size(); ++i)
      append_number(text, value_at(result.problem.estimated[i], each.best.x[i]));
  }
  return text + "\n";
}

std::string predictions_table(const Problem& problem, const std::vector<double>& predictions,
                              const std::vector<double>& noises, bool measured) {
  std::string text =
      fmt::format("observable,condition,t,scale,prediction,noise{}\n", measured ? ",measurement" : "");
  for (std::size_t i = 0; i < predictions.size(); ++i) {
    const Measurement& each = problem.measurements[i];
    const Observable& observable = problem.observables[each.observable];
    text +=
        fmt::format("{},{},{},{}", text_cell(observable.name), text_cell(problem.conditions[each.condition]),
                    each.time(), scale_names[static_cast<int>(observable.scale)]);
    append_number(text, predictions[i]);
    append_number(text, noises[i]);
    if (measured) append_number(text, each.value);
    text += '\n';
  }
  return text;
}

std::string profiles_table(const std::vector<Profile>& profiles) {
  std::string text = "parameter,value,objective,threshold\n";
  for (const Profile& each : profiles) {
    for (std::size_t i = 0; i < each.values.size(); ++i)
      text += fmt::format("{},{},{},{}\n", text_cell(each.name), each.values[i], each.objective[i],
                          each.threshold);
  }
  return text;
}

}  // namespace

Index FitResult::agreeing() const {
  return std::ranges::count_if(
      starts, [&](const Descent& each) { return each.best.value <= optimum.value + agreement; });
}

Index FitResult::count_ending(Ending ending) const {
  return std::ranges::count(starts, ending, &Descent::ending);
}

bool FitResult::is_confirmed() const {
  return std::abs(optimum.tight_value - optimum.value) <= agreement / 10;
}

void warn_of_flaws(const FitResult& result, const Reporter& reporter) {
  const Optimum& optimum = result.optimum;
  if (!result.is_confirmed()) {
    reporter.warn(fmt::format(
        "the best value is {:.8g}, but {:.8g} by a solve at rtol {:.2g}, so the solver's error has shaped "
        "this fit. "
        "Lower solver.rtol or solver.atol; if the data have no noise, give the noise a larger lower bound",
        optimum.value, optimum.tight_value, optimum.tight_rtol));
  }
  const Ending ending = result.starts[result.order.front()].ending;
  if (ending == Ending::out_of_iterations && result.problem.search.iterations > 0)
    reporter.warn("the best start had not converged when its iterations ran out. Raise fit.iterations");
  if (ending == Ending::failed)
    reporter.warn(
        "the best start could not move, since the objective has no derivative there. Give other starts, or "
        "smooth the equations");
  if (result.agreeing() == 1 && result.starts.size() > 1) {
    reporter.warn(
        fmt::format("only one of the {} starts reached the best value, so there may well be a better one. "
                    "Fit with more starts",
                    result.starts.size()));
  }
}

Json summarise(const FitResult& result) {
  const Optimum& optimum = result.optimum;
  Index iterations = 0;
  for (const Descent& each : result.starts) iterations += each.iterations;
  Json summary = {
      {"value", optimum.value},
      {"negative_log_likelihood", optimum.likelihood},
      {"check",
       {{"rtol", optimum.tight_rtol}, {"value", optimum.tight_value}, {"passed", result.is_confirmed()}}},
      {"measurements", result.problem.measurements.size()},
      {"conditions", result.problem.conditions.size()},
      {"starts", result.starts.size()},
      {"agreeing", result.agreeing()},
      {"failed", result.count_ending(Ending::failed)},
      {"out_of_iterations", result.count_ending(Ending::out_of_iterations)},
      {"iterations", iterations},
      {"seconds", result.seconds},
      {"best", Json::object()},
      {"standard_errors", Json::object()},
      {"at_bounds", Json::array()},
      {"undetermined", Json::array()}};
  for (std::size_t i = 0; i < optimum.x.size(); ++i) {
    const std::string& name = result.problem.estimated[i].name;
    summary["best"][name] = best_of(result, i);
    summary["standard_errors"][name] = optimum.standard_errors[i];
    if (optimum.bounds[i] != 0) summary["at_bounds"].push_back(name);
    if (optimum.undetermined[i]) summary["undetermined"].push_back(name);
  }
  if (!result.profiles.empty()) summary["level"] = result.level;
  for (const Profile& each : result.profiles)
    summary["intervals"][each.name] = {{"low", each.low},
                                       {"high", each.high},
                                       {"open_below", each.open_below},
                                       {"open_above", each.open_above}};
  return summary;
}

std::string report_text(const FitResult& result) {
  const Problem& problem = result.problem;
  const Optimum& optimum = result.optimum;
  const bool flat = std::ranges::all_of(problem.estimated, &Estimated::is_flat);
  std::string text =
      fmt::format("fitted {} parameters to {} measurements from {} starts in {}\n", problem.estimated.size(),
                  problem.measurements.size(), result.starts.size(), duration_text(result.seconds));
  text += fmt::format("negative log {} {:.8g}; at rtol {:.2g} it differs by {:.1g}\n",
                      flat ? "likelihood" : "posterior", optimum.value, optimum.tight_rtol,
                      std::abs(optimum.tight_value - optimum.value));
  text += fmt::format("{} of the starts came within {} of that", result.agreeing(), agreement);
  if (const Index failed = result.count_ending(Ending::failed); failed > 0)
    text += fmt::format("; {} had no finite value or gradient", failed);
  if (const Index cut = result.count_ending(Ending::out_of_iterations); cut > 0)
    text += fmt::format("; {} ran out of iterations", cut);
  std::size_t width = 9;
  for (const Estimated& each : problem.estimated) width = std::max(width, each.name.size());
  text += fmt::format("\n  {:<{}}  {:>12}  {:>14}", "parameter", width, "best", "standard error");
  text += result.profiles.empty()
              ? "\n"
              : fmt::format("  {:>25}\n", fmt::format("{:g}% interval", 100 * result.level));
  for (std::size_t i = 0; i < optimum.x.size(); ++i) text += parameter_line(result, i, width);
  if (std::ranges::any_of(result.profiles,
                          [](const Profile& each) { return each.open_below || each.open_above; }))
    text += "< and > mark an interval that is open as far as the bound\n";
  return text;
}

FitFiles::FitFiles(const Path& folder, const Problem& problem, const Path& configuration, bool with_profiles)
    : folder_(folder) {
  if (folder.empty()) return;
  std::vector<Path> inputs = problem.files;
  inputs.push_back(configuration);
  plan_ = OutputPlan(inputs);
  for (const char* const name : {"starts.csv", "predictions.csv", "curves.csv"})
    plan_.add_side(folder / name, SideFile::fit_table);
  with_profiles ? plan_.add_side(folder / "profiles.csv", SideFile::fit_table)
                : plan_.retire(folder / "profiles.csv", SideFile::fit_table);
  for (const char* const name : {"fit.png", "starts.png", "profiles.png"})
    plan_.retire(folder / name, SideFile::picture);
  plan_.add_side(folder / "report.json", SideFile::report);
  plan_.add_side(checkpoint(), SideFile::fit_checkpoint);
}

std::vector<Path> FitFiles::write(const FitResult& result, const Json& summary,
                                  const BoundObjective& curves) const {
  const Problem& traced = curves.problem();
  const Evaluations along = curves.evaluate(result.optimum.x, 1,
                                            {.estimated = traced.estimated,
                                             .method = traced.method,
                                             .priors = false,
                                             .wanted = {.predictions = true}});
  std::vector<std::pair<const char*, std::string>> texts = {
      {"starts.csv", starts_table(result)},
      {"predictions.csv",
       predictions_table(result.problem, result.optimum.predictions, result.optimum.noises, true)},
      {"curves.csv", predictions_table(traced, along.predictions, along.noises, false)},
      {"report.json", json_text(summary)}};
  if (!result.profiles.empty()) texts.emplace_back("profiles.csv", profiles_table(result.profiles));
  std::vector<std::unique_ptr<OutputFile>> files;
  std::vector<OutputFile*> together;
  for (const auto& [name, text] : texts) {
    together.push_back(files.emplace_back(std::make_unique<OutputFile>(folder_ / name)).get());
    together.back()->append(text);
  }
  commit_all(together);
  plan_.remove_stale();
  return plan_.files();
}

}  // namespace neurvec::detail::fitting
