// The fused time loop of one CUDA thread or one SIMD pack: the state stays in registers between saves.
#pragma once

#include <neurvec/kernels/lanes.hpp>
#include <neurvec/kernels/step.hpp>

namespace neurvec {

/// What one launch integrates. Every array has one column per trajectory, and `stride` elements per row.
template <class Real>
struct Ensemble {
  /// [input][trajectory]: the states, then any varying parameters, then the start time if the equations use
  /// time. It must not overlap `saved`.
  const Real* initial = nullptr;
  /// [frame][state][trajectory]: the state after every `save_every` steps, and after the last step.
  Real* saved = nullptr;
  Index count = 0;
  Index stride = 0;
  Real step = 0;
  Index steps = 0;
  /// 0 saves the last state only.
  Index save_every = 0;
  int substeps = 1;
  /// Steps taken by earlier launches: step n starts at `start time + (first_step + n) * step`.
  Index first_step = 0;
  /// Optional. Receives, from 1, the step of this launch that first made the state non-finite, or else 0.
  Index* failed_step = nullptr;
  /// Optional. Raised to the largest value that the corrector returns.
  Real* excursion = nullptr;

  NEURVEC_HD constexpr Index steps_per_frame() const { return save_every > 0 ? save_every : steps; }
  NEURVEC_HD constexpr Index frames() const { return steps > 0 ? (steps - 1) / steps_per_frame() + 1 : 0; }
  NEURVEC_HD constexpr bool valid() const {
    return count >= 0 && stride >= count && steps >= 0 && save_every >= 0 && substeps >= 1 &&
           (count == 0 || (initial != nullptr && (saved != nullptr || steps == 0)));
  }
};

namespace detail {

/// Hides a value from the CUDA compiler, which would otherwise keep every row's offset in registers for the
/// whole time loop.
NEURVEC_HD Index opaque(Index value) {
#if defined(__CUDA_ARCH__)
  asm volatile("" : "+l"(value));
#endif
  return value;
}

template <class Lanes, class Real, class V, int N>
NEURVEC_HD void load_rows(const Lanes& lanes, const Real* rows, Index stride, Vec<V, N>& values) {
  NEURVEC_SIZED_LOOP(N)
  for (int i = 0, n = values.size(); i < n; ++i, rows += opaque(stride)) values[i] = lanes.load(rows);
}

template <class Lanes, class Real, class V, int N>
NEURVEC_HD void store_rows(const Lanes& lanes, Real* rows, Index stride, const Vec<V, N>& values) {
  NEURVEC_SIZED_LOOP(N)
  for (int i = 0, n = values.size(); i < n; ++i, rows += opaque(stride)) lanes.store(rows, values[i]);
}

template <class Lanes, class V, int N>
NEURVEC_HD LaneMask non_finite(const Lanes& lanes, const Vec<V, N>& u) {
  V probe(0);  // stays 0 unless an infinity or a NaN is multiplied by 0
  NEURVEC_SIZED_LOOP(N)
  for (int i = 0, n = u.size(); i < n; ++i) probe = mul_add(u[i], V(0), probe);
  return lanes.nonzero(probe);
}

template <class System, class Lanes, class Real>
NEURVEC_HD typename Lanes::Value load_start_time([[maybe_unused]] const Lanes& lanes,
                                                 [[maybe_unused]] const Ensemble<Real>& ensemble) {
  using V = typename Lanes::Value;
  if constexpr (TimeDependent<System, V>) {
    return lanes.load(ensemble.initial + (input_count<System, V> - 1) * ensemble.stride);
  } else {
    return V(0);
  }
}

/// When that step of a launch begins, less the start time.
template <class Real>
NEURVEC_HD Real elapsed_before(const Ensemble<Real>& ensemble, Index step) {
  return Real(ensemble.first_step + step) * ensemble.step;
}

/// Takes some trajectories through a launch of fixed steps. `stepping` has their state: see LaneStepping.
///
/// A state that is not finite never recovers, so the time loop checks nothing. Only if a lane ends up failed
/// does the same loop run again, one step at a time and without saving, to find the step.
template <class Real, class Stepping>
NEURVEC_HD void run_time_loop(const Ensemble<Real>& ensemble, Stepping& stepping) {
  LaneMask unlocated = 0;
  do {
    const bool searching = unlocated != 0;
    const Index block = searching ? 1 : ensemble.steps_per_frame();
    stepping.load();
    unsigned frame = 0;
    for (Index done = 0; done < ensemble.steps;) {
      stepping.advance(done, smaller(done + block, ensemble.steps));
      if (searching) {
        const LaneMask found = stepping.failed() & unlocated;
        stepping.mark_failure(found, done);
        unlocated &= ~found;
        if (unlocated == 0) break;
      } else {
        stepping.save(frame++);
      }
    }
    if (searching || ensemble.failed_step == nullptr) break;
    stepping.mark_failure(~LaneMask{0}, 0);
    unlocated = stepping.failed();
  } while (unlocated != 0);
}

template <class Lanes, class Real, class V>
NEURVEC_HD void raise_excursion(const Lanes& lanes, const Ensemble<Real>& ensemble, const V& excursion) {
  if (ensemble.excursion != nullptr)
    lanes.store(ensemble.excursion, raise_to(lanes.load(ensemble.excursion), excursion));
}

/// The state of one CUDA thread or one SIMD pack in the time loop.
template <class Scheme, class System, class Real, class Lanes, class Corrector>
struct LaneStepping {
  using V = typename Lanes::Value;

  const System& system;
  const Ensemble<Real>& ensemble;
  const Lanes& lanes;
  const Corrector& corrector;
  State<System, V>& u;
  V start;
  V excursion;

  NEURVEC_HD void load() { load_rows(lanes, ensemble.initial, ensemble.stride, u); }
  /// Takes the launch's steps from `done` up to `stop`, which `done` then is.
  NEURVEC_HD void advance(Index& done, Index stop) {
    for (; done < stop; ++done) {
      [[maybe_unused]] const V distance = step<Scheme>(system, u, ensemble.step, corrector, ensemble.substeps,
                                                       start + V(elapsed_before(ensemble, done)));
      if constexpr (corrects<Corrector>) excursion = raise_to(excursion, distance);
    }
  }
  NEURVEC_HD void save(unsigned frame) const {
    store_rows(lanes, ensemble.saved + frame * (System::dimension * opaque(ensemble.stride)), ensemble.stride,
               u);
  }
  NEURVEC_HD LaneMask failed() const { return non_finite(lanes, u); }
  NEURVEC_HD void mark_failure(LaneMask which, Index at) const {
    lanes.fill(ensemble.failed_step, which, at);
  }
};

template <class Scheme, class System, class Real, class Lanes, class Corrector>
NEURVEC_HD void integrate_bound(const System& system, const Ensemble<Real>& ensemble, const Lanes& lanes,
                                const Corrector& corrector) {
  using V = typename Lanes::Value;
  State<System, V> u;
  LaneStepping<Scheme, System, Real, Lanes, Corrector> stepping{
      system, ensemble, lanes, corrector, u, load_start_time<System>(lanes, ensemble), V(0)};
  run_time_loop(ensemble, stepping);
  if constexpr (corrects<Corrector>) raise_excursion(lanes, ensemble, stepping.excursion);
}

template <class Scheme, class System, class Real, class Lanes, class Corrector>
NEURVEC_HD void integrate_lanes(const System& system, const Ensemble<Real>& ensemble, const Lanes& lanes,
                                const Corrector& corrector) {
  if constexpr (Swept<System>) {
    integrate_bound<Scheme>(bind_lanes(system, lanes, ensemble.initial, ensemble.stride), ensemble, lanes,
                            corrector);
  } else if constexpr (check_system<System, typename Lanes::Value>()) {
    integrate_bound<Scheme>(system, ensemble, lanes, corrector);
  }
}

}  // namespace detail
}  // namespace neurvec
