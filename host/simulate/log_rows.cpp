#include <neurvec/host/simulate/log_rows.hpp>

#include <cmath>

#include <neurvec/host/problem/records.hpp>

namespace neurvec::detail {
namespace {

constexpr std::size_t block_values = std::size_t{1} << 17U;

}  // namespace

void LogRows::add(Index trajectory, std::span<const double> rows) {
  using Log = EventLog<double>;
  // Another rank may have the trajectories in between.
  if (std::exchange(last_trajectory_, trajectory) + 1 != trajectory || events_.size() > block_values)
    flush_events();
  const std::size_t width = Log::leading_columns + system_.outputs();
  Index observed = 0;
  for (; !rows.empty(); rows = rows.subspan(width)) {
    if (rows[0] == Log::observation) {
      if (sinks_.observations) add_observation(trajectory, observed++, &rows[Log::leading_columns]);
    } else if (sinks_.events) {
      events_.push_back(static_cast<double>(trajectory));
      events_.insert(events_.end(), rows.data(), rows.data() + width);
    }
  }
  while (sinks_.observations && observed < system_.records->observations_of(trajectory))
    add_observation(trajectory, observed++, nullptr);
}

void LogRows::add_observation(Index trajectory, Index number, const double* outputs) {
  const Records& records = *system_.records;
  const Index index = records.observation_starts[trajectory] + number;
  const Index place = records.observation_places.empty() ? index : records.observation_places[index];
  if (place != end_place_ || observations_.size() > block_values) {
    flush_observations();
    first_place_ = place;
  }
  end_place_ = place + 1;
  observations_.insert(observations_.end(),
                       {static_cast<double>(trajectory), records.observation_times[index]});
  for (int i = 0; i < system_.outputs(); ++i)
    observations_.push_back(outputs != nullptr ? outputs[i] : std::nan(""));
}

void LogRows::flush_events() {
  if (!events_.empty()) sinks_.events(events_);
  events_.clear();
}

void LogRows::flush_observations() {
  if (!observations_.empty()) sinks_.observations(first_place_, observations_);
  observations_.clear();
  first_place_ = end_place_;
}

void LogRows::flush() {
  flush_events();
  flush_observations();
}

}  // namespace neurvec::detail
