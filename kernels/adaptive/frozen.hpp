// A scheme on a frozen grid: every trajectory takes the same uneven steps, with no control. Unlike an
// adaptive solver's, its error is then smooth in the inputs, so a network can learn it.
#pragma once

#include <neurvec/kernels/adaptive/stepper.hpp>
#include <neurvec/kernels/ensemble.hpp>
#include <neurvec/kernels/team.hpp>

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

/// Some lanes on the grid. The caller includes the scheme's Stepper.
template <class Scheme, class System, class Lanes, class V = typename Lanes::Value>
struct FrozenPack {
  const System& system;
  Lanes lanes;
  Stepper<Scheme, System, V> stepper;
  State<System, V> u;
  State<System, V> slope;
  V start;
  /// Where the step begins, less the start; its length; and theta of the frame that is due.
  ScalarOf<V> from;
  ScalarOf<V> h;
  ScalarOf<V> share;

  NEURVEC_HD FrozenPack(const System& bound, const Lanes& columns) : system(bound), lanes(columns) {}

  /// A frame goes to `stepper.point`, which is free by then.
  NEURVEC_HD void run(Phase phase) {
    if (phase == Phase::attempt) stepper.take(system, u, slope, start + V(from), V(h));
    if (phase == Phase::prepare) stepper.prepare(system, u, start + V(from), V(h));
    if (phase != Phase::interpolate && phase != Phase::conclude) return;
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = u.size(); i < n; ++i) {
      if (phase == Phase::interpolate) {
        stepper.point[i] = dense_value(stepper, u, i, V(share));
      } else {
        u[i] = stepper.next[i];
        slope[i] = stepper.next_slope()[i];
      }
    }
  }
};

/// For a team of FrozenPack, each with its `start`.
template <class Team, class Real>
NEURVEC_HD void run_frozen(Team& team, const Ensemble<Real>& ensemble, const FrozenSteps<Real>& grid) {
  const Packs all = team.all();
  team.each(all, [&](auto& pack) {
    load_rows(pack.lanes, ensemble.initial, ensemble.stride, pack.u);
    evaluate_apart(pack.system, pack.u, pack.slope, pack.start);
  });
  Index frame = 0;
  for (Index done = 0; done < ensemble.steps; ++done) {
    const Real from = done > 0 ? grid.ends[done - 1] : 0;
    const Real h = grid.ends[done] - from;
    const auto is_due = [&] { return frame < grid.frames && (grid.times[frame] - grid.ends[done]) * h <= 0; };
    team.each(all, [&](auto& pack) {
      pack.from = from;
      pack.h = h;
    });
    team.run(Phase::attempt, all);
    if (is_due()) team.run(Phase::prepare, all);
    for (; is_due(); ++frame) {
      team.each(all, [&](auto& pack) { pack.share = (grid.times[frame] - from) / h; });
      team.run(Phase::interpolate, all);
      team.each(all, [&](auto& pack) {
        store_rows(pack.lanes, ensemble.saved + frame * pack.u.size() * ensemble.stride, ensemble.stride,
                   pack.stepper.point);
      });
    }
    team.run(Phase::conclude, all);
  }
}

template <class Scheme, class R>
struct FrozenTask {
  using Real = R;

  Ensemble<Real> ensemble;
  FrozenSteps<Real> grid;

  template <class System, class Lanes>
  NEURVEC_HD void run(FrozenPack<Scheme, System, Lanes>& pack) const {
    pack.start = load_start_time<System>(pack.lanes, ensemble);
    Solo<FrozenPack<Scheme, System, Lanes>> team{pack};
    run_frozen(team, ensemble, grid);
  }

  template <class System, class Lanes>
  NEURVEC_HD void step_bound(const System& system, const Lanes& lanes) const {
    FrozenPack<Scheme, System, Lanes> pack(system, lanes);
    run(pack);
  }

  template <class System, class Lanes>
  NEURVEC_HD void operator()(const System& system, const Lanes& lanes) const {
    step_bound(bind_lanes(system, lanes, ensemble.initial, ensemble.stride), lanes);
  }
};

}  // namespace neurvec::detail
