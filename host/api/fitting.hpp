// A model's objective, and what `Context::fit` takes and gives. docs/fitting.md describes them.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include <neurvec/host/api/reports.hpp>

namespace neurvec {

namespace detail::fitting {
struct Problem;
}  // namespace detail::fitting

/// One of what is estimated. Its x is its value on its scale, and so are these numbers.
struct EstimatedParameter {
  std::string name;
  /// "lin", "log" or "log10".
  std::string scale;
  double lower = 0;
  double upper = 0;
  double nominal = 0;
};

struct MeasuredValue {
  std::string observable;
  /// The observable's.
  std::string scale;
  /// Its name and the values in its columns, or a subject's ID.
  std::string condition;
  double time = 0;
  double value = 0;
};

/// The section `fit` of a configuration, with its data. It holds no device: a Context evaluates it. Copies
/// share it.
class Objective {
 public:
  /// Throws InputError.
  explicit Objective(const Configuration& configuration);

  std::vector<EstimatedParameter> parameters() const;
  /// In the order of the data.
  std::vector<MeasuredValue> measurements() const;
  /// The same with other measurements, whose predictions trace a curve for each observable in each condition.
  Objective curves() const;

 private:
  friend struct detail::Access;
  Objective() = default;

  std::shared_ptr<const detail::fitting::Problem> problem_;
  std::filesystem::path file_;
};

struct ObjectiveRequest {
  enum class Derivatives : unsigned char { cheaper, forward, reverse };

  /// [set][parameter].
  std::span<const double> x;
  /// With priors, a set outside the bounds has an infinite value.
  bool priors = true;
  bool gradients = false;
  /// They come with the gradients.
  bool gauss_newton = false;
  bool predictions = false;
  /// For gradients without those matrices.
  Derivatives derivatives = Derivatives::cheaper;
};

/// Each array starts with the set. One that cannot be integrated has an infinite value, and derivatives of
/// NaN.
struct ObjectiveReport : Report {
  /// The negative log densities.
  std::vector<double> values = {};
  std::vector<double> gradients = {};
  /// [set][parameter][parameter].
  std::vector<double> gauss_newton = {};
  /// [set][measurement]; and with them, why each set has an infinite value, or an empty text.
  std::vector<double> predictions = {};
  std::vector<double> noises = {};
  std::vector<std::string> failures = {};
};

/// A parameter's profile likelihood, in the user's units.
struct Profile {
  std::string name;
  /// Its values, rising, and the least objective at each.
  std::vector<double> values = {};
  std::vector<double> objective = {};
  /// The interval ends where the objective passes the threshold. An open end is the bound, or NaN if the
  /// profile could not be followed that far.
  double threshold = 0;
  double low = 0;
  double high = 0;
  bool open_below = false;
  bool open_above = false;
};

struct ProfileRequest {
  /// Empty for all.
  std::vector<std::string> names = {};
  double level = 0.95;
};

struct ProfileReport : Report {
  std::vector<Profile> profiles = {};
};

struct FitRequest {
  /// How many starts to draw, in place of `fit.starts`; or the starts themselves, as [start][parameter] on
  /// their scales.
  Index count = 0;
  std::span<const double> starts = {};
  std::optional<ProfileRequest> profile = {};
  /// It gets the report, the tables and the checkpoint. Empty writes nothing.
  std::filesystem::path folder = {};
  bool resume = false;
};

struct FitReport : Report {
  /// Each of these is in the order of the values, from the best on: the starts' numbers, their iterations,
  /// and the x that they ended at, as [start][parameter].
  std::vector<double> values = {};
  std::vector<Index> starts = {};
  std::vector<Index> iterations = {};
  std::vector<double> x = {};
  /// How many ended within 0.1 of the best.
  Index agreeing = 0;
  /// By parameter, in the user's units.
  std::vector<double> best = {};
  std::vector<double> standard_errors = {};
  std::vector<std::string> at_bounds = {};
  std::vector<std::string> undetermined = {};
  std::vector<Profile> profiles = {};
};

}  // namespace neurvec
