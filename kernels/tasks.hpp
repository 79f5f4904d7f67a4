// The per-trajectory jobs that a back end spreads over its threads: `task(system, lanes)`.
#pragma once

#include <neurvec/kernels/ensemble.hpp>

namespace neurvec::detail {

/// A task whose lanes take one trajectory after another: `Task::Lanes<System, V>(system, ...).run(share)`.
template <class Task>
concept Refilling = Task::refills;

template <class Scheme, class R, class Corrector>
struct IntegrateTask {
  using Real = R;
  static constexpr int stages = Scheme::stages;
  /// SIMD registers per state.
  static NEURVEC_HD constexpr int packs(int dimension) {
    return tuning::packs_in_flight(dimension, Scheme::stages);
  }

  Ensemble<Real> ensemble;
  Corrector corrector;

  template <class Other>
  NEURVEC_HD IntegrateTask<Scheme, R, Other> with(const Other& other) const {
    return {ensemble, other};
  }

  template <class System, class Lanes>
  NEURVEC_HD void operator()(const System& system, const Lanes& lanes) const {
    integrate_lanes<Scheme>(system, ensemble, lanes, corrector);
  }
};

/// Takes one plain step, and writes what a corrector would see. Training and the GEMM route start here.
template <class Scheme, class R>
struct FeatureTask {
  using Real = R;

  Ensemble<Real> ensemble;
  /// [feature][trajectory], with the ensemble's stride: the inputs, then the stage derivatives if wanted.
  Real* features;
  bool with_stages;

  template <class Lanes>
  struct Recorder {
    const FeatureTask& task;
    const Lanes& lanes;

    template <class V, int I, int D, int S>
    NEURVEC_HD V operator()(const Vec<V, I>& inputs, const Vec<Vec<V, D>, S>& stages,
                            Vec<V, D>& /*u*/) const {
      const Index stride = task.ensemble.stride;
      store_rows(lanes, task.features, stride, inputs);
      if (task.with_stages) {
        NEURVEC_UNROLL(S)
        for (int stage = 0; stage < S; ++stage) {
          store_rows(lanes, task.features + (I + stage * D) * stride, stride, stages[stage]);
        }
      }
      return V(0);
    }
  };

  template <class System, class Lanes>
  NEURVEC_HD void step_bound(const System& system, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    State<System, V> u;
    load_rows(lanes, ensemble.initial, ensemble.stride, u);
    const V t = load_start_time<System>(lanes, ensemble) + V(elapsed_before(ensemble, 0));
    step<Scheme>(system, u, ensemble.step, Recorder<Lanes>{*this, lanes}, ensemble.substeps, t);
    store_rows(lanes, ensemble.saved, ensemble.stride, u);
  }

  template <class System, class Lanes>
  NEURVEC_HD void operator()(const System& system, const Lanes& lanes) const {
    step_bound(bind_lanes(system, lanes, ensemble.initial, ensemble.stride), lanes);
  }
};

/// Writes `system.energy(u, t)` or `system.energy(u)` of the initial states to the first row of `saved`.
template <class R>
struct EnergyTask {
  using Real = R;

  Ensemble<Real> ensemble;

  template <class System, class Lanes>
  NEURVEC_HD void measure_bound(const System& system, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    State<System, V> u;
    load_rows(lanes, ensemble.initial, ensemble.stride, u);
    if constexpr (TimeDependent<System, V>) {
      lanes.store(ensemble.saved, system.energy(u, load_start_time<System>(lanes, ensemble)));
    } else {
      lanes.store(ensemble.saved, system.energy(u));
    }
  }

  template <class System, class Lanes>
  NEURVEC_HD void operator()(const System& system, const Lanes& lanes) const {
    measure_bound(bind_lanes(system, lanes, ensemble.initial, ensemble.stride), lanes);
  }
};

}  // namespace neurvec::detail
