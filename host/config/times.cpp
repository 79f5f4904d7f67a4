#include <cmath>

#include <neurvec/host/config/times.hpp>
#include <neurvec/host/files/json.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

std::vector<double> logarithmic_times(const Field& field) {
  const std::vector<Field> items = field.items();
  if (items.size() != 3) field.fail_expecting("[first, last, count]");
  const double first = items[0].number();
  const double last = items[1].number();
  if (first == 0 || last == 0 || (first < 0) != (last < 0))
    field.fail_expecting("[first, last, count], with two times of one sign, and not their exponents");
  std::vector<double> times(items[2].count(2, max_frames));
  const double low = std::log10(std::abs(first));
  const double decades = std::log10(std::abs(last)) - low;
  for (std::size_t i = 0; i < times.size(); ++i) {
    const double exponent = low + decades * static_cast<double>(i) / static_cast<double>(times.size() - 1);
    times[i] = std::copysign(std::pow(10.0, exponent), first);
  }
  times.front() = first;
  times.back() = last;
  return times;
}

}  // namespace

std::vector<double> read_times(const Field& field, double start) {
  constexpr const char* expected = R"(a list of one or more times, or {"logspace": [first, last, count]})";
  if (field.is_number() || field.is_text()) field.fail_expecting(expected);
  std::vector<double> times;
  if (field.is_list()) {
    // The last may be infinite.
    Json finite = field.json();
    const bool endless = !finite.empty() && finite.back().is_string();
    if (endless) finite.erase(finite.size() - 1);
    times = Field(&finite, field.path()).numbers();
    if (endless)
      times.push_back(Field(&field.json().back(), fmt::format("{}[{}]", field.path(), times.size()))
                          .number_or_infinity());
  } else if (const Field logspace = field.allow({"logspace"})["logspace"]) {
    times = logarithmic_times(logspace);
  }
  if (times.empty()) field.fail_expecting(expected);
  if (std::ssize(times) > max_frames)
    fail_input("{} has more than the limit of {} times. Save less often", field.path(), max_frames);
  const bool falling = times.size() > 1 ? times[1] < times[0] : times[0] < start;
  for (std::size_t i = 1; i < times.size(); ++i) {
    if (falling ? times[i] < times[i - 1] : times[i] > times[i - 1]) continue;
    fail_input("{} are out of order: {} follows {}. They must all rise, or all fall, with none repeated",
               field.path(), times[i], times[i - 1]);
  }
  if (falling ? times[0] > start : times[0] < start) {
    fail_input(
        "{} are out of order with the start: they {} from {}, and the run starts at {}. Set simulate.start "
        "to {} or {}",
        field.path(), falling ? "fall" : "rise", times[0], start, times[0], falling ? "later" : "earlier");
  }
  if (std::isfinite(times.back()) && !std::isfinite(times.back() - start))
    field.fail_expecting("times a finite way from simulate.start");
  return times;
}

}  // namespace neurvec::detail
