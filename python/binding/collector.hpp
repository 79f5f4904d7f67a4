// Gathers a simulation in memory that NumPy then takes over.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <vector>

#include <neurvec/host/api/detail/event_blocks.hpp>
#include <neurvec/host/neurvec.hpp>

namespace neurvec::detail {

class Collector final : public Sink {
 public:
  /// Summaries and events bring the parameters with them. With none of the three, only failures take memory.
  Collector(bool with_states, bool with_parameters)
      : keeps_states_(with_states), keeps_parameters_(with_parameters) {}

  bool wants_states() const override { return keeps_states_; }
  bool wants_parameters() const override { return keeps_parameters_; }

  void begin(const OutputLayout& coming) override {
    layout = coming;
    const double row_bytes = static_cast<double>(layout.trajectories) * sizeof(double);
    const double state_bytes = keeps_states_ ? layout.size() * (layout.single_precision ? 4 : 8) : 0;
    const double summary_bytes = row_bytes * static_cast<double>(layout.summaries.size());
    keeps_parameters_ = keeps_parameters_ || !layout.summaries.empty() || !layout.events.empty();
    const double parameter_bytes =
        keeps_parameters_ ? row_bytes * static_cast<double>(layout.parameters.size()) : 0;
    const auto observation_bytes =
        static_cast<double>(layout.observations * (2 + layout.states.size()) * sizeof(double));
    require_memory(state_bytes + summary_bytes + parameter_bytes + observation_bytes);
    observations = take(observation_bytes);
    states = take(state_bytes);
    summaries = take(summary_bytes);
    parameters = take(parameter_bytes);
  }

  void write(const StateBlock& block) override {
    const Index place = (block.time * layout.trajectories + block.first) * std::ssize(layout.states);
    if (layout.single_precision) return block.copy_to(static_cast<float*>(states.get()) + place);
    block.copy_to(static_cast<double*>(states.get()) + place);
  }

  void write_parameters(Index first, std::span<const double> values) override {
    if (parameters) fill(parameters, first * std::ssize(layout.parameters), values);
  }

  void write_summaries(Index first, std::span<const double> values) override {
    fill(summaries, first * std::ssize(layout.summaries), values);
  }

  void write_events(std::span<const double> rows) override { events.add(rows); }

  void write_observations(Index first, std::span<const double> rows) override {
    fill(observations, first * (2 + std::ssize(layout.states)), rows);
  }

  void write_failed(std::span<const Index> trajectories) override {
    const std::scoped_lock lock(mutex_);
    failed.insert(failed.end(), trajectories.begin(), trajectories.end());
  }

  OutputLayout layout;
  /// Each is null if it has no values.
  std::shared_ptr<void> states;
  std::shared_ptr<void> parameters;
  std::shared_ptr<void> summaries;
  std::shared_ptr<void> observations;
  EventBlocks events;
  /// In any order.
  std::vector<Index> failed;

 private:
  /// It is left untouched, so that the threads which fill it share the page faults. Huge pages make those
  /// few.
  static std::shared_ptr<void> take(double bytes) {
    if (bytes == 0) return nullptr;
    constexpr std::size_t huge_page = std::size_t{2} << 20;
    const auto size = static_cast<std::size_t>(bytes);
    const bool large = size >= 2 * huge_page;
    void* memory = nullptr;
    if (posix_memalign(&memory, large ? huge_page : 64, size) != 0)
      throw TooLarge(bytes, "the system refuses that much");
    if (large) madvise(memory, size, MADV_HUGEPAGE);
    return {memory, std::free};
  }

  static void fill(const std::shared_ptr<void>& table, Index place, std::span<const double> values) {
    std::copy(values.begin(), values.end(), static_cast<double*>(table.get()) + place);
  }

  bool keeps_states_;
  bool keeps_parameters_;
  std::mutex mutex_;
};

}  // namespace neurvec::detail
