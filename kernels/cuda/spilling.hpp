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
/// A reverse step has up to three adjoints for each stage, and this many more arrays.
inline constexpr int reverse_arrays = 32;

/// The numbers that a thread needs for that many arrays and for the system's own.
constexpr Index thread_words(int arrays, int states, Index system_words) {
  return Index{arrays} * states + system_words + 2;
}

}  // namespace neurvec::detail
