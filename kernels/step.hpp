// The stage loop, and one plain or corrected step. V is float or double in a CUDA thread, a pack on the CPU.
#pragma once

#include <neurvec/kernels/stages.hpp>
#include <neurvec/kernels/system.hpp>
#include <neurvec/kernels/tableaux.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec {

/// Stands for the corrector in a plain step.
struct NoCorrector {};

namespace detail {

template <class Corrector>
inline constexpr bool corrects = true;
template <>
inline constexpr bool corrects<NoCorrector> = false;

/// Has the CUDA compiler work out again what depends on a value, where it would otherwise keep each result in
/// a register for the whole time loop.
template <class Real>
NEURVEC_HD Real afresh(const Real& value) {
#if defined(__CUDA_ARCH__)
  if constexpr (sizeof(Real) == 4) {
    Real opaque = value;
    asm volatile("" : "+f"(opaque));
    return opaque;
  }
#endif
  return value;
}

/// What a fixed step works with. `stages` has the stage derivatives afterwards.
template <class Scheme, class Values>
struct StepArrays {
  Vec<Values, Scheme::stages> stages;
  Values point;
  Values update;

  /// Whether a stage joins the update at once, which frees its registers in a small system. The sums are the
  /// same.
  NEURVEC_HD bool updates_early() const {
#if defined(__CUDA_ARCH__)
    if constexpr (Scheme::stages > tuning::max_unparked_stages) return false;
#endif
    return update.size() <= tuning::max_register_states;
  }
};

template <class Scheme, int Stage, class System, class V>
NEURVEC_HD void run_stage(const System& system, const State<System, V>& u,
                          StepArrays<Scheme, State<System, V>>& arrays, const ScalarOf<V>& h, const V& t) {
  auto& stages = arrays.stages;
  if constexpr (Stage == 0) {
    evaluate(system, u, stages[0], t);
  } else {
    constexpr auto offset = RealOf<V>(node_of<StageRow<Scheme, Stage>>(Stage));
    form_stage<StageRow<Scheme, Stage>, Stage>(arrays.point, u, stages, h, u.size());
    evaluate(system, arrays.point, stages[Stage], t + V(offset * h));
  }
  if (arrays.updates_early()) {
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = u.size(); i < n; ++i)
      add_stage<StageRow<Scheme, Scheme::stages>, Stage, true>(stages[Stage][i], arrays.update[i]);
  }
}

/// Shows values to a corrector that wants them as soon as they are known.
template <class Corrector, class Values>
NEURVEC_HD void offer([[maybe_unused]] const Corrector& corrector, [[maybe_unused]] int place,
                      [[maybe_unused]] const Values& values) {
  if constexpr (requires { Corrector::parked; }) corrector.park(place, values);
}

/// One Runge-Kutta step in place.
template <class Scheme, class System, class V, class Corrector, int... Stage>
NEURVEC_HD void runge_kutta(const System& system, State<System, V>& u,
                            StepArrays<Scheme, State<System, V>>& arrays, const ScalarOf<V>& step, const V& t,
                            const Corrector& corrector, Indices<Stage...> /*stages*/) {
  const ScalarOf<V> h = Scheme::stages > 4 ? afresh(step) : step;
  ((run_stage<Scheme, Stage>(system, u, arrays, h, t),
    Stage > 0 ? offer(corrector, Stage, arrays.stages[Stage]) : void()),
   ...);
  using Update = StageRow<Scheme, Scheme::stages>;
  if (arrays.updates_early()) {
    const V scale(times_unit<Update>(h));
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = u.size(); i < n; ++i) u[i] = mul_add(scale, arrays.update[i], u[i]);
  } else {
    form_stage<Update, Scheme::stages>(u, u, arrays.stages, h, u.size());
  }
}

template <class System, class V, int I>
NEURVEC_HD void collect_inputs(const System& system, const State<System, V>& u, const V& t,
                               Vec<V, I>& inputs) {
  NEURVEC_SIZED_LOOP(System::dimension)
  for (int i = 0, n = u.size(); i < n; ++i) inputs[i] = u[i];
  if constexpr (Swept<System>) {
    NEURVEC_SIZED_LOOP(System::varying)
    for (int i = 0, n = system.parameters.size(); i < n; ++i) inputs[u.size() + i] = system.parameters[i];
  }
  if (uses_time<V>(system)) inputs[inputs.size() - 1] = t;
}

/// Asks a corrector that knows its shape whether it has the one that this system and scheme need.
template <class Scheme, class V, class System, class Corrector>
NEURVEC_HD constexpr bool corrector_fits([[maybe_unused]] const System& system,
                                         [[maybe_unused]] const Corrector& corrector) {
  if constexpr (!requires { corrector.fits(0, 0, 0); }) {
    return true;
  } else if constexpr (Swept<System>) {
    // Only once it is bound does it have equations, which say whether they use time.
    using Bound = decltype(system.bind(Vec<V, System::varying>{}));
    return corrector.fits(input_count<Bound, V>, System::dimension, Scheme::stages);
  } else {
    return corrector.fits(input_count<System, V>, System::dimension, Scheme::stages);
  }
}

}  // namespace detail

/// Advances `u` from time `t` by `substeps` (at least 1) plain steps of size `h / substeps`, then corrects
/// it.
///
/// The corrector is called as `corrector(inputs, stages, u)`, with the inputs at the start of the step and
/// the stage derivatives of the last substep. It adds its estimate to `u`, and returns how far the inputs lie
/// from the middle of its training range: above 1 is outside. `step` returns that value, or 0 without a
/// corrector.
template <class Scheme, class System, class V, int D, class Corrector = NoCorrector>
NEURVEC_HD V step(const System& system, Vec<V, D>& u, RealOf<V> h,
                  [[maybe_unused]] const Corrector& corrector = {}, int substeps = 1, const V& t = V(0)) {
  if constexpr (detail::check_system<System, V>()) {
    using Real = RealOf<V>;
    [[maybe_unused]] Vec<V, detail::input_count<System, V>> inputs;
    if constexpr (detail::corrects<Corrector>) {
      detail::collect_inputs(system, u, t, inputs);
      detail::offer(corrector, 0, inputs);
    }
    const Real substep = h / Real(substeps);
    detail::StepArrays<Scheme, Vec<V, D>> arrays;
    int done = 0;
    NEURVEC_NO_UNROLL
    do {
      detail::runge_kutta<Scheme>(system, u, arrays, substep, t + V(Real(done) * substep), corrector,
                                  detail::IndicesBelow<Scheme::stages>{});
    } while (++done < substeps);
    if constexpr (detail::corrects<Corrector>) return corrector(inputs, arrays.stages, u);
  }
  return V(0);
}

}  // namespace neurvec
