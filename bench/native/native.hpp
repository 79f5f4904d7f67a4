// The parts of the benchmark that are compiled for the same instruction set as the CPU back end:
// Boost.odeint, and a loop of nothing but multiply-adds.
#pragma once

#include <string>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// Its adaptive steps cannot differ between lanes, so only fixed ones are packed.
enum class OdeintMethod : unsigned char {
  rk4,
  fehlberg78,
  adaptive_dopri5,
  adaptive_fehlberg78,
  packed_rk4,
  packed_fehlberg78
};

struct OdeintRun {
  /// A built-in system's name, or "equations" for the Lorenz ensemble, whose last input is rho.
  std::string system;
  const double* coefficients;
  Precision precision;
  OdeintMethod method;
  /// The number of steps, or the tolerance of an adaptive method.
  double setting;
  double duration;
  int threads;
  Matrix<const double> inputs;
  Matrix<double> ends;
};

struct Native {
  void (*odeint)(const OdeintRun& run);
  /// Per second, on the calling thread, in float32.
  double (*multiply_adds)();
};

inline Native load_native(const Device& cpu) {
  const bool wide = cpu.facts().description.find("AVX-512") != std::string::npos;
  const std::string module = wide ? "bench_avx512" : "bench_avx2";
  return {module_function<void (*)(const OdeintRun&)>(module, "neurvec_odeint"),
          module_function<double (*)()>(module, "neurvec_multiply_adds")};
}

}  // namespace neurvec::detail
