// Cox and Matthews's ETDRK4, for a system whose descriptor has a spectrum.
#pragma once

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/problem/system.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

/// Only one thread at a time may use it.
template <class Real>
class Etdrk4 {
 public:
  Etdrk4(Device& device, const System& system, double step, Index capacity);

  /// `out` may be `in`. If `stages` has rows, they get the squares of the last step's four stages, which
  /// stand in for stage derivatives in a skip.
  void advance(Matrix<Real> out, Matrix<Real> in, int steps, Matrix<Real> stages = {}) const;

 private:
  Device& device_;
  FourierPlan<Real> plan_;
  Buffer<Real> symbols_;
  Buffer<Real> roots_;
  Buffer<int> radices_;
  Buffer<Real> work_;
};

}  // namespace neurvec::detail
