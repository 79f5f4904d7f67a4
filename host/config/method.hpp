// A scheme with its step, or with the tolerance from which each trajectory finds its own.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/problem/system.hpp>
#include <neurvec/host/schemes/scheme.hpp>
#include <neurvec/kernels/adaptive/control.hpp>

namespace neurvec::detail {

inline constexpr Index max_substeps = 1000000000;

/// The tightest tolerance that a precision can hold a step to.
constexpr double least_rtol(Precision precision) {
  return precision == Precision::float32 ? 1e-6 : 1e-14;
}

/// Above this, the steps of either explicit pair are as long as stability allows, and `auto` takes the
/// cheaper.
inline constexpr double loosest_high_order_rtol = 2e-5;

/// For a solve that stands for the truth.
inline constexpr double reference_rtol = 1e-13;

/// What stands for the size of an output that is always 0, where that must stay so.
inline constexpr double least_size = 1e-100;

struct StateAtol {
  int state;
  std::string name;
  double atol;
};

/// With fixed steps, a step of size `step` is `substeps` plain steps of the scheme.
struct Method {
  Scheme scheme = Scheme::rk4;
  /// If it is adaptive, the first step to try, or 0.
  double step = 0;
  int substeps = 1;
  /// 0 for fixed steps, which have none of the members after it.
  double rtol = 0;
  /// For all states, or for some. 0, or a state that is not listed, has the default.
  double atol = 0;
  std::vector<StateAtol> state_atols = {};
  double max_step = 0;
  Index max_steps = Control<double>{}.max_steps;
  /// Whether its atols only ever lower the default, and it follows a siphon to any depth.
  bool strict = false;

  static Method automatic(double rtol) { return {.scheme = Scheme::automatic, .rtol = rtol}; }

  bool adaptive() const { return rtol > 0; }
  /// The scheme that a trajectory starts with.
  Scheme first_scheme(Precision precision) const;
  double substep() const { return step / substeps; }
  /// Of fixed steps: evaluations of the equations per unit of time.
  double work() const { return facts_of(scheme).stages / substep(); }
  /// The same scheme with steps of `interval`, cut into substeps no longer than this method's. An adaptive
  /// method spans any interval as it is.
  Method spanning(double interval) const;
  /// An adaptive method with this one's max_step and max_steps, and none of its tolerances.
  Method limited_like(Scheme other, double tolerance) const {
    return {.scheme = other, .rtol = tolerance, .max_step = max_step, .max_steps = max_steps};
  }
  /// The same with rtol times its size for each state's atol. One of size 0 keeps the default.
  Method with_atols(const System& system, const std::vector<double>& sizes) const;
  /// As "rk4 at step 0.1", or "dop853 at rtol 1e-09".
  std::string text() const;
};

std::vector<std::string> scheme_names();
/// The schemes that can integrate the system with fixed steps, from the highest order down.
std::vector<Scheme> schemes_for(const System& system);

/// What a section that describes a method leaves out.
struct MethodDefaults {
  Method fixed = {};
  Method adaptive = Method::automatic(Control<double>{}.rtol);
  /// Whether it is adaptive unless it asks for fixed steps.
  bool prefer_adaptive = false;
};

Method read_method(const Field& section, const System& system, const MethodDefaults& defaults);
/// Throws InputError if the method's tolerance is too tight for the precision. `section` is its name.
void require_reachable(const Method& method, Precision precision, const std::string& section);
Json to_json(const Method& method);

}  // namespace neurvec::detail
