// The record of what trajectories have done, from which kernels/reverse takes them back.
#pragma once

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// What an entry of a StepTape stands for. Those after the steps have an `index` and a `value`.
enum class Entry : unsigned char {
  /// An accepted step of an explicit scheme, or of the stiff one. Its value is its length, and its index the
  /// theta at which it is cut: negative in a run-in, which saves no frames.
  explicit_step,
  stiff_step,
  /// The start of a jump, with the modes of the steps before it.
  arrival,
  /// The instant now moves with the cause `index`: see tangents.hpp. Its value is the time of the last plan.
  retiming,
  /// An event computes its latches; and fires, with a value of 1 the first time.
  latching,
  firing,
  /// A peak's height is the present value of its function.
  peak,
  /// A dosing record sets this state; or resets all, with an index of 1 as a run-in begins; or ends a run-in.
  setting,
  reset,
  end_of_run_in
};

/// Each trajectory has a stack of entries. Every entry starts with the states, and ends with the elapsed
/// time, its value, its index and its kind. Between those, any but a step has the slopes, and the parameters
/// that change.
template <class Real>
struct StepTape {
  static constexpr int trailing_words = 4;

  /// Null if nothing is recorded.
  Real* words = nullptr;
  Index word_stride = 1;
  Index trajectory_stride = 0;
  Index capacity = 0;
  /// The words that each has used. The count goes on past the capacity.
  Real* used = nullptr;
  /// [word][trajectory], with the ensemble's stride: the states, the parameters that change, the marks of the
  /// events and the peaks, and the elapsed time, all at the end.
  Real* endings = nullptr;

  static NEURVEC_HD constexpr int step_words(int states) { return states + trailing_words; }
  static NEURVEC_HD constexpr int jump_words(int states, int changing) {
    return 2 * states + changing + trailing_words;
  }
  static NEURVEC_HD constexpr int ending_words(int states, int changing, int marks) {
    return states + changing + marks + 1;
  }
};

}  // namespace neurvec::detail
