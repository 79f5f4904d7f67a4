// Level 1, with derivatives: each thread solves for its own frequency, and for how its end depends on that.
#include <neurvec/kernels/adaptive/solve.hpp>
#include <neurvec/kernels/sensitivities.hpp>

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

/// Replaces each frequency with the derivative by it of the position at t = 2.
__global__ void differentiate(double* values) {
  const auto i = static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x);
  if (i >= count) return;
  const auto system = neurvec::with_sensitivities<1>(Oscillator{}).bind(neurvec::Vec<double, 1>{{values[i]}});
  // The position and the speed, and then their derivatives.
  neurvec::Vec<double, 4> u{{1, 0, 0, 0}};
  const neurvec::Tally<double> tally = neurvec::solve<neurvec::Tsit5>(system, u, 0, 2, {.rtol = 1e-8});
  values[i] = tally.status == neurvec::Status::finished ? u[2] : NAN;
}

int main() {
  std::vector<double> frequencies(count);
  for (int i = 0; i < count; ++i) frequencies[i] = 1 + static_cast<double>(i) / count;
  double* const values = to_device(frequencies.data(), frequencies.size(), nullptr);
  cudaLaunchConfig_t shape{};
  shape.gridDim = dim3((count + 127) / 128);
  shape.blockDim = dim3(128);
  check(cudaLaunchKernelEx(&shape, differentiate, values));

  std::vector<double> slopes(count);
  check(cudaMemcpyAsync(slopes.data(), values, count * sizeof(double), cudaMemcpyDeviceToHost, nullptr));
  check(cudaStreamSynchronize(nullptr));
  double error = 0;
  for (int i = 0; i < count; ++i) error += std::abs(slopes[i] + 2 * std::sin(2 * frequencies[i])) / count;
  std::printf("mean error %.1e\n", error);
  check(cudaFree(values));
  return error < 1e-6 ? 0 : 1;
}
