// What the calls of a Context return.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/api/configuration.hpp>
#include <neurvec/host/api/model.hpp>

namespace neurvec {

namespace detail {
struct Evaluation;
}  // namespace detail

/// Under MPI, only the report of rank 0 is filled in.
struct Report {
  /// What the program prints with --json, and without.
  std::string json = {};
  std::string text = {};
  /// The listener has had these too.
  std::vector<std::string> warnings = {};
  std::vector<std::filesystem::path> written = {};
  /// Whether the work was done, but trajectories failed, a check failed, or the tolerance was not met.
  bool flawed = false;
};

/// Stays two members, which programs unpack. Its cause is in `failure_causes`, at the same position.
struct FailedTrajectory {
  Index trajectory;
  /// When its state was first not finite, or how far an adaptive solver got.
  double time;
};

enum class FailureCause : unsigned char {
  not_finite,
  step_vanished,
  max_steps,
  events_piled_up,
  oscillates,
  grows
};

/// Over a whole ensemble with adaptive steps; all 0 with fixed ones.
struct StepTotals {
  Index accepted = 0;
  Index rejected = 0;
  /// The accepted steps that the stiff scheme took, and the trajectories that had any.
  Index stiff = 0;
  Index stiff_trajectories = 0;
};

/// Of the trajectories that did not fail. Each array starts [time][state].
struct EnsembleStatistics {
  Index count = 0;
  std::vector<double> mean = {};
  std::vector<double> deviation = {};
  std::vector<double> min = {};
  std::vector<double> max = {};
  /// [time][state][each of `stats.quantiles`].
  std::vector<double> quantiles = {};
  /// With n = `stats.bins`: n + 1 edges, and n + 2 counts, of which the first and last lie outside the edges.
  std::vector<double> edges = {};
  std::vector<Index> histograms = {};
  /// How many values each entry is made of. An output or a summary that is NaN is not among them.
  std::vector<Index> counts = {};
};

/// What a simulation that was asked to tune chose.
struct ChosenSolver {
  /// Whether it is a corrector for the whole run.
  bool corrected = false;
  /// Of the choice, with any training.
  double seconds = 0;
  /// Of the choice and the run together, over the plain solver, whose time is known from a sample.
  double speedup = 0;
};

/// [time][trajectory][state], in the memory of the device that made them. They are complete when the call
/// returns, and last as long as any copy of `values`, with or without their Context.
struct DeviceStates {
  std::shared_ptr<void> values = {};
  bool single_precision = false;
  /// CUDA's number for the GPU, or -1 for the CPU.
  int gpu = -1;
};

/// The worst of the trajectories that the audit solved: its random sample, and those at the run's extremes.
struct WorstTrajectory {
  Index trajectory = 0;
  double relative_error = 0;
};

/// Of a run with `simulate.sensitivities` or `simulate.gradients`.
struct DerivativeReport {
  /// The trajectories in which a derivative is that of one side, and those in which one does not exist and is
  /// NaN.
  Index one_sided = 0;
  Index undefined = 0;
  /// Each derivative of `simulate.gradients`, summed over the trajectories. The order of that sum is fixed,
  /// whatever the threads, the chunks and the ranks.
  std::vector<double> gradient = {};
};

struct SimulationReport : Report {
  std::vector<double> times = {};
  Index trajectories = 0;
  Index failed = 0;
  /// The first 100,000 of them.
  std::vector<FailedTrajectory> failures = {};
  /// The error at the last time, measured on a sample by an accurate solver.
  std::optional<double> audit_mse = {};
  Index left_training_range = 0;
  std::optional<EnsembleStatistics> statistics = {};
  /// Over the saved times, measured on the same sample.
  std::optional<double> relative_error = {};
  std::vector<FailureCause> failure_causes = {};
  StepTotals steps = {};
  /// Trajectories that an event stopped short of the end. They have not failed.
  Index stopped = 0;
  /// With `statistics`, if there are summaries. Its arrays start [summary].
  std::optional<EnsembleStatistics> summary_statistics = {};
  /// Those that a corrector for the whole run left to the plain solver, with all that left its range.
  Index plain_trajectories = 0;
  std::optional<ChosenSolver> tuning = {};
  std::optional<DeviceStates> device_states = {};
  std::optional<WorstTrajectory> worst = {};
  DerivativeReport derivatives = {};
};

/// A whole ensemble in memory.
struct Trajectories {
  using Failure = FailedTrajectory;

  std::vector<double> times;
  std::vector<std::string> states;
  Index count = 0;
  /// [time][trajectory][state].
  std::vector<double> values;
  /// [trajectory][varying parameter].
  std::vector<double> parameters;
  /// The first 100,000 trajectories that failed.
  std::vector<Failure> failures;
  /// The error at the last time, measured on a sample by an accurate solver.
  std::optional<double> audit_mse;
  Index left_training_range = 0;
  Report report = {};
  /// Over the saved times, measured on the same sample.
  std::optional<double> relative_error = {};
  std::vector<FailureCause> failure_causes = {};
  StepTotals steps = {};
  std::vector<std::string> summary_names = {};
  /// [trajectory][summary].
  std::vector<double> summaries = {};
  Index stopped = 0;
  Index plain_trajectories = 0;
  std::optional<ChosenSolver> tuning = {};
  std::optional<WorstTrajectory> worst = {};
  /// As in OutputLayout, with the rows that a Sink gets. The events are in the order of their trajectories.
  std::vector<std::string> event_names = {};
  std::vector<double> events = {};
  std::vector<std::string> subjects = {};
  std::vector<double> observations = {};
  DerivativeReport derivatives = {};

  double at(Index time, Index trajectory, Index state) const {
    return values[(time * count + trajectory) * std::ssize(states) + state];
  }
};

struct TrainingReport : Report {
  Model model;
  double validation_loss = 0;
  Index samples = 0;
  /// In all, and in the optimiser alone.
  double seconds = 0;
  double fit_seconds = 0;
};

struct SolverScore {
  /// At the last time, against the reference.
  double mse = 0;
  /// For the whole ensemble.
  double seconds = 0;
};

struct EvaluationReport : Report {
  SolverScore coarse = {};
  SolverScore fine = {};
  SolverScore corrected = {};
  /// The fastest plain solver that is as accurate as the corrected one, or else the one that came closest.
  std::optional<SolverScore> best_plain = {};
  /// Not public.
  std::shared_ptr<const detail::Evaluation> detail = {};
};

struct RunReport : EvaluationReport {
  Model model;
};

struct TuningReport : Report {
  /// The winner, if any solver meets the tolerance. It carries no file name: simulate it with `model`, which
  /// is empty if a plain scheme won.
  std::optional<Configuration> configuration = {};
  std::optional<Model> model = {};
  /// Whether any solver got far enough to have its error drawn.
  bool has_curves = false;
};

}  // namespace neurvec
