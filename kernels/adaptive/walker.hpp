// A walker takes the trajectories in a pack of lanes one step on, and says what they save. This one serves
// smooth systems; kernels/hybrid/walker.hpp has the one for systems with events, switches or summaries.
#pragma once

#include <neurvec/kernels/adaptive/driver.hpp>
#include <neurvec/kernels/adaptive/ensemble.hpp>

namespace neurvec::detail {

/// The system as lanes see it whose varying parameters change as trajectories come and go.
template <class System, class V>
struct Binding {
  using Bound = System;
  NEURVEC_HD void update(const System& /*system*/) {}
  NEURVEC_HD const Bound& of(const System* system) const { return *system; }
};

template <Swept System, class V>
struct Binding<System, V> {
  Vec<V, System::varying> parameters;
  using Bound = decltype(static_cast<const System*>(nullptr)->bind(parameters));
  Bound bound;

  NEURVEC_SELDOM void update(const System& system) { bound = system.bind(parameters); }
  NEURVEC_HD const Bound& of(const System* /*system*/) const { return bound; }
};

/// These two copy one lane of a plain run of V from, and to, the same run of numbers.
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
class Walker {
 public:
  using Real = RealOf<V>;
  using Bound = typename Binding<System, V>::Bound;
  /// The values in a frame.
  static constexpr int outputs = System::dimension;
  /// What a trajectory keeps between launches.
  using Record = Course<Real, outputs>;

  Driver<Scheme, Bound, V> driver;

  NEURVEC_HD Walker(const System& system, const Rules<Real>& rules, const Leg<Real>& /*leg*/)
      : system_(system), rules_(rules) {}

  NEURVEC_HD const Rules<Real>& rules() const { return rules_; }

  NEURVEC_HD void load_states(int lane, Column<const Real> inputs) {
    NEURVEC_STAGE_UNROLL(outputs)
    for (int i = 0; i < outputs; ++i) M::set_lane(driver.course.u[i], lane, inputs[i]);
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
  NEURVEC_HD void load(int lane, const Record& record) { load_lane<V>(driver.course, lane, record); }
  NEURVEC_HD void store(int lane, Record& record) const { store_lane<V>(driver.course, lane, record); }

  /// Of lanes that have their states and parameters.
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
  NEURVEC_HD const V& horizon() const { return driver.reach; }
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

  /// `take_stock` works out what the lanes would save where they stand, and `hand_in` keeps that for one.
  NEURVEC_HD void take_stock() {}
  NEURVEC_HD void hand_in(int /*lane*/, Index /*trajectory*/, Index /*stride*/, bool /*failed*/,
                          Record& /*record*/) const {}
  static NEURVEC_HD Real output(const Record& record, int i) { return record.u[i]; }

 private:
  using M = Math<V>;

  const System& system_;
  Rules<Real> rules_;
  Binding<System, V> binding_;
};

}  // namespace neurvec::detail
