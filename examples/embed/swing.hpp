// What the CUDA examples share: a system of our own, and a way to judge a run.
#pragma once

#include <cuda_runtime.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include <neurvec/kernels/system.hpp>

/// The equations that swing.json trains a corrector for.
struct Swing {
  static constexpr int dimension = 2;
  float gravity = 9.8F;

  template <class V>
  NEURVEC_HD void derivative(const neurvec::Vec<V, 2>& u, neurvec::Vec<V, 2>& du) const {
    du[0] = u[1];
    du[1] = -gravity * neurvec::sin(u[0]);
  }
};

inline constexpr int count = 1000;

inline void check(cudaError_t status) {
  if (status == cudaSuccess) return;
  std::printf("CUDA failed: %s\n", cudaGetErrorString(status));
  std::exit(2);
}

template <class Real>
Real* to_device(const Real* values, std::size_t size, cudaStream_t stream) {
  Real* memory = nullptr;
  check(cudaMalloc(&memory, size * sizeof(Real)));
  check(cudaMemcpyAsync(memory, values, size * sizeof(Real), cudaMemcpyHostToDevice, stream));
  return memory;
}

/// [state][trajectory]: all the angles, then all the speeds.
inline std::vector<float> initial_states() {
  std::vector<float> states(std::size_t{2} * count, 0.1F);
  for (int i = 0; i < count; ++i) states[i] = 1.5F * static_cast<float>(i) / count;
  return states;
}

/// Plain RK4 at this step loses a few percent of the energy by t = 10; corrected, it keeps it.
inline int judge(const float* device_states, cudaStream_t stream) {
  const std::vector<float> start = initial_states();
  std::vector<float> end(start.size());
  check(
      cudaMemcpyAsync(end.data(), device_states, end.size() * sizeof(float), cudaMemcpyDeviceToHost, stream));
  check(cudaStreamSynchronize(stream));
  const auto energy = [](const std::vector<float>& u, int i) {
    return u[count + i] * u[count + i] / 2 - 9.8F * std::cos(u[i]);
  };
  float drift = 0;
  for (int i = 0; i < count; ++i) drift += std::abs(energy(end, i) - energy(start, i)) / count;
  std::printf("mean energy drift %.1e\n", drift);
  return drift < 1e-3F && end != start ? 0 : 1;
}
