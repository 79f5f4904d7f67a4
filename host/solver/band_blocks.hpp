// A banded skip on a device, in the blocks that its operation takes.
#pragma once

#include <neurvec/host/backend/device.hpp>
#include <neurvec/nn/detail/buffer.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {

template <class Real>
class BandBlocks {
 public:
  /// Of the network's band. It leaves out the terms that this precision would round away.
  BandBlocks(Device& device, const Network& network);

  /// out = base + band(in).
  void add(Matrix<Real> out, Matrix<Real> base, Matrix<Real> in) const;

 private:
  Device& device_;
  Buffer<int> states_;
  Buffer<Real> biases_;
  Buffer<int> starts_;
  Buffer<int> inputs_;
  Buffer<Real> weights_;
};

}  // namespace neurvec::detail
