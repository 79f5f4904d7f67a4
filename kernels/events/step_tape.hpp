// The record of what trajectories have done, from which kernels/reverse takes them back.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

/// What an entry of a StepTape stands for. Those after the steps have an `index` and a `value`.
enum class TapeEntry : unsigned char {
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
  /// A pack moves whole registers, and so needs this much room past the capacity.
  static constexpr int spare_words = 16;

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

/// Copies the first `count` words of an entry for each lane, from the V that `word(i)` gives to the place
/// that the lane has on its stack, unless that is null. A pack's stacks are contiguous, and it turns a square
/// of words at a time.
template <class V, class Word>
NEURVEC_HD void write_entries(const Vec<RealOf<V>*, Math<V>::width>& places, Index stride, int count,
                              const Word& word) {
  constexpr int width = Math<V>::width;
  for (int first = 0; first < count; first += width) {
    if constexpr (width == 1) {
      if (places[0] != nullptr) places[0][first * stride] = Math<V>::lane(word(first), 0);
    } else {
      Vec<V, width> square;
      NEURVEC_UNROLL(width)
      for (int i = 0; i < width; ++i) square[i] = word(smaller(first + i, count - 1));
      transpose(square);
      NEURVEC_UNROLL(width)
      for (int lane = 0; lane < width; ++lane) {
        if (places[lane] == nullptr) continue;
        square[lane].store(places[lane] + first);
        __builtin_prefetch(places[lane] + first + 4 * count, 1);
      }
    }
  }
}

/// The other way: it calls `take(i, word)`.
template <class V, class Take>
NEURVEC_HD void read_entries(const Vec<const RealOf<V>*, Math<V>::width>& places, Index stride, int count,
                             const Take& take) {
  constexpr int width = Math<V>::width;
  for (int first = 0; first < count; first += width) {
    if constexpr (width == 1) {
      take(first, V(places[0][first * stride]));
    } else {
      Vec<V, width> square;
      NEURVEC_UNROLL(width)
      for (int lane = 0; lane < width; ++lane) {
        square[lane] = V::load(places[lane] + first);
        __builtin_prefetch(places[lane] + first - 4 * count);
      }
      transpose(square);
      NEURVEC_UNROLL(width)
      for (int i = 0; i < width; ++i) {
        if (first + i < count) take(first + i, square[i]);
      }
    }
  }
}

}  // namespace neurvec::detail
