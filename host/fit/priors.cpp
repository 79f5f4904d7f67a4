#include <neurvec/host/fit/priors.hpp>

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <numbers>
#include <numeric>

#include <neurvec/host/backend/quantiles.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

using Kind = Prior::Kind;

struct PriorForm {
  const char* name;
  Kind kind;
  bool logarithmic;
  int count;
  const char* numbers;
};

constexpr std::array<PriorForm, 12> prior_forms = {{
    {"uniform", Kind::uniform, false, 2, "[low, high], with low below high"},
    {"loguniform", Kind::uniform, true, 2,
     "[low, high], with 0 < low < high, since it has a logarithmic scale"},
    {"normal", Kind::normal, false, 2, "[mean, deviation], with a positive deviation"},
    {"lognormal", Kind::normal, true, 2,
     "[mean, deviation] of the natural logarithm, with a positive deviation"},
    {"truncated_normal", Kind::normal, false, 4, "[mean, deviation, low, high], with a positive deviation"},
    {"laplace", Kind::laplace, false, 2, "[location, scale], with a positive scale"},
    {"loglaplace", Kind::laplace, true, 2,
     "[location, scale] of the natural logarithm, with a positive scale"},
    {"cauchy", Kind::cauchy, false, 2, "[location, scale], with a positive scale"},
    {"gamma", Kind::gamma, false, 2, "[shape, scale], both positive"},
    {"exponential", Kind::gamma, false, 1, "[scale], which is positive"},
    {"chisquare", Kind::gamma, false, 1, "[degrees of freedom], which are positive"},
    {"rayleigh", Kind::rayleigh, false, 1, "[scale], which is positive"},
}};

/// The masses below and above z.
std::pair<double, double> tails_of(const Prior& prior, double z) {
  if (std::isinf(z)) return {z > 0, z < 0};
  const double d = (z - prior.first) / prior.second;
  const auto from_smaller = [&](double tail) {
    return d < 0 ? std::pair(tail, 1 - tail) : std::pair(1 - tail, tail);
  };
  switch (prior.kind) {
    case Kind::uniform:
      return {(z - prior.first) / (prior.second - prior.first),
              (prior.second - z) / (prior.second - prior.first)};
    case Kind::normal:
      return from_smaller(normal_tails(-std::abs(d)).below);
    case Kind::laplace:
      return from_smaller(std::exp(-std::abs(d)) / 2);
    case Kind::cauchy:
      return from_smaller(std::atan2(1, std::abs(d)) / std::numbers::pi);
    case Kind::gamma: {
      if (z <= 0) return {0, 1};
      const Tails tails = gamma_tails(std::log(z / prior.second), prior.first, prior.log_gamma);
      return {tails.below, tails.above};
    }
    case Kind::rayleigh:
      break;
  }
  return {-std::expm1(-d * d / 2), std::exp(-d * d / 2)};
}

/// Doubles in their own order, so that bisection takes 64 steps between any two.
std::int64_t rank_of(double value) {
  const auto size = std::bit_cast<std::int64_t>(std::abs(value));
  return value < 0 ? -size : size;
}

double with_rank(std::int64_t rank) {
  return rank < 0 ? -std::bit_cast<double>(-rank) : std::bit_cast<double>(rank);
}

Prior prior_of(const PriorForm& form, const Field& field) {
  std::vector<double> numbers;
  for (const Field& item : field.is_number() ? std::vector{field} : field.items())
    numbers.push_back(numbers.size() < 2 ? item.number() : item.number_or_infinity());
  if (std::ssize(numbers) != form.count) field.fail_expecting(form.numbers);
  const std::string_view name = form.name;
  if (name == "exponential") numbers = {1, numbers[0]};
  if (name == "chisquare") numbers = {numbers[0] / 2, 2};
  if (name == "rayleigh") numbers = {0, numbers[0]};
  Prior prior;
  prior.kind = form.kind;
  prior.logarithmic = form.logarithmic;
  prior.first = numbers[0];
  prior.second = numbers[1];
  prior.lower = form.logarithmic || form.kind >= Kind::gamma ? 0 : -infinity;
  prior.upper = infinity;
  if (form.kind == Kind::uniform || form.count == 4) {
    if (numbers.end()[-2] >= numbers.back() || (form.logarithmic && numbers[0] <= 0))
      field.fail_expecting(form.numbers);
    prior.lower = numbers.end()[-2];
    prior.upper = numbers.back();
  }
  if (form.kind == Kind::uniform) {
    prior.first = prior.variable(prior.lower);
    prior.second = prior.variable(prior.upper);
  } else if (prior.second <= 0 || (form.kind == Kind::gamma && prior.first <= 0)) {
    field.fail_expecting(form.numbers);
  }
  int sign = 0;
  if (form.kind == Kind::gamma) prior.log_gamma = lgamma_r(prior.first, &sign);
  return prior;
}

}  // namespace

double Prior::variable(double parameter) const {
  return logarithmic ? std::log(parameter) : parameter;
}

double Prior::cumulative(double z) const {
  const auto [below, above] = tails_of(*this, z);
  return in_upper_tail_ ? -above : below;
}

bool Prior::truncate(double least, double greatest) {
  lower = std::max(lower, least);
  upper = std::min(upper, greatest);
  if (lower >= upper) return false;
  in_upper_tail_ = tails_of(*this, variable(lower)).first > 0.5;
  log_mass_ = std::log(cumulative(variable(upper)) - cumulative(variable(lower)));
  return std::isfinite(log_mass_);
}

LocalDensity Prior::at(double z, bool reweighted) const {
  const double d = (z - first) / second;
  const double precision = 1 / (second * second);
  const auto density = [&](double value, double slope, double curvature) {
    return LocalDensity{value + log_mass_, slope, curvature};
  };
  switch (kind) {
    case Kind::uniform:
      return density(std::log(second - first), 0, 0);
    case Kind::normal:
      return density(d * d / 2 + std::log(second * std::sqrt(2 * std::numbers::pi)), d / second, precision);
    case Kind::laplace:
      return density(std::abs(d) + std::log(2 * second), d == 0 ? 0 : std::copysign(1 / second, d),
                     reweighted ? precision / std::max(std::abs(d), 1e-3) : precision);
    case Kind::cauchy:
      return density(std::log(std::numbers::pi * second * (1 + d * d)), 2 * d / (second * (1 + d * d)),
                     2 * precision / (1 + d * d));
    case Kind::gamma: {
      const double value = z / second + log_gamma + first * std::log(second);
      if (first == 1) return density(value, 1 / second, 0);
      return density(value - (first - 1) * std::log(z), 1 / second - (first - 1) / z,
                     std::max(0.0, first - 1) / (z * z));
    }
    case Kind::rayleigh:
      break;
  }
  return density(d * d / 2 - std::log(d / second), d / second - 1 / z, precision + 1 / (z * z));
}

double Prior::quantile(double share) const {
  const double goal = std::lerp(cumulative(variable(lower)), cumulative(variable(upper)), share);
  std::int64_t low = rank_of(lower);
  for (std::int64_t high = rank_of(upper); low + 1 < high;) {
    const std::int64_t middle = std::midpoint(low, high);
    (cumulative(variable(with_rank(middle))) <= goal ? low : high) = middle;
  }
  return with_rank(low);
}

std::vector<std::string> prior_names() {
  std::vector<std::string> names(prior_forms.size());
  std::ranges::transform(prior_forms, names.begin(), &PriorForm::name);
  return names;
}

std::optional<Prior> read_prior(const Field& object) {
  std::optional<Prior> prior;
  for (const auto& [key, field] : object.members()) {
    const std::optional<int> form = find_name(prior_names(), key);
    if (!form || !field) continue;
    if (prior) fail_input("{} has two distributions. Keep one", printable(object.path()));
    prior = prior_of(prior_forms.at(*form), field);
  }
  return prior;
}

}  // namespace neurvec::detail::fitting
