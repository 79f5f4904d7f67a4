// Integrates an ensemble of any size in bounded memory, handing on each chunk's frames as they are made.
#pragma once

#include <functional>
#include <map>
#include <vector>

#include <neurvec/host/simulate/extremes.hpp>
#include <neurvec/host/simulate/partition.hpp>
#include <neurvec/host/simulate/statistics.hpp>
#include <neurvec/host/support/reporter.hpp>

namespace neurvec::detail {

/// Failures past this many are counted, and not listed.
inline constexpr Index max_listed_failures = 100000;

/// The trajectories whose derivatives are amiss in one way.
struct DoubtCount {
  Index count = 0;
  Index first = 0;

  void add(const DoubtCount& other) {
    if (other.count > 0) first = count > 0 ? std::min(first, other.first) : other.first;
    count += other.count;
  }
};

struct Outcome {
  /// The lowest-numbered ones, in order.
  std::vector<Failure> failures;
  Index failed = 0;
  /// Trajectories that left the corrector's training range.
  Index excursions = 0;
  StepCounts steps = {};
  /// Trajectories that an event stopped short of the end.
  Index stopped = 0;
  /// Those that a corrector for the whole run left to the plain solver, the excursions among them.
  Index plain = 0;
  Extremes extremes = {};
  /// Those with derivatives that are one-sided, and with some that do not exist. None has failed.
  DoubtCount one_sided = {};
  DoubtCount undefined = {};
  /// Of a reverse pass: the sums of its derivatives over each tile of trajectories, by the first of those.
  /// Tiles are the same however a run is shared out.
  std::map<Index, std::vector<double>> gradient_tiles = {};

  /// Their sums, in order.
  std::vector<double> gradient() const;

  void merge(const Outcome& other);
};

/// Each may be empty, and is called from several threads at once.
struct Sinks {
  /// One frame of `count` trajectories, as [trajectory][output] at the run's precision.
  std::function<void(Index frame, Index first, Index count, const void* values)> frames = {};
  /// The varying parameters of `count` trajectories, as [trajectory][parameter].
  std::function<void(Index first, Index count, const double* values)> parameters = {};
  /// The same again, with their summaries as [trajectory][summary].
  std::function<void(Index first, Index count, const double* parameters, const double* summaries)> summaries =
      {};
  Statistics* statistics = nullptr;
  std::function<void(const std::vector<Failure>& failures)> failures = {};
  /// Device memory for every frame of the whole ensemble, as [time][trajectory][output], or null.
  void* resident = nullptr;
  /// Whether the outcome is to have its extremes.
  bool extremes = false;
  /// All the events of some trajectories, in order: rows of the trajectory, the event, the time and the
  /// outputs.
  std::function<void(std::span<const double> rows)> events = {};
  /// Observations from that place in their table on: rows of the trajectory, the time and the outputs.
  std::function<void(Index first, std::span<const double> rows)> observations = {};

  bool want_frames() const { return frames || resident != nullptr; }
};

/// The peers of the run's device share the chunks with it.
Outcome stream(const Run& run, const Partition& partition, const Sinks& sinks);

}  // namespace neurvec::detail
