// What an adaptive run is asked for, and what it says of each trajectory.
#pragma once

#include <neurvec/kernels/types.hpp>

namespace neurvec {

/// A step is kept if its error, in units of `atol + rtol |u|`, has a root mean square over the states of at
/// most 1.
template <class Real>
struct Control {
  Real rtol = Real(1e-6);
  /// 0 takes each state's from that state's own size on the trajectory, whatever its units.
  Real atol = 0;
  /// Optional: one for each state, in place of `atol`, in the memory that the kernel runs in.
  const Real* state_atols = nullptr;
  /// Lengths, whichever way time runs. 0 leaves them to the driver.
  Real first_step = 0;
  Real max_step = 0;
  /// Accepted and rejected together.
  Index max_steps = 1000000;

  NEURVEC_HD constexpr bool valid() const {
    return rtol > 0 && rtol < 1 && atol >= 0 && first_step >= 0 && max_step >= 0 && max_steps >= 1;
  }
};

enum class Status : unsigned char {
  running,
  /// Running, and handed over to the stiff scheme.
  stiff,
  finished,
  /// However short the step, the equations gave an infinity or a NaN.
  not_finite,
  /// The step fell below what time can resolve, as it does where a solution blows up.
  step_vanished,
  out_of_steps,
  /// Events came ever faster, as a bouncing ball's do when it comes to rest.
  piled_up,
  /// It was to reach a steady state, and does these instead.
  oscillates,
  grows
};

template <class Real>
struct Tally {
  Status status = Status::running;
  /// The time that it has reached, less the start.
  Real elapsed = 0;
  Index accepted = 0;
  Index rejected = 0;
  /// Those of the accepted steps that a stiff scheme took.
  Index stiff_steps = 0;
  /// Frames that have been written.
  Index saved = 0;
  /// Summed over an ensemble, the steps that SIMD lanes spent with no trajectory. Unlike everything else
  /// here, it depends on how the work was shared out.
  Index idle = 0;

  NEURVEC_HD constexpr bool failed() const { return status > Status::finished; }
};

}  // namespace neurvec
