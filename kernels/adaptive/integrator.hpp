// An integrator advances the trajectories in a pack of lanes by one step, and evaluates what they save. This
// one serves smooth systems; kernels/events/integrator.hpp has the one for systems with events, switches or
// summaries.
#pragma once

#include <neurvec/kernels/adaptive/driver.hpp>
#include <neurvec/kernels/adaptive/ensemble.hpp>

namespace neurvec::detail {

/// A system bound to its lanes' varying parameters, which change as trajectories come and go.
template <class System, class V>
struct Binding {
  using Bound = System;
  NEURVEC_HD void update(const System& /*system*/) {}
  NEURVEC_HD const Bound& of(const System* system) const { return *system; }
};

template <Swept System, class V>
struct Binding<System, V> {
  Vec<V, System::varying> parameters;
  static const System& unbound();  // only its type is used
  using Bound = decltype(unbound().bind(parameters));
  Bound bound;

  NEURVEC_SELDOM void update(const System& system) { bound = system.bind(parameters); }
  NEURVEC_HD const Bound& of(const System* /*system*/) const { return bound; }
};

/// These two copy one lane of a flat array of V from, and to, the same array of numbers.
template <class V, class Packs, class Numbers>
NEURVEC_HD void load_lane(Packs& packs, int lane, const Numbers& numbers) {
  if constexpr (requires { packs = numbers; }) {
    packs = numbers;
  } else if constexpr (Math<V>::width == 1) {
    convert_lane(packs, numbers);
  } else {
    for (int i = 0; i < static_cast<int>(sizeof(Packs) / sizeof(V)); ++i)
      Math<V>::set_lane(reinterpret_cast<V*>(&packs)[i], lane,
                        reinterpret_cast<const RealOf<V>*>(&numbers)[i]);
  }
}

template <class V, class Packs, class Numbers>
NEURVEC_HD void store_lane(const Packs& packs, int lane, Numbers& numbers) {
  if constexpr (requires { numbers = packs; }) {
    numbers = packs;
  } else if constexpr (Math<V>::width == 1) {
    convert_lane(numbers, packs);
  } else {
    for (int i = 0; i < static_cast<int>(sizeof(Packs) / sizeof(V)); ++i)
      reinterpret_cast<RealOf<V>*>(&numbers)[i] = Math<V>::lane(reinterpret_cast<const V*>(&packs)[i], lane);
  }
}

/// One trajectory's column of an array that is laid out [row][trajectory].
template <class Number>
struct Column {
  Number* first;
  Index stride;

  NEURVEC_HD Number& operator[](int row) const { return first[row * stride]; }
};

template <class Scheme, class System, class V>
class Integrator {
 public:
  using Real = RealOf<V>;
  using Bound = typename Binding<System, V>::Bound;
  /// The values in a frame.
  static constexpr int outputs = System::dimension;
  /// What a trajectory keeps between launches.
  using Record = IntegratorState<Real, outputs>;

  Driver<Scheme, Bound, V> driver;

  NEURVEC_HD Integrator(const System& system, const Rules<Real>& rules, const LaunchWindow<Real>& /*window*/)
      : system_(system), rules_(rules) {}

  NEURVEC_HD const Rules<Real>& rules() const { return rules_; }

  NEURVEC_HD void load_states(int lane, Column<const Real> inputs) {
    NEURVEC_STAGE_UNROLL(outputs)
    for (int i = 0; i < outputs; ++i) M::set_lane(driver.state.u[i], lane, inputs[i]);
  }
  /// Takes effect with `bind`.
  NEURVEC_HD void load_parameters(int lane, [[maybe_unused]] Column<const Real> inputs) {
    if constexpr (Swept<System>) {
      NEURVEC_UNROLL(System::varying)
      for (int i = 0; i < System::varying; ++i)
        M::set_lane(binding_.parameters[i], lane, inputs[outputs + i]);
    }
    if constexpr (TimeDependent<Bound, V>) {
      M::set_lane(driver.start, lane, inputs[input_count<Bound, V> - 1]);
    } else {
      M::set_lane(driver.start, lane, 0);
    }
  }
  NEURVEC_HD void bind() { binding_.update(system_); }
  NEURVEC_HD void load(int lane, const Record& record) { load_lane<V>(driver.state, lane, record); }
  NEURVEC_HD void store(int lane, Record& record) const { store_lane<V>(driver.state, lane, record); }

  /// Initialises every lane, from the states and parameters that were loaded.
  NEURVEC_HD void begin() {
    bind();
    driver.begin(binding_.of(&system_), rules_);
  }
  NEURVEC_HD Status first_status(int /*lane*/) const {
    return rules_.span > 0 ? Status::running : Status::finished;
  }

  NEURVEC_HD void try_step(LaneMask /*busy*/) {
    driver.try_step(binding_.of(&system_), rules_, V(rules_.span));
  }
  /// The frames up to this elapsed time belong to the step that was tried.
  NEURVEC_HD const V& horizon() const { return driver.step_end; }
  /// Must come before `frame_at`.
  NEURVEC_HD void prepare_frames() { driver.prepare_interpolant(binding_.of(&system_), rules_); }
  NEURVEC_HD void frame_at(const V& elapsed, Vec<V, outputs>& values) const {
    const V share = driver.share_at(elapsed);
    NEURVEC_STAGE_UNROLL(outputs)
    for (int i = 0; i < outputs; ++i) values[i] = driver.interpolate(i, share);
  }
  NEURVEC_HD void conclude() { driver.conclude(rules_); }
  NEURVEC_HD LaneMask stopping() const { return driver.stopping(rules_); }
  NEURVEC_HD Status status(int lane) const { return driver.status(rules_, lane); }

  /// `evaluate_outputs` computes every lane's outputs and summaries at its current state, and `store_outputs`
  /// stores one lane's. A smooth system saves only its states.
  NEURVEC_HD void evaluate_outputs() {}
  NEURVEC_HD void store_outputs(int /*lane*/, Index /*trajectory*/, Index /*stride*/, bool /*failed*/,
                                Record& /*record*/) const {}
  static NEURVEC_HD Real output(const Record& record, int i) { return record.u[i]; }

 private:
  using M = Math<V>;

  const System& system_;
  Rules<Real> rules_;
  Binding<System, V> binding_;
};

}  // namespace neurvec::detail
