// The one door to everything that neurvec does. The program is a thin skin on it.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>

#include <neurvec/host/api/fitting.hpp>
#include <neurvec/host/api/ranks.hpp>
#include <neurvec/host/api/reports.hpp>
#include <neurvec/host/api/sinks.hpp>
#include <neurvec/host/inputs.hpp>
#include <neurvec/host/messages.hpp>

namespace neurvec {

namespace detail {
class Runtime;
}  // namespace detail

inline constexpr int max_threads = 4096;

struct Options {
  /// "auto", "cpu", "cuda", "cuda:N", or "cuda:all", whose GPUs share each `simulate` and `generate`.
  std::string device = "auto";
  /// 0 uses every core.
  int threads = 0;
  /// Whether to show notes and progress on standard error, if there is no listener.
  bool progress = false;
};

struct SimulateRequest {
  /// Without one, `simulate.model` corrects the steps if it is given.
  std::optional<Model> model = {};
  /// What is not given is drawn from the configuration.
  Input initial = {};
  Input parameters = {};
  /// As --tune: the run chooses its own solver for `tolerance`, and trains a corrector if one will pay.
  bool tune = false;
  /// As --records: each subject is a trajectory.
  RecordsInput records = {};
  /// By their names in `system.tables`.
  std::map<std::string, TableInput> tables = {};
  /// Whether the sink, or the result in memory, is to get every firing of the events.
  bool keep_events = false;
  /// With either of these, `simulate.gradients` differentiates a weighted sum in place of each summary: that
  /// of each trajectory's saved outputs and summaries. They are (time, trajectory, output) and (trajectory,
  /// summary), where the trajectories may be 1 for all.
  ArrayView output_weights = {};
  ArrayView summary_weights = {};
};

struct TrainRequest {
  /// Trajectories to learn from, saved at every step: an array is (time, trajectory, state).
  Input data = {};
  /// The varying parameters of each of them.
  Input parameters = {};
  /// A model to fine-tune.
  std::optional<Model> from = {};
  /// Where to write the model, with its losses and checkpoints beside it. Empty writes nothing.
  std::filesystem::path out = {};
  /// Whether to go on from the checkpoint beside `out`.
  bool resume = false;
};

/// In each of these three, `folder` gets what the command's --out gets, but for the plots. Empty writes
/// nothing.
struct EvaluateRequest {
  std::filesystem::path folder = {};
  /// Whether to search for the best plain scheme, and roughly how long to spend on timing.
  bool find_baseline = true;
  double timing_seconds = 2;
};

struct RunRequest {
  std::filesystem::path folder = {};
  bool resume = false;
};

struct TuneRequest {
  std::filesystem::path folder = {};
};

/// Opens its device when a call first needs it, and keeps it with every kernel that it has loaded, so that a
/// second call costs only its work. Calls from several threads take turns.
///
/// A call throws InputError for bad input, Cancelled if it was cancelled, and another std::exception if the
/// work fails. The Context stays usable after each. Every method is the command of the same name in
/// docs/commands.md.
class Context {
 public:
  /// Without a listener, messages go to standard error. With several ranks, each must make the same calls,
  /// and only `simulate`, `generate` and `fit` share their work.
  explicit Context(const Options& options = {}, Listener listener = {}, const Ranks& ranks = {});
  Context(Context&& other) noexcept;
  Context& operator=(Context&& other) noexcept;
  ~Context();

  /// Streams an ensemble of any size to the outputs.
  SimulationReport simulate(const Configuration& configuration, const SimulateRequest& request,
                            const Outputs& outputs);
  /// Holds it in memory.
  Trajectories simulate(const Configuration& configuration, const SimulateRequest& request = {});
  SimulationReport generate(const Configuration& configuration, const Outputs& outputs);

  TrainingReport train(const Configuration& configuration, const TrainRequest& request = {});
  EvaluationReport evaluate(const Configuration& configuration, const Model& model,
                            const EvaluateRequest& request = {});
  /// Trains, then evaluates.
  RunReport run(const Configuration& configuration, const RunRequest& request = {});
  TuningReport tune(const Configuration& configuration, const TuneRequest& request = {});

  /// Estimates parameters from data, by a trust region from many starts at once.
  FitReport fit(const Configuration& configuration, const FitRequest& request = {});
  FitReport fit(const Objective& objective, const FitRequest& request = {});
  /// These two have no command. The second sets out from an optimum, such as the first row of a fit's `x`.
  ObjectiveReport evaluate_objective(const Objective& objective, const ObjectiveRequest& request);
  ProfileReport profile(const Objective& objective, std::span<const double> x,
                        const ProfileRequest& request = {});

  /// The devices, systems and schemes.
  Report info();
  Report info(const Model& model);
  /// Writes the model as a C++ header, in the namespace `name`.
  Report export_model(const Model& model, const std::filesystem::path& header,
                      const std::string& name = "model");
  Report selftest();
  /// Also writes the report, as JSON.
  Report selftest_to(const std::filesystem::path& file);
  /// Draws the plots of a report's folder or a file of statistics. If it cannot, as without matplotlib, it
  /// says why in a note and returns false.
  bool plot(const std::filesystem::path& path);

  /// Stops the call in progress, usually within a fraction of a second; if there is none, the next one. Any
  /// thread may call it, and so may a signal handler.
  void cancel() noexcept;

 private:
  friend struct detail::Access;
  std::unique_ptr<detail::Runtime> runtime_;
};

}  // namespace neurvec
