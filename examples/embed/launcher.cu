// Level 2: neurvec's fused kernel, on your own device pointers and stream.
#include <iterator>

#include <neurvec/kernels/cuda/integrate.cuh>

#include "swing.hpp"
#include "swing_model.hpp"

int main() {
  cudaStream_t stream = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking));
  const std::vector<float> start = initial_states();
  float* const initial = to_device(start.data(), start.size(), stream);
  float* const saved = to_device(start.data(), start.size(), stream);
  float* const weights =
      to_device(swing_model::weights<float>, std::size(swing_model::weights<float>), stream);

  const neurvec::Ensemble<float> ensemble{.initial = initial,
                                          .saved = saved,
                                          .count = count,
                                          .stride = count,
                                          .step = swing_model::step,
                                          .steps = 40,
                                          .substeps = swing_model::substeps};
  check(neurvec::cuda::integrate<swing_model::Scheme>(Swing{}, ensemble, swing_model::corrector(weights),
                                                      stream));

  const int status = judge(saved, stream);
  for (float* const memory : {initial, saved, weights}) check(cudaFree(memory));
  check(cudaStreamDestroy(stream));
  return status;
}
