// Level 1: a corrected step inside your own kernel.
#include <iterator>

#include <neurvec/kernels/step.hpp>

#include "swing.hpp"
#include "swing_model.hpp"

__global__ void swing_for(int steps, float* states, const float* weights) {
  const unsigned i = blockIdx.x * blockDim.x + threadIdx.x;
  if (i >= count) return;
  neurvec::Vec<float, 2> u{{states[i], states[count + i]}};
  for (int done = 0; done < steps; ++done) {
    neurvec::step<swing_model::Scheme>(Swing{}, u, swing_model::step, swing_model::corrector(weights),
                                       swing_model::substeps);
  }
  states[i] = u[0];
  states[count + i] = u[1];
}

int main() {
  const std::vector<float> start = initial_states();
  float* const states = to_device(start.data(), start.size(), nullptr);
  float* const weights =
      to_device(swing_model::weights<float>, std::size(swing_model::weights<float>), nullptr);
  cudaLaunchConfig_t shape{};
  shape.gridDim = dim3((count + 127) / 128);
  shape.blockDim = dim3(128);
  check(cudaLaunchKernelEx(&shape, swing_for, 40, states, weights));
  const int status = judge(states, nullptr);
  check(cudaFree(states));
  check(cudaFree(weights));
  return status;
}
