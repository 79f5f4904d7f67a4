// How much of the workspace in kernels/cuda/workspace.cuh a thread needs.
#pragma once

#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {

/// The arrays of all the states that a kernel has beside its stages. A fixed step has the state, a point, the
/// update and the inputs, and a corrector two more. An adaptive step has up to 4 further stages, 7 terms, 2
/// points, the integrator state's 3, the weights and a frame.
inline constexpr int plain_arrays = 4;
inline constexpr int corrected_arrays = 6;
inline constexpr int stepper_arrays = 18;

/// The numbers that a thread needs for that many arrays and for the system's own; 0 if they suit its frame.
constexpr Index words_to_spill(int arrays, int states, Index system_words, int word_bytes) {
  const Index words = Index{arrays} * states + system_words + 2;
  return words * word_bytes > tuning::max_frame_bytes ? words : 0;
}

}  // namespace neurvec::detail
