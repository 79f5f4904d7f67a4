// A scheme on a frozen grid: every trajectory takes the same uneven steps, with no control. Unlike an
// adaptive solver's, its error is then smooth in the inputs, so a network can learn it.
#pragma once

#include <neurvec/kernels/adaptive/stepper.hpp>
#include <neurvec/kernels/ensemble.hpp>

namespace neurvec::detail {

/// All times are less the start, and negative in a backward run.
template <class Real>
struct FrozenSteps {
  /// Where each of the ensemble's steps ends.
  const Real* ends = nullptr;
  /// Of the frames. None is past the last step's end.
  const Real* times = nullptr;
  Index frames = 0;
};

/// The caller includes the scheme's Stepper.
template <class Scheme, class R>
struct FrozenTask {
  using Real = R;
  static NEURVEC_HD constexpr int packs(int dimension) { return tuning::adaptive_packs(dimension); }

  Ensemble<Real> ensemble;
  FrozenSteps<Real> grid;

  template <class System, class Lanes>
  NEURVEC_HD void step_bound(const System& system, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    constexpr int states = System::dimension;
    Stepper<Scheme, System, V> stepper;
    State<System, V> u;
    State<System, V> slope;
    load_rows(lanes, ensemble.initial, ensemble.stride, u);
    const V start = load_start_time<System>(lanes, ensemble);
    evaluate_apart(system, u, slope, start);
    Index frame = 0;
    for (Index done = 0; done < ensemble.steps; ++done) {
      const Real from = done > 0 ? grid.ends[done - 1] : 0;
      const Real h = grid.ends[done] - from;
      const auto is_due = [&] {
        return frame < grid.frames && (grid.times[frame] - grid.ends[done]) * h <= 0;
      };
      stepper.take(system, u, slope, start + V(from), V(h));
      if (is_due()) stepper.prepare(system, u, start + V(from), V(h));
      for (; is_due(); ++frame) {
        const V share((grid.times[frame] - from) / h);
        NEURVEC_STAGE_UNROLL(states)
        for (int i = 0; i < states; ++i)
          lanes.store(ensemble.saved + (frame * states + i) * ensemble.stride,
                      stepper.interpolate(u, i, share));
      }
      NEURVEC_STAGE_UNROLL(states)
      for (int i = 0; i < states; ++i) {
        u[i] = stepper.next[i];
        slope[i] = stepper.next_slope()[i];
      }
    }
  }

  template <class System, class Lanes>
  NEURVEC_HD void operator()(const System& system, const Lanes& lanes) const {
    step_bound(bind_lanes(system, lanes, ensemble.initial, ensemble.stride), lanes);
  }
};

}  // namespace neurvec::detail
