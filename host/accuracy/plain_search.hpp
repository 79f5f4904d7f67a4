// The search for a plain solver: a scheme's cheapest tolerance or step that meets a limit on the error.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include <neurvec/host/accuracy/rtol_search.hpp>
#include <neurvec/host/accuracy/trace.hpp>

namespace neurvec::detail {

struct PlainChoice {
  Method method;
  /// A squared error, in the units of the search's limit.
  double error = 0;
  /// For each trajectory: its time, which the search's caller measures, and its adaptive steps.
  double seconds = 0;
  double steps = 0;
  /// Evaluations per unit of time, or what its adaptive steps cost in them.
  double work = 0;
};

/// A job gives it a sample and an error norm, and decides which schemes are worth the job's time.
class PlainSearch {
 public:
  struct Settings {
    const System& system;
    double duration;
    /// These solve the sample, and give the squared error of such a result.
    std::function<Trace(const Method&)> solve;
    std::function<double(const Trace&)> error_of;
    /// Its limit and its precision hold for fixed steps too.
    RtolSearch rtols;
    /// Adaptive candidates keep its limits on steps.
    Method step_limits = {};
    /// Each state's size over the ensemble, for `by_size`.
    std::vector<double> sizes = {};
  };

  explicit PlainSearch(Settings settings) : settings_(std::move(settings)) {}

  /// With `by_size`, each state's atol follows its size, as the relative error does.
  Method method_at(Scheme scheme, double rtol, bool by_size) const;
  PlainChoice judge(const Method& method);
  bool passes(const PlainChoice& choice) const { return choice.error <= settings_.rtols.limit; }

  /// The loosest rtol that passes, or if none does the most accurate.
  PlainChoice loosest(Scheme scheme, bool by_size);
  /// The fewest fixed steps to an `interval` that pass, to within 2%, if they take at most `most_work`.
  /// `magnitude` is an error as large as the states.
  std::optional<PlainChoice> fewest_steps(Scheme scheme, double interval, double most_work, double magnitude);

  /// Of all that it has judged: the most accurate, and whether any took a stiff step.
  const std::optional<PlainChoice>& closest() const { return closest_; }
  bool met_stiffness() const { return met_stiffness_; }

 private:
  Settings settings_;
  std::optional<PlainChoice> closest_;
  bool met_stiffness_ = false;
};

}  // namespace neurvec::detail
