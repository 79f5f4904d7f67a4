#include <neurvec/host/fit/estimated.hpp>

#include <algorithm>
#include <numbers>

#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

bool spans_decades(const Estimated& estimated) {
  return estimated.lower > 0 && estimated.upper >= 100 * estimated.lower;
}

/// The power of the value that its prior's density is divided by, on its way to being that of x.
int jacobian_power(const Estimated& estimated, const Prior& prior) {
  return static_cast<int>(prior.logarithmic) -
         static_cast<int>(estimated.jacobian && estimated.scale != Scale::lin);
}

Prior uniform_between(double lower, double upper, bool logarithmic) {
  Prior prior;
  prior.logarithmic = logarithmic;
  prior.first = prior.variable(prior.lower = lower);
  prior.second = prior.variable(prior.upper = upper);
  return prior;
}

void read_bounds(const Field& field, Estimated& estimated) {
  const std::vector<Field> ends = field.items();
  if (ends.size() != 2 || ends[0].number_or_infinity() > ends[1].number_or_infinity())
    field.fail_expecting("[low, high], with low below high");
  estimated.lower = ends[0].number_or_infinity();
  estimated.upper = ends[1].number_or_infinity();
}

Prior within_bounds(Prior prior, const Estimated& estimated, const Field& field) {
  if (!prior.truncate(estimated.lower, estimated.upper))
    fail_input("{}: its distribution has no mass between the bounds {} and {}. Move one of them",
               printable(field.path()), estimated.lower, estimated.upper);
  return prior;
}

void read_details(const Field& field, Estimated& estimated) {
  std::vector<std::string> keys = prior_names();
  keys.insert(keys.end(), {"bounds", "scale", "jacobian", "starts"});
  if (field.allow(keys)["bounds"]) read_bounds(field["bounds"], estimated);
  if (const std::optional<Prior> given = read_prior(field)) {
    const Prior& prior = estimated.prior.emplace(within_bounds(*given, estimated, field));
    estimated.lower = prior.lower;
    estimated.upper = prior.upper;
    if (prior.logarithmic) estimated.scale = Scale::log10;
  } else if (!field["bounds"]) {
    field.fail_expecting(R"(a prior such as {"loguniform": [0.1, 100]}, or {"bounds": [0, 1]})");
  }
  read_scale(field["scale"], estimated.scale);
  field["jacobian"].read(estimated.jacobian);
}

Prior starts_of(const Field& field, const Estimated& estimated) {
  if (const Field given = field.is_list() ? Field(nullptr, "") : field["starts"]) {
    const std::optional<Prior> prior = read_prior(given.allow(prior_names()));
    if (!prior) given.fail_expecting(R"(a distribution, such as {"uniform": [0, 1]})");
    return within_bounds(*prior, estimated, given);
  }
  if (estimated.prior) return *estimated.prior;
  if (std::isinf(estimated.lower_x()) || std::isinf(estimated.upper_x())) {
    fail_input(
        R"({}: no start can be drawn between the bounds {} and {} on the scale {}. Narrow them, or add a prior or "starts")",
        printable(field.path()), estimated.lower, estimated.upper,
        scale_names[static_cast<int>(estimated.scale)]);
  }
  return uniform_between(estimated.lower, estimated.upper,
                         estimated.scale != Scale::lin || spans_decades(estimated));
}

}  // namespace

double to_scale(Scale scale, double value) {
  if (scale == Scale::lin) return value;
  return scale == Scale::log ? std::log(value) : std::log10(value);
}

double from_scale(Scale scale, double x) {
  if (scale == Scale::lin) return x;
  return scale == Scale::log ? std::exp(x) : std::pow(10.0, x);
}

double slope_from_scale(Scale scale, double value) {
  if (scale == Scale::lin) return 1;
  return scale == Scale::log ? value : std::numbers::ln10 * value;
}

void read_scale(const Field& field, Scale& scale) {
  if (field.is_text() && lower_case(field.text()) == "linear") {
    scale = Scale::lin;
  } else {
    field.read(scale, {scale_names.begin(), scale_names.end()});
  }
}

bool Estimated::is_flat() const {
  return !prior || (prior->kind == Prior::Kind::uniform && jacobian_power(*this, *prior) == 0);
}

LocalDensity Estimated::density(double value, bool reweighted) const {
  if (!prior) return {};
  const double slope = slope_from_scale(scale, value);
  const double inner_slope = prior->logarithmic ? slope / value : slope;
  const LocalDensity own = prior->at(prior->variable(value), reweighted);
  LocalDensity found{.value = own.value - (jacobian ? std::log(slope_from_scale(scale, 1)) : 0),
                     .slope = own.slope * inner_slope,
                     .curvature = own.curvature * inner_slope * inner_slope};
  if (const int power = jacobian_power(*this, *prior); power != 0) {
    found.value += power * std::log(value);
    found.slope += power * slope / value;
  }
  return found;
}

std::vector<Estimated> read_estimated(const Field& section) {
  std::vector<Estimated> all;
  for (const auto& [name, field] : section.members()) {
    if (!field) continue;
    if (field.is_number() || field.is_text())
      field.fail_expecting(R"(a prior such as {"loguniform": [0.1, 100]}, or the bounds as [low, high])");
    Estimated& estimated = all.emplace_back(Estimated{.name = name});
    field.is_list() ? read_bounds(field, estimated) : read_details(field, estimated);
    if (estimated.scale != Scale::lin &&
        (estimated.lower < 0 || (estimated.lower == 0 && estimated.is_flat()))) {
      fail_input("{}: the scale {} does not suit the lower bound {}. Give a positive bound, or the scale lin",
                 printable(field.path()), scale_names[static_cast<int>(estimated.scale)], estimated.lower);
    }
    estimated.starts = starts_of(field, estimated);
  }
  return all;
}

Estimated between_decades(const std::string& name, double lower, double upper) {
  return {.name = name,
          .scale = Scale::log10,
          .lower = lower,
          .upper = upper,
          .starts = uniform_between(lower, upper, true)};
}

std::vector<Estimated> on_search_scales(std::vector<Estimated> estimated) {
  for (Estimated& each : estimated) {
    if (each.scale != Scale::lin || !spans_decades(each)) continue;
    each.scale = Scale::log10;
    each.jacobian = false;
  }
  return estimated;
}

}  // namespace neurvec::detail::fitting
