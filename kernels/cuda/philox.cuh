// The GPU's random generator: cuRAND's Philox.
#pragma once

#include <curand_kernel.h>

#include <neurvec/kernels/sampling.hpp>

namespace neurvec::detail {

class GpuPhilox {
 public:
  __device__ explicit GpuPhilox(const RandomKey& key) {
    // cuRAND's offset counts words, four to a block, so this puts the stream in the counter's second word.
    curand_init(key.seed, static_cast<unsigned long long>(key.index),
                static_cast<unsigned long long>(key.stream) << 34, &state_);
  }

  __device__ RandomBlock next() {
    const uint4 block = curand4(&state_);
    return {{block.x, block.y, block.z, block.w}};
  }

 private:
  curandStatePhilox4_32_10_t state_;
};

}  // namespace neurvec::detail
