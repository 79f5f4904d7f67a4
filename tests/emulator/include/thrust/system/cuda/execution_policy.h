// Stands in for Thrust's header. Its own C++ back end then runs each algorithm, on an emulated device's memory.
#pragma once

#include <neurvec/tests/emulator/algorithms.hpp>

namespace thrust::cuda {

template <class Allocator>
emulator::PolicyMaker<Allocator> par_nosync(Allocator& allocator) {
  return {allocator};
}

}  // namespace thrust::cuda
