// The CPU's random generator: Random123's Philox, counted as cuRAND counts it.
#pragma once

#include <Random123/philox.h>

#include <neurvec/kernels/sampling.hpp>

namespace neurvec::detail {

class CpuPhilox {
 public:
  explicit CpuPhilox(const RandomKey& key)
      : counter_{{0, static_cast<unsigned>(key.stream), static_cast<unsigned>(key.index),
                  static_cast<unsigned>(key.index >> 32)}},
        key_{{static_cast<unsigned>(key.seed), static_cast<unsigned>(key.seed >> 32)}} {}

  RandomBlock next() {
    const philox4x32_ctr_t block = philox4x32(counter_, key_);
    ++counter_.v[0];
    return {{block.v[0], block.v[1], block.v[2], block.v[3]}};
  }

 private:
  philox4x32_ctr_t counter_;
  philox4x32_key_t key_;
};

}  // namespace neurvec::detail
