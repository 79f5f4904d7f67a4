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
NEURVEC_HD Real afresh(Real value) {
#if defined(__CUDA_ARCH__)
  if constexpr (sizeof(Real) == 4) asm volatile("" : "+f"(value));
#endif
  return value;
}

/// Whether a stage joins the update at once, which frees its registers in a small system. The sums are the
/// same.
template <class Scheme, class System>
inline constexpr bool updates_early =
#if defined(__CUDA_ARCH__)
    Scheme::stages <= tuning::max_unparked_stages &&
#endif
    System::dimension <= tuning::max_register_states;

template <class Scheme, int Stage, class System, class V>
NEURVEC_HD void run_stage(const System& system, const State<System, V>& u,
                          Vec<State<System, V>, Scheme::stages>& stages, State<System, V>& update,
                          RealOf<V> h, const V& t) {
  if constexpr (Stage == 0) {
    evaluate(system, u, stages[0], t);
  } else {
    constexpr auto offset = RealOf<V>(node_of<StageRow<Scheme, Stage>>(Stage));
    State<System, V> point;
    form_stage<StageRow<Scheme, Stage>, Stage, System::dimension>(point, u, stages, h);
    evaluate(system, point, stages[Stage], t + V(offset * h));
  }
  if constexpr (updates_early<Scheme, System>) {
    NEURVEC_STAGE_UNROLL(System::dimension)
    for (int i = 0; i < System::dimension; ++i)
      add_stage<StageRow<Scheme, Scheme::stages>, Stage, true>(stages[Stage][i], update[i]);
  }
}

/// Shows values to a corrector that wants them as soon as they are known.
template <class Corrector, class Values>
NEURVEC_HD void offer([[maybe_unused]] const Corrector& corrector, [[maybe_unused]] int place,
                      [[maybe_unused]] const Values& values) {
  if constexpr (requires { Corrector::parked; }) corrector.park(place, values);
}

/// One Runge-Kutta step in place. Leaves the stage derivatives in `stages`.
template <class Scheme, class System, class V, class Corrector, int... Stage>
NEURVEC_HD void runge_kutta(const System& system, State<System, V>& u,
                            Vec<State<System, V>, Scheme::stages>& stages, RealOf<V> h, const V& t,
                            const Corrector& corrector, Indices<Stage...> /*stages*/) {
  State<System, V> update;
  if constexpr (Scheme::stages > 4) h = afresh(h);
  ((run_stage<Scheme, Stage>(system, u, stages, update, h, t),
    Stage > 0 ? offer(corrector, Stage, stages[Stage]) : void()),
   ...);
  using Update = StageRow<Scheme, Scheme::stages>;
  if constexpr (updates_early<Scheme, System>) {
    const V scale(times_unit<Update>(h));
    NEURVEC_STAGE_UNROLL(System::dimension)
    for (int i = 0; i < System::dimension; ++i) u[i] = mul_add(scale, update[i], u[i]);
  } else {
    form_stage<Update, Scheme::stages, System::dimension>(u, u, stages, h);
  }
}

template <class System, class V>
NEURVEC_HD void collect_inputs([[maybe_unused]] const System& system, const State<System, V>& u,
                               [[maybe_unused]] const V& t, Vec<V, input_count<System, V>>& inputs) {
  NEURVEC_UNROLL(System::dimension)
  for (int i = 0; i < System::dimension; ++i) inputs[i] = u[i];
  if constexpr (Swept<System>) {
    NEURVEC_UNROLL(System::varying)
    for (int i = 0; i < System::varying; ++i) inputs[System::dimension + i] = system.parameters[i];
  }
  if constexpr (TimeDependent<System, V>) inputs[input_count<System, V> - 1] = t;
}

/// Asks a corrector that knows its shape whether it has the one that this system and scheme need.
template <class Scheme, class System, class V, class Corrector>
NEURVEC_HD constexpr bool corrector_fits([[maybe_unused]] const Corrector& corrector) {
  if constexpr (requires { corrector.fits(0, 0, 0); }) {
    return corrector.fits(input_count<System, V>, System::dimension, Scheme::stages);
  } else {
    return true;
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
    Vec<Vec<V, D>, Scheme::stages> stages;
    int done = 0;
    NEURVEC_NO_UNROLL
    do {
      detail::runge_kutta<Scheme>(system, u, stages, substep, t + V(Real(done) * substep), corrector,
                                  detail::IndicesBelow<Scheme::stages>{});
    } while (++done < substeps);
    if constexpr (detail::corrects<Corrector>) return corrector(inputs, stages, u);
  }
  return V(0);
}

}  // namespace neurvec
