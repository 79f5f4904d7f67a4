// What is estimated: the section `fit.estimate`.
#pragma once

#include <array>
#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/fit/priors.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail::fitting {

enum class Scale : unsigned char { lin, log, log10 };
inline constexpr std::array scale_names = {"lin", "log", "log10"};

double to_scale(Scale scale, double value);
double from_scale(Scale scale, double x);
/// The derivative of the value by x.
double slope_from_scale(Scale scale, double value);
/// Leaves `scale` alone if the field is absent.
void read_scale(const Field& field, Scale& scale);

/// A parameter, or an initial state. Its *value* is in the user's units, and x is that on its scale.
struct Estimated {
  std::string name;
  Scale scale = Scale::lin;
  /// Values.
  double lower = -infinity;
  double upper = infinity;
  double nominal = std::nan("");
  std::optional<Prior> prior = {};
  /// Whether the prior is turned into a density of x. Otherwise it stays one of the value.
  bool jacobian = true;
  /// What starts are drawn from.
  Prior starts = {};

  double lower_x() const { return to_scale(scale, lower); }
  double upper_x() const { return to_scale(scale, upper); }
  /// Whether its prior says no more than its bounds do.
  bool is_flat() const;
  /// The prior's negative log density, with its derivatives by x.
  LocalDensity density(double value, bool reweighted) const;
};

std::vector<Estimated> read_estimated(const Field& section);

/// With a flat prior on the scale log10.
Estimated between_decades(const std::string& name, double lower, double upper);

/// The same problem on the scales that suit an optimiser: a range of positive values that spans decades is
/// logarithmic, whatever scale it was given.
std::vector<Estimated> on_search_scales(std::vector<Estimated> estimated);

}  // namespace neurvec::detail::fitting
