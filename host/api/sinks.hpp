// Where the trajectories of a simulation go.
#pragma once

#include <algorithm>
#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include <neurvec/host/errors.hpp>
#include <neurvec/kernels/types.hpp>

namespace neurvec {

/// What a simulation is about to write.
struct OutputLayout {
  std::vector<double> times;
  /// What a frame holds: the states, or `simulate.outputs` if there are any.
  std::vector<std::string> states;
  /// Those that vary, in alphabetical order.
  std::vector<std::string> parameters;
  Index trajectories = 0;
  bool single_precision = false;
  /// In alphabetical order.
  std::vector<std::string> summaries = {};
  /// If the events are kept, the name of each, or else its place in the configuration.
  std::vector<std::string> events = {};
  /// If there are records, each trajectory's ID, and the count of their observations.
  std::vector<std::string> subjects = {};
  Index observations = 0;
  /// Those of `simulate.sensitivities` or `simulate.gradients`. The first so many states and summaries are
  /// the run's own, and the rest are derivatives: of all of those by one direction, and then by the next.
  std::vector<std::string> directions = {};
  Index own_states = 0;
  Index own_summaries = 0;

  /// Of the whole result, [time][trajectory][state]. It is a double, since it can be past any integer.
  double size() const {
    return static_cast<double>(times.size() * states.size()) * static_cast<double>(trajectories);
  }
};

/// The states of consecutive trajectories at one saved time, as [trajectory][state]. Only the span of the
/// run's precision has values, and they last until the sink returns.
struct StateBlock {
  /// A position in the layout's times.
  Index time = 0;
  Index first = 0;
  Index count = 0;
  std::span<const float> singles = {};
  std::span<const double> doubles = {};

  template <class Real>
  void copy_to(Real* out) const {
    const auto convert = [](auto value) { return static_cast<Real>(value); };
    std::transform(singles.begin(), singles.end(), out, convert);
    std::transform(doubles.begin(), doubles.end(), out, convert);
  }
};

/// Receives an ensemble as it is integrated, in any order. After `begin`, several threads call it at once,
/// never for the same trajectories. What it throws ends the work, and reaches the caller.
class Sink {
 public:
  Sink() = default;
  Sink(const Sink&) = delete;
  Sink& operator=(const Sink&) = delete;
  virtual ~Sink() = default;

  /// If not, `write` is never called, and a corrector that gives only the summaries will do.
  virtual bool wants_states() const { return true; }
  /// If not, `write_parameters` is never called, and they stay on the device. It is asked after `begin`.
  virtual bool wants_parameters() const { return true; }
  virtual void begin(const OutputLayout& /*layout*/) {}
  virtual void write(const StateBlock& block) = 0;
  /// The varying parameters from trajectory `first` on, as [trajectory][parameter].
  virtual void write_parameters(Index /*first*/, std::span<const double> /*values*/) {}
  /// The same for the summaries, as [trajectory][summary]. Those of a failed trajectory are NaN.
  virtual void write_summaries(Index /*first*/, std::span<const double> /*values*/) {}
  /// Trajectories that have failed. In the end it has had all of them, where a report lists only the first.
  virtual void write_failed(std::span<const Index> /*trajectories*/) {}
  /// All the events of some trajectories, in order. A row has the trajectory, the event's position in the
  /// layout, its time, and the outputs as it fires.
  virtual void write_events(std::span<const double> /*rows*/) {}
  /// The records' observations from number `first` on. A row has the trajectory, the time, and the outputs.
  virtual void write_observations(Index /*first*/, std::span<const double> /*rows*/) {}
};

/// Throws TooLarge unless that much memory is free, within the limits of any container or batch job.
void require_memory(double bytes);

/// Fills the caller's own memory: `values` as [time][trajectory][state], and `parameters`, unless it is
/// empty, as [trajectory][parameter]. Each must have just the size of the result.
template <class Real>
class ArraySink : public Sink {
 public:
  explicit ArraySink(std::span<Real> values, std::span<double> parameters = {})
      : values_(values), parameters_(parameters) {}

  void begin(const OutputLayout& layout) override {
    trajectories_ = layout.trajectories;
    states_ = std::ssize(layout.states);
    varying_ = std::ssize(layout.parameters);
    if (static_cast<double>(values_.size()) == layout.size() &&
        (parameters_.empty() || std::ssize(parameters_) == trajectories_ * varying_))
      return;
    throw InputError("the sink holds " + std::to_string(values_.size()) + " values and " +
                     std::to_string(parameters_.size()) + " parameters. Size it for " +
                     std::to_string(layout.times.size()) + " times of " + std::to_string(trajectories_) +
                     " trajectories, with " + std::to_string(states_) + " states and " +
                     std::to_string(varying_) + " varying parameters each");
  }

  void write(const StateBlock& block) override {
    block.copy_to(values_.data() + (block.time * trajectories_ + block.first) * states_);
  }

  void write_parameters(Index first, std::span<const double> values) override {
    if (!parameters_.empty()) std::copy(values.begin(), values.end(), parameters_.data() + first * varying_);
  }

 protected:
  /// For a sink that makes room once it knows the layout.
  void point_to(std::span<Real> values, std::span<double> parameters) {
    values_ = values;
    parameters_ = parameters;
  }

 private:
  std::span<Real> values_;
  std::span<double> parameters_;
  Index trajectories_ = 0;
  Index states_ = 0;
  Index varying_ = 0;
};

/// Any of them, or none. The files appear together when the run has succeeded.
struct Outputs {
  /// Under MPI, each rank's sink gets that rank's share.
  Sink* sink = nullptr;
  /// As --out: a .npy or .csv.
  std::filesystem::path trajectories = {};
  /// As --stats: a .csv.
  std::filesystem::path statistics = {};
  /// Whether the report is to hold the statistics.
  bool keep_statistics = false;
  /// As --summaries: a .csv or .npy.
  std::filesystem::path summaries = {};
  /// Whether the report is to hold the states where they were made: on a GPU, in its memory.
  bool keep_on_device = false;
  /// As --events and --observations: each a .csv or .npy.
  std::filesystem::path events = {};
  std::filesystem::path observations = {};
};

}  // namespace neurvec
