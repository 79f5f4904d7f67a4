// The prior distribution of one parameter.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/config/field.hpp>

namespace neurvec::detail::fitting {

/// A negative log density near a point. The curvature is never negative.
struct LocalDensity {
  double value = 0;
  double slope = 0;
  double curvature = 0;
};

/// A distribution of a variable z, which is the parameter or its natural logarithm.
struct Prior {
  enum class Kind : unsigned char { uniform, normal, laplace, cauchy, gamma, rayleigh };

  Kind kind = Kind::uniform;
  bool logarithmic = false;
  /// A uniform one's ends; a gamma's shape and scale; or else the location and the scale.
  double first = 0;
  double second = 1;
  /// Of a gamma's shape.
  double log_gamma = 0;
  /// The parameter's least and greatest value. The density is that of the distribution within them.
  double lower = 0;
  double upper = 0;

  /// Narrows it to these values of the parameter. Returns false if that leaves it no mass.
  bool truncate(double least, double greatest);
  double variable(double parameter) const;
  /// If `reweighted`, a kink's curvature is that of the parabola which touches it at z.
  LocalDensity at(double z, bool reweighted) const;
  /// The parameter that has this share of the mass below it.
  double quantile(double share) const;

 private:
  /// Of the mass on the side of z that is away from the bulk, or its negative: it rises with z, and keeps its
  /// digits in the tail that the bounds lie in.
  double cumulative(double z) const;

  bool in_upper_tail_ = false;
  double log_mass_ = 0;
};

/// The keys that name a distribution.
std::vector<std::string> prior_names();

/// From an object with at most one of those keys, and perhaps others. It is still to be truncated.
std::optional<Prior> read_prior(const Field& object);

}  // namespace neurvec::detail::fitting
