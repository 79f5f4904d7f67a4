#include <neurvec/host/solver/horizon.hpp>

#include <algorithm>

#include <neurvec/host/problem/records.hpp>

namespace neurvec::detail {

Horizon horizon_of(const System& system, double start, const std::vector<double>& elapsed,
                   Precision precision) {
  Horizon horizon{.origin = start, .elapsed = elapsed, .steady = std::isinf(elapsed.back())};
  const Records* const records = system.records.get();
  if (records == nullptr && !horizon.steady) return horizon;
  if (records != nullptr) horizon.origin = std::min(start, records->first_time);
  for (double& time : horizon.elapsed) {
    time += start - horizon.origin;
    if (std::isfinite(time)) horizon.earliest_end = std::abs(time);
  }
  const double known =
      std::max(horizon.earliest_end, records != nullptr ? records->reach - horizon.origin : 0);
  horizon.time_scale = known > 0 ? known : 1;
  const double endless = precision == Precision::float32 ? endless_span<float> : endless_span<double>;
  if (horizon.steady) {
    horizon.elapsed.back() = std::copysign(endless, elapsed.back());
  } else {
    horizon.elapsed.push_back(records->endless ? endless : 2 * horizon.time_scale);
    horizon.has_extra_frame = true;
  }
  if (system.ends_with_records) horizon.earliest_end = 0;
  return horizon;
}

}  // namespace neurvec::detail
