// Level 2, with parameters of its own for each trajectory and no corrector. A bare nvcc line builds it.
#include <neurvec/kernels/cuda/integrate.cuh>
#include <neurvec/kernels/parameters.hpp>

#include "swing.hpp"

/// p[0] is the frequency.
struct Oscillator {
  static constexpr int dimension = 2;

  template <class V>
  NEURVEC_HD void derivative(const neurvec::Vec<V, 2>& u, neurvec::Vec<V, 2>& du,
                             const neurvec::Vec<V, 1>& p) const {
    du[0] = u[1];
    du[1] = -p[0] * p[0] * u[0];
  }
};

int main() {
  cudaStream_t stream = nullptr;
  check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking));
  // A row of positions, a row of speeds, and then a row of frequencies.
  std::vector<float> inputs(std::size_t{3} * count);
  float* const frequencies = inputs.data() + std::size_t{2} * count;
  for (int i = 0; i < count; ++i) {
    inputs[i] = 1;
    frequencies[i] = 1 + static_cast<float>(i) / count;
  }
  float* const initial = to_device(inputs.data(), inputs.size(), stream);
  float* const saved = to_device(inputs.data(), std::size_t{2} * count, stream);

  const neurvec::Ensemble<float> ensemble{
      .initial = initial, .saved = saved, .count = count, .stride = count, .step = 0.05F, .steps = 40};
  check(neurvec::cuda::integrate<neurvec::Rk4>(neurvec::with_parameters<1>(Oscillator{}), ensemble, stream));

  std::vector<float> positions(count);
  check(cudaMemcpyAsync(positions.data(), saved, count * sizeof(float), cudaMemcpyDeviceToHost, stream));
  check(cudaStreamSynchronize(stream));
  float error = 0;
  for (int i = 0; i < count; ++i) error += std::abs(positions[i] - std::cos(2 * frequencies[i])) / count;
  std::printf("mean error %.1e\n", error);
  for (float* const memory : {initial, saved}) check(cudaFree(memory));
  check(cudaStreamDestroy(stream));
  return error < 1e-5F ? 0 : 1;
}
