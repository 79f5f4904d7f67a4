// What the kernels ask of a system of equations.
//
//   struct Oscillator {
//     static constexpr int dimension = 2;
//     template <class V>
//     NEURVEC_HD void derivative(const Vec<V, 2>& u, Vec<V, 2>& du) const;  // or (u, du, const V& t)
//   };
//
// One whose equations use only the arithmetic and the functions of neurvec:: may add `static constexpr int
// array_words`, the elements of all the Vecs that they declare. If it is large, the CUDA launchers then keep
// its arrays in a workspace.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec {

template <class System, class V>
using State = Vec<V, System::dimension>;

namespace detail {

template <class System>
concept HasDimension = System::dimension > 0;

template <class System, class V>
concept Autonomous = requires(const System& system, const State<System, V>& u, State<System, V>& du) {
  system.derivative(u, du);
};

template <class System, class V>
concept TimeDependent = requires(const System& system, const State<System, V>& u, State<System, V>& du,
                                 const V& t) { system.derivative(u, du, t); };

/// A system whose parameters vary by trajectory, before (Sweep) or after (BoundSweep) they are loaded.
template <class System>
concept Swept = System::varying > 0;

/// False, with a readable compile error, if System is not a system.
template <class System, class V>
NEURVEC_HD constexpr bool check_system() {
  static_assert(HasDimension<System>,
                "a neurvec system needs `static constexpr int dimension`, its number of states");
  if constexpr (HasDimension<System>) {
    static_assert(Autonomous<System, V> || TimeDependent<System, V>,
                  "a neurvec system needs a const member `derivative(const Vec<V, dimension>& u, Vec<V, "
                  "dimension>& du)`, "
                  "with `const V& t` as a third argument if it depends on time");
    return Autonomous<System, V> || TimeDependent<System, V>;
  } else {
    return false;
  }
}

template <class System, class V>
NEURVEC_HD void evaluate(const System& system, const State<System, V>& u, State<System, V>& du,
                         [[maybe_unused]] const V& t) {
  if constexpr (TimeDependent<System, V>) {
    system.derivative(u, du, t);
  } else {
    system.derivative(u, du);
  }
}

/// The library's CPU drivers have one type for all systems, which says so itself.
template <class V, class System>
NEURVEC_HD constexpr bool uses_time([[maybe_unused]] const System& system) {
  if constexpr (requires { System::run_time_sizes; }) {
    return system.uses_time;
  } else {
    return TimeDependent<System, V>;
  }
}

template <class System>
NEURVEC_HD constexpr int varying_count() {
  if constexpr (Swept<System>) {
    return System::varying;
  } else {
    return 0;
  }
}

/// A corrector's inputs are the state, then the varying parameters, then time if the equations use it.
template <class System, class V>
inline constexpr int input_count =
    System::dimension + varying_count<System>() + (TimeDependent<System, V> ? 1 : 0);

template <class System, class V, int Count>
struct BoundSweep : System {
  static constexpr int varying = Count;
  Vec<V, Count> parameters;
};

/// `Family` must be a plain run of coefficients of type V. If they are arrays, it has `coefficient(i)` too.
template <class Family, class V, int N>
NEURVEC_HD void set_coefficients(Family& family, const Vec<V, N>& coefficients) {
  if constexpr (requires { family.coefficient(0); }) {
    NEURVEC_UNROLL(N)
    for (int i = 0; i < N; ++i) family.coefficient(i) = coefficients[i];
  } else {
    family = bit_cast<Family>(coefficients);
  }
}

/// Lets some coefficients of a system vary by trajectory.
///
/// Varying parameter i replaces coefficient
/// `Slots[i]`; a negative slot `~s` puts its reciprocal in coefficient s.
template <template <class> class Family, class Real, int... Slots>
struct Sweep {
  static constexpr int dimension = Family<Real>::dimension;
  static constexpr int varying = sizeof...(Slots);
  static constexpr int coefficient_count = sizeof(Family<Real>) / sizeof(Real);

  Vec<Real, coefficient_count> fixed;

  template <class V>
  NEURVEC_HD BoundSweep<Family<V>, V, varying> bind(const Vec<V, varying>& parameters) const {
    BoundSweep<Family<V>, V, varying> bound;
    Vec<V, coefficient_count> coefficients;
    NEURVEC_UNROLL(coefficient_count)
    for (int i = 0; i < coefficient_count; ++i) coefficients[i] = V(fixed[i]);
    int next = 0;
    ((coefficients[Slots < 0 ? ~Slots : Slots] = Slots < 0 ? V(1) / parameters[next] : parameters[next],
      ++next),
     ...);
    set_coefficients<Family<V>>(bound, coefficients);
    bound.parameters = parameters;
    return bound;
  }
};

/// The system as these lanes see it. `rows` is [input][trajectory], in the order of `input_count`.
template <class System, class Lanes, class Real>
NEURVEC_HD decltype(auto) bind_lanes(const System& system, [[maybe_unused]] const Lanes& lanes,
                                     [[maybe_unused]] const Real* rows, [[maybe_unused]] Index stride) {
  if constexpr (Swept<System>) {
    Vec<typename Lanes::Value, System::varying> parameters;
    NEURVEC_UNROLL(System::varying)
    for (int i = 0; i < System::varying; ++i)
      parameters[i] = lanes.load(rows + (System::dimension + i) * stride);
    return system.bind(parameters);
  } else {
    return system;
  }
}

}  // namespace detail
}  // namespace neurvec
