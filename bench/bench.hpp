// What the benchmark suites share: their contexts, the example configurations, trained models and the
// results.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <neurvec/bench/table.hpp>
#include <neurvec/host/api/detail/runtime.hpp>
#include <neurvec/host/evaluate/evaluate.hpp>

namespace neurvec::detail {

using Settings = std::vector<std::string>;

/// Arithmetic instructions in an RK4 step of the Lorenz system, each of which takes the place of one
/// multiply-add.
inline constexpr int lorenz_operations = 45;

/// A row of the paper's tables of timings.
struct PaperCase {
  std::string label;
  /// Its recipe in examples/paper, and its compact counterpart in examples.
  std::string recipe;
  std::string compact;
  /// The paper's mean seconds.
  double coarse;
  double fine;
  double corrected;
};

const std::vector<PaperCase>& paper_cases();

struct CachedModel {
  TrainedModel model;
  Path path;
  double training_seconds;
};

/// The suites train and evaluate through a Context. To time a kernel alone, they borrow its device and
/// kernels.
inline Device& device_of(const Context& context) {
  return Access::open(context).device();
}
inline Dynamics dynamics_of(const Context& context, const System& system) {
  return Access::open(context).bind(system);
}

struct Bench {
  Path out;
  bool full = false;
  /// An interpreter that has the peers; empty if there is none.
  Path python;
  /// A folder of SBML models, or empty.
  Path sbml;
  /// A folder with one for each PEtab problem, or empty.
  Path petab;
  /// Another build's `neurvec`, or empty.
  Path baseline;
  /// The one part of the device suite to run, or empty for all.
  std::string part;
  Context& context;
  /// The same context if the device is the CPU.
  Context& cpu;
  std::vector<ResultTable> tables = {};
  /// Whether a suite has gone on past a failure.
  bool failed = false;

  Device& device() const { return device_of(context); }
  void note(const std::string& text) const { Access::open(context).reporter().note(text); }

  /// A file of the project, in the build tree or the installation.
  static Path shared_file(const std::string& name);
  /// examples/NAME.json. Unless `full`, it is judged on fewer trajectories against a quicker reference.
  Config example(const std::string& name, const Settings& settings = {}) const;
  /// examples/paper/NAME.json. Unless `full`, it also trains on less.
  Config recipe(const std::string& name, const Settings& settings = {}) const;
  Config compact(const PaperCase& row, Settings settings = {}) const;
  /// Those in `sbml`, in order. Throws InputError if there are none.
  std::vector<std::string> sbml_files() const;
  /// How `example` and `recipe` scale the paper's sizes.
  std::string scaling() const;

  /// Trains it, unless an earlier suite or run left it in the output folder.
  CachedModel model(const Config& config) const;
  Evaluation judge(const Config& config,
                   const EvaluateRequest& request = {.find_baseline = false, .timing_seconds = 0}) const;
  void report(ResultTable table) { tables.push_back(std::move(table)); }
};

struct Finished {
  double seconds;
  std::string output;
};

/// Runs `neurvec` with no compiler on its PATH and that cache of a GPU's kernels, and gives the quickest of
/// `runs`. Throws unless it succeeds.
Finished run_program(Settings arguments, const Path& cache, int runs, bool may_be_flawed = false);

/// Throws unless `value` is at most `limit`: a wrong result must not be timed.
void require_accurate(const std::string& what, double value, double limit);

void kernels_suite(Bench& bench);
void lorenz_suite(Bench& bench);
void device_suite(Bench& bench);
Settings device_part_names();
void compact_suite(Bench& bench);
void sweeps_suite(Bench& bench);
void whole_run_suite(Bench& bench);
void lattices_suite(Bench& bench);
void sbml_suite(Bench& bench);
void first_result_suite(Bench& bench);
void regression_suite(Bench& bench);
void scale_suite(Bench& bench);
void records_suite(Bench& bench);
void stiff_suite(Bench& bench);
void speedup_suite(Bench& bench);
void accuracy_suite(Bench& bench);
void histogram_suite(Bench& bench);
void error_map_suite(Bench& bench);
void dimension_suite(Bench& bench);
void ablation_suite(Bench& bench);
void gradients_suite(Bench& bench);
void fitting_suite(Bench& bench);
void dosing_suite(Bench& bench);
void models_suite(Bench& bench);
void peers_suite(Bench& bench);
void python_suite(Bench& bench);
void pytorch_suite(Bench& bench);

}  // namespace neurvec::detail
