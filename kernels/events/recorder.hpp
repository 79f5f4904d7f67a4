// Writes the entries of a StepTape.
#pragma once

#include <neurvec/kernels/events/event_state.hpp>
#include <neurvec/kernels/events/step_tape.hpp>

namespace neurvec::detail {

/// Like StepReader, it is a base of its `Owner`.
template <class Owner, class V>
class Recorder {
 public:
  using Real = RealOf<V>;

  NEURVEC_HD bool is_recording() const { return tape_.words != nullptr; }

  /// In the lanes that accept it, before the state advances.
  NEURVEC_SELDOM void record_step(const V& end) {
    const auto& driver = owner().driver;
    const auto kind =
        Real(static_cast<int>(driver.stepper.stiff ? TapeEntry::stiff_step : TapeEntry::explicit_step));
    const int states = owner().primal_states();
    const int words = tape_.step_words(states);
    const Vec<V, StepTape<Real>::trailing_words> trailing{
        {driver.state.elapsed + driver.state.compensation, driver.length,
         end * mul_add(owner().outside_run_in(V(1)), V(2), V(-1)), V(kind)}};
    const LaneMask accepted = M::lanes_less(driver.error, V(1));
    Vec<Real*, M::width> places;
    NEURVEC_UNROLL(M::width)
    for (int lane = 0; lane < M::width; ++lane)
      places[lane] = (accepted >> lane & 1) != 0 ? reserve(lane, words) : nullptr;
    write_entries<V>(places, tape_.word_stride, words,
                     [&](int i) { return i < states ? driver.state.u[i] : trailing[i - states]; });
  }

  template <class Values>
  NEURVEC_SELDOM void record(TapeEntry kind, const V& lanes, const V& index, const V& value,
                             const Values& slope) {
    const auto& state = owner().driver.state;
    const auto& parameters = owner().parameters();
    const int states = owner().primal_states();
    const int words = tape_.jump_words(states, parameters.size() - owner().first_changing());
    for (int lane = 0; lane < M::width; ++lane) {
      Real* word = M::lane(lanes, lane) != 0 ? reserve(lane, words) : nullptr;
      if (word == nullptr) continue;
      for (int i = 0; i < states; ++i) push(word, M::lane(state.u[i], lane));
      for (int i = 0; i < states; ++i) push(word, M::lane(slope[i], lane));
      for (int i = owner().first_changing(); i < parameters.size(); ++i)
        push(word, M::lane(parameters[i], lane));
      push(word, M::lane(state.elapsed, lane), M::lane(value, lane), M::lane(index, lane),
           Real(static_cast<int>(kind)));
    }
  }

  NEURVEC_SELDOM void record_ending(int lane, Index trajectory, Index stride) {
    Real* word = tape_.endings + trajectory;
    const auto put = [&](const V& value) {
      *word = M::lane(value, lane);
      word += stride;
    };
    for (int i = 0; i < owner().primal_states(); ++i) put(owner().driver.state.u[i]);
    for (int i = owner().first_changing(); i < owner().parameters().size(); ++i) put(owner().parameters()[i]);
    for (int i = 0; i < owner().primal_marks(); ++i) put(owner().event_state().marks[i]);
    put(owner().driver.state.elapsed);
  }

 private:
  friend Owner;
  template <class, class, class>
  friend class Tangents;
  NEURVEC_HD explicit Recorder(const StepTape<Real>& tape) : tape_(tape) {}

  using M = Math<V>;

  NEURVEC_HD Owner& owner() { return static_cast<Owner&>(*this); }

  /// Null if the lane holds no trajectory, or that has no room.
  NEURVEC_HD Real* reserve(int lane, int words) {
    const Index trajectory = owner().trajectory(lane);
    if (trajectory < 0) return nullptr;
    const auto place = Index(tape_.used[trajectory]);
    tape_.used[trajectory] = Real(place + words);
    if (place + words > tape_.capacity) return nullptr;
    return tape_.words + trajectory * tape_.trajectory_stride + place * tape_.word_stride;
  }

  template <class... Number>
  NEURVEC_HD void push(Real*& word, Number... numbers) const {
    ((*word = numbers, word += tape_.word_stride), ...);
  }

  StepTape<Real> tape_;
};

}  // namespace neurvec::detail
