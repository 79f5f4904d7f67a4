#include <neurvec/host/solver/regimen.hpp>

#include <algorithm>
#include <cmath>
#include <tuple>

#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

constexpr auto comes_later = [](const auto& a, const auto& b) {
  return std::tie(a.time, a.order) > std::tie(b.time, b.order);
};

}  // namespace

void Regimen::schedule(double time, const Dose& dose, Index count) {
  pending_.push_back({.time = time, .order = scheduled_++, .dose = dose, .count = count});
  std::ranges::push_heap(pending_, comes_later);
}

void Regimen::take_pending(double until) {
  const double rounding = same_time_roundings * Limits<double>::epsilon * std::abs(until);
  while (!pending_.empty() && pending_.front().time <= until + rounding) {
    std::ranges::pop_heap(pending_, comes_later);
    const auto [due, order, dose, count] = pending_.back();
    pending_.pop_back();
    const double time = std::min(due, until);
    count == 0 ? set_rate(time, dose.rate_parameter) : start(time, dose);
    if (count > 0 && count < dose.additional)
      schedule(dose.time + static_cast<double>(count + 1) * dose.interval, dose, count + 1);
  }
}

void Regimen::set_rate(double time, int parameter) {
  double rate = 0;
  for (const Pending& other : pending_)
    rate += other.count == 0 && other.dose.rate_parameter == parameter ? other.dose.rate : 0;
  add(time, Action::Kind::set_parameter, parameter, rate);
}

void Regimen::start(double time, const Dose& dose) {
  if (dose.rate == 0) return add(time, Action::Kind::bolus, dose.state, dose.amount);
  schedule(time + dose.amount / dose.rate, dose, 0);
  set_rate(time, dose.rate_parameter);
}

void Regimen::give(const Dose& dose) {
  start(dose.time, dose);
  if (dose.additional > 0) schedule(dose.time + dose.interval, dose, 1);
}

void Regimen::give_at_steady_state(const Dose& dose, double probe) {
  using enum Action::Kind;
  cancel(dose.time);
  add(dose.time, begin_run_in);
  const std::size_t first = actions_.size();
  if (dose.interval == 0) {
    add(dose.time, set_parameter, dose.rate_parameter, dose.rate);
    add(dose.time + probe, prolong);
    add(dose.time, set_parameter, dose.rate_parameter, 0);
    return add(dose.time, end_run_in);
  }
  // An infusion may outlast the interval, and then so many earlier ones are still running.
  const double duration = dose.rate > 0 ? dose.amount / dose.rate : 0;
  const double earlier = std::floor(duration / dose.interval);
  if (dose.rate == 0) {
    add(dose.time, bolus, dose.state, dose.amount);
  } else {
    add(dose.time, set_parameter, dose.rate_parameter, (earlier + 1) * dose.rate);
    add(dose.time + (duration - earlier * dose.interval), set_parameter, dose.rate_parameter,
        earlier * dose.rate);
  }
  add(dose.time + dose.interval, repeat, static_cast<int>(actions_.size() - first));
  add(dose.time, end_run_in);
  for (Index back = 1; back <= static_cast<Index>(earlier); ++back)
    schedule(dose.time + std::max(0.0, duration - static_cast<double>(back) * dose.interval), dose, 0);
  give(dose);
}

void Regimen::cancel(double time) {
  for (const Pending& dropped : std::exchange(pending_, {})) {
    if (dropped.count == 0) set_rate(time, dropped.dose.rate_parameter);
  }
}

void Regimen::finish(double time, double horizon) {
  advance(std::min(std::max(time, horizon), Limits<double>::largest / 2));
  pending_.clear();
  add(time, Action::Kind::finish);
}

}  // namespace neurvec::detail
