// Context::train, evaluate, run and tune.
#include <list>
#include <map>
#include <nlohmann/json.hpp>

#include <neurvec/host/api/detail/runtime.hpp>
#include <neurvec/host/evaluate/report.hpp>
#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/train/ground_truth.hpp>
#include <neurvec/host/train/report.hpp>
#include <neurvec/host/tune/tune.hpp>

namespace neurvec {

namespace detail {
namespace {

constexpr const char* model_file = "model.safetensors";

/// Where a command leaves its files. Without a path, it takes none.
class ReportFolder {
 public:
  /// Checks that a file of each of `kinds` can be written there. `read` are the command's inputs.
  ReportFolder(Path path, const std::vector<SideFile>& kinds, const std::vector<Path>& read)
      : path_(std::move(path)), plan_(read) {
    if (path_.empty()) return;
    OutputPlan trial(read);
    for (const SideFile kind : kinds) trial.add_side(path_of(kind), kind);
  }

  /// Empty if the folder's is.
  Path path_of(SideFile kind) const {
    const std::map<SideFile, const char*> names = {{SideFile::model, model_file},
                                                   {SideFile::checkpoint, "model.safetensors.checkpoint"},
                                                   {SideFile::loss_log, "loss.csv"},
                                                   {SideFile::report, "report.json"},
                                                   {SideFile::error_curves, "error.csv"},
                                                   {SideFile::candidates, "candidates.csv"},
                                                   {SideFile::tuned_configuration, "config.json"}};
    return path_.empty() ? Path() : path_ / names.at(kind);
  }

  /// Writes all of `files`, or none. Then it removes an earlier run's files of the `outdated` kinds, and the
  /// pictures of any table that has gone or changed.
  void write(const std::vector<std::pair<SideFile, std::string>>& files,
             std::vector<SideFile> outdated = {}) {
    if (path_.empty()) return;
    std::list<OutputFile> outputs;
    std::vector<OutputFile*> pointers;
    for (const auto& [kind, contents] : files) {
      plan_.add_side(path_of(kind), kind);
      pointers.emplace_back(&outputs.emplace_back(path_of(kind)))->append(contents);
      outdated.push_back(kind);
    }
    for (const SideFile kind : outdated) {
      plan_.retire(path_of(kind), kind);
      if (extension_of(path_of(kind)) == ".csv")
        plan_.retire(side_path(path_of(kind), SideFile::picture), SideFile::picture);
    }
    commit_all(pointers);
    plan_.remove_stale();
  }

  const std::vector<Path>& written() const { return plan_.files(); }

 private:
  Path path_;
  OutputPlan plan_;
};

/// The checkpoint beside a model's file, if there is to be one.
Path checkpoint_beside(const Path& model, bool resume) {
  if (model.empty() && resume)
    fail_input(
        "there is no checkpoint to resume from without an output. Name the one of the interrupted call");
  return model.empty() ? Path() : side_path(model, SideFile::checkpoint);
}

/// A step corrector knows only the states, and one for the whole run all that `simulate` saves.
System system_to_correct(Config& config, Span span) {
  config.require_no_obstacle();
  if (span == Span::step) return config.system;
  config.make_adaptive();
  return config.simulated();
}

EvaluationReport report_evaluation(Evaluation evaluation, const Config& config, Json summary,
                                   const std::string& preface, ReportFolder& folder, const Call& call,
                                   const Reporter& reporter) {
  summary.update(summarise(evaluation));
  Json record = summary;
  record["config"] = to_json(config);
  folder.write({{SideFile::report, json_text(record)}, {SideFile::error_curves, curves_csv(evaluation)}});
  if (evaluation.corrector_harms()) reporter.warn("the corrector is worse than none");
  EvaluationReport report{call.report(summary, preface + report_text(evaluation), folder.written())};
  const auto score = [](const Score& solver) {
    return SolverScore{.mse = solver.mse.back(), .seconds = solver.seconds};
  };
  report.flawed = evaluation.corrected.failed > 0;
  report.coarse = score(evaluation.coarse);
  report.fine = score(evaluation.fine);
  report.corrected = score(evaluation.corrected);
  if (const std::optional<PlainChoice>& plain = evaluation.best_plain)
    report.best_plain = {.mse = plain->error, .seconds = plain->seconds};
  report.detail = std::make_shared<const Evaluation>(std::move(evaluation));
  return report;
}

}  // namespace
}  // namespace detail

TrainingReport Context::train(const Configuration& configuration, const TrainRequest& request) {
  using namespace detail;
  Call call(*runtime_, "train");
  Config config = Access::resolve(configuration);
  if (!request.data.given() && request.parameters.given())
    fail_input(
        "--parameters describes the trajectories of --data. Give both, or put distributions in "
        "system.parameters");
  const bool of_run = config.corrector.span == Span::run;
  if ((of_run && (request.data.given() || request.from)) ||
      (request.from && Access::open(*request.from).run)) {
    fail_input(
        "a corrector for the whole run integrates its own examples, and is trained afresh. Leave out --data "
        "and --from");
  }
  std::optional<TrainingData> data;
  if (request.data.given()) data = open_training_data(request.data, request.parameters, config);
  const TrainedModel* const from = request.from ? &Access::open(*request.from) : nullptr;
  if (from != nullptr) match_to_model(*from, config);

  const Path checkpoint = checkpoint_beside(request.out, request.resume);
  const Path log = side_path(request.out, SideFile::loss_log);
  OutputPlan plan({Access::file_of(configuration), request.data.file, request.parameters.file,
                   request.from ? Access::file_of(*request.from) : Path()});
  if (!request.out.empty()) {
    const double bytes = of_run ? 0 : 8.0 * static_cast<double>(config.network_shape().parameter_count());
    plan.add(request.out, bytes);
    plan.add_side(log, SideFile::loss_log);
    // A checkpoint holds the weights, the best ones, and Adam's two moments.
    plan.add_side(checkpoint, SideFile::checkpoint, 4 * bytes);
  }
  const Dynamics dynamics = call.bind(system_to_correct(config, config.corrector.span));
  const Training training = detail::train(
      dynamics, config,
      {.data = data ? &*data : nullptr, .from = from, .checkpoint = checkpoint, .resume = request.resume});
  std::vector<Path> written;
  if (!request.out.empty()) {
    write_file(request.out, encode_model(training.model));
    write_file(log, loss_log(training));
    std::filesystem::remove(checkpoint);
    written = {request.out, log};
  }
  Json summary = call.summary_head(config.system);
  summary.update(summarise(training));
  TrainingReport report{call.report(summary, report_text(training, request.out), written),
                        Access::wrap(training.model)};
  report.validation_loss = training.model.validation_loss;
  report.samples = training.samples;
  report.seconds = training.seconds;
  report.fit_seconds = training.fit_seconds;
  return report;
}

EvaluationReport Context::evaluate(const Configuration& configuration, const Model& model,
                                   const EvaluateRequest& request) {
  using namespace detail;
  Call call(*runtime_, "evaluate");
  Config config = Access::resolve(configuration);
  match_to_model(Access::open(model), config);
  config.corrector.span = Access::open(model).corrector.span;
  evaluation_timeline(config);
  ReportFolder folder(request.folder, {SideFile::report, SideFile::error_curves},
                      {Access::file_of(configuration), Access::file_of(model)});
  const Dynamics dynamics = call.bind(system_to_correct(config, config.corrector.span));
  Evaluation evaluation =
      detail::evaluate(dynamics, config, Access::open(model),
                       {.find_baseline = request.find_baseline, .timing_budget = request.timing_seconds});
  return report_evaluation(std::move(evaluation), config, call.summary_head(config.system), "", folder, call,
                           dynamics.reporter());
}

RunReport Context::run(const Configuration& configuration, const RunRequest& request) {
  using namespace detail;
  Call call(*runtime_, "run");
  Config config = Access::resolve(configuration);
  if (config.corrector.span == Span::step) training_timeline(config);
  evaluation_timeline(config);
  ReportFolder folder(
      request.folder,
      {SideFile::model, SideFile::checkpoint, SideFile::loss_log, SideFile::report, SideFile::error_curves},
      {Access::file_of(configuration)});
  const Path path = folder.path_of(SideFile::model);
  const Path checkpoint = checkpoint_beside(path, request.resume);
  const Dynamics dynamics = call.bind(system_to_correct(config, config.corrector.span));
  const Training training =
      detail::train(dynamics, config, {.checkpoint = checkpoint, .resume = request.resume});
  folder.write({{SideFile::model, encode_model(training.model)}, {SideFile::loss_log, loss_log(training)}},
               {SideFile::checkpoint, SideFile::report, SideFile::error_curves, SideFile::tuned_configuration,
                SideFile::candidates});
  Json summary = call.summary_head(config.system);
  summary["training"] = summarise(training);
  return {report_evaluation(detail::evaluate(dynamics, config, training.model), config, summary,
                            report_text(training, path) + "\n", folder, call, dynamics.reporter()),
          Access::wrap(training.model)};
}

TuningReport Context::tune(const Configuration& configuration, const TuneRequest& request) {
  using namespace detail;
  Call call(*runtime_, "tune");
  const Config config = Access::resolve(configuration);
  ReportFolder folder(request.folder,
                      {SideFile::tuned_configuration, SideFile::model, SideFile::report,
                       SideFile::error_curves, SideFile::candidates},
                      {Access::file_of(configuration)});
  System system = config.system;
  system.readout = config.readout;
  config.require_no_obstacle();
  const Dynamics dynamics = call.bind(system);
  const Tuning tuning = detail::tune(dynamics, config);

  Json summary = call.summary_head(config.system);
  summary.update(summarise(tuning, config));
  std::vector<std::pair<SideFile, std::string>> files = {{SideFile::report, json_text(summary)},
                                                         {SideFile::error_curves, curves_csv(tuning)},
                                                         {SideFile::candidates, candidates_csv(tuning)}};
  std::string text = report_text(tuning);
  const Candidate* const winner = tuning.winner ? &tuning.candidates[*tuning.winner] : nullptr;
  if (winner != nullptr) {
    Config stored = winner->config;
    if (winner->model) {
      stored.simulate.model = model_file;
      files.emplace_back(SideFile::model, encode_model(*winner->model));
    }
    files.emplace_back(SideFile::tuned_configuration, json_text(to_json(stored)));
    if (!request.folder.empty())
      text += fmt::format("wrote {}, ready for `neurvec simulate`\n",
                          shown(folder.path_of(SideFile::tuned_configuration)));
  } else {
    dynamics.reporter().warn("no solver meets the tolerance: " + tuning.obstacle);
  }
  // A model that `run` left there is no part of an earlier tuning, so it stays unless a new one replaces it.
  std::vector<SideFile> outdated;
  if (is_own(folder.path_of(SideFile::tuned_configuration), SideFile::tuned_configuration))
    outdated = {SideFile::tuned_configuration, SideFile::model};
  if (winner != nullptr && winner->model) outdated.push_back(SideFile::loss_log);
  folder.write(files, outdated);
  TuningReport report{call.report(summary, text, folder.written())};
  report.flawed = winner == nullptr;
  report.has_curves = !tuning.curves.empty();
  if (winner != nullptr) report.configuration = Access::wrap(winner->config);
  if (winner != nullptr && winner->model) report.model = Access::wrap(*winner->model);
  return report;
}

}  // namespace neurvec
