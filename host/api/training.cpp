// Context::train, evaluate, run and tune.
#include <list>
#include <nlohmann/json.hpp>

#include <neurvec/host/api/detail/runtime.hpp>
#include <neurvec/host/evaluate/report.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/train/checkpoint.hpp>
#include <neurvec/host/train/ground_truth.hpp>
#include <neurvec/host/train/report.hpp>
#include <neurvec/host/tune/tune.hpp>

namespace neurvec {

namespace detail {
namespace {

constexpr const char* model_file = "model.safetensors";

/// (name, contents).
using FolderFiles = std::vector<std::pair<std::string, std::string>>;

/// Where a command leaves its files. Without a path, it takes none.
class ReportFolder {
 public:
  /// Checks that each of `names` can be written there without replacing one of `read`.
  ReportFolder(Path path, const std::vector<std::string>& names, const std::vector<Path>& read)
      : path_(std::move(path)) {
    if (path_.empty()) return;
    for (const std::string& name : names) check_destination(path_ / name, 0, read);
  }

  /// All of them, or none.
  void write(const FolderFiles& files) {
    if (path_.empty()) return;
    std::list<OutputFile> outputs;
    std::vector<OutputFile*> pointers;
    for (const auto& [name, contents] : files)
      pointers.emplace_back(&outputs.emplace_back(written_.emplace_back(path_ / name)))->append(contents);
    commit_all(pointers);
  }

  const std::vector<Path>& written() const { return written_; }

 private:
  Path path_;
  std::vector<Path> written_;
};

/// The checkpoint beside a model's file, if there is to be one.
Path checkpoint_beside(const Path& model, bool resume) {
  if (model.empty() && resume)
    fail_input(
        "there is no checkpoint to resume from without an output. Name the one of the interrupted call");
  return model.empty() ? Path() : checkpoint_path(model);
}

/// A step corrector knows only the states, and one for the whole run all that `simulate` saves.
System system_to_correct(Config& config, Span span) {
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
  folder.write({{"report.json", json_text(record)}, {"error.csv", curves_csv(evaluation)}});
  if (evaluation.corrector_harms()) reporter.warn("the corrector is worse than none");
  EvaluationReport report{call.report(summary, preface + report_text(evaluation), folder.written())};
  const auto score = [](const Score& solver) {
    return SolverScore{.mse = solver.mse.back(), .seconds = solver.seconds};
  };
  report.flawed = evaluation.corrected.failed > 0;
  report.coarse = score(evaluation.coarse);
  report.fine = score(evaluation.fine);
  report.corrected = score(evaluation.corrected);
  if (const std::optional<Baseline>& plain = evaluation.best_plain)
    report.best_plain = {.mse = plain->mse, .seconds = plain->seconds};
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
  const Path log = Path(request.out).replace_extension(".loss.csv");
  if (!request.out.empty()) {
    const std::vector<Path> read = {Access::file_of(configuration), request.data.file,
                                    request.parameters.file,
                                    request.from ? Access::file_of(*request.from) : Path()};
    // A checkpoint holds the weights, the best ones, and Adam's two moments.
    const double bytes = of_run ? 0 : 5 * 8.0 * static_cast<double>(config.network_shape().parameter_count());
    for (const Path& output : {request.out, log, checkpoint}) check_destination(output, bytes, read);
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
  ReportFolder folder(request.folder, {"report.json", "error.csv"},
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
  const Path path = request.folder.empty() ? Path() : request.folder / model_file;
  const Path checkpoint = checkpoint_beside(path, request.resume);
  ReportFolder folder(request.folder, {model_file, "loss.csv", "report.json", "error.csv"},
                      {Access::file_of(configuration)});
  const Dynamics dynamics = call.bind(system_to_correct(config, config.corrector.span));
  const Training training =
      detail::train(dynamics, config, {.checkpoint = checkpoint, .resume = request.resume});
  folder.write({{model_file, encode_model(training.model)}, {"loss.csv", loss_log(training)}});
  if (!checkpoint.empty()) std::filesystem::remove(checkpoint);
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
                      {"config.json", model_file, "report.json", "error.csv", "candidates.csv"},
                      {Access::file_of(configuration)});
  System system = config.system;
  system.readout = config.readout;
  const Dynamics dynamics = call.bind(system);
  const Tuning tuning = detail::tune(dynamics, config);

  Json summary = call.summary_head(config.system);
  summary.update(summarise(tuning, config));
  FolderFiles files = {{"report.json", json_text(summary)},
                       {"error.csv", curves_csv(tuning)},
                       {"candidates.csv", candidates_csv(tuning)}};
  std::string text = report_text(tuning);
  const Candidate* const winner = tuning.winner ? &tuning.candidates[*tuning.winner] : nullptr;
  if (winner != nullptr) {
    Config stored = winner->config;
    if (winner->model) files.emplace_back(stored.simulate.model = model_file, encode_model(*winner->model));
    files.emplace_back("config.json", json_text(to_json(stored)));
    if (!request.folder.empty())
      text += fmt::format("wrote {}, ready for `neurvec simulate`\n", shown(request.folder / "config.json"));
  } else {
    dynamics.reporter().warn("no solver meets the tolerance: " + tuning.obstacle);
  }
  folder.write(files);
  TuningReport report{call.report(summary, text, folder.written())};
  report.flawed = winner == nullptr;
  report.has_curves = !tuning.curves.empty();
  if (winner != nullptr) report.configuration = Access::wrap(winner->config);
  if (winner != nullptr && winner->model) report.model = Access::wrap(*winner->model);
  return report;
}

}  // namespace neurvec
