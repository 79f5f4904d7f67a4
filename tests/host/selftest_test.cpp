#include <cmath>

#include <neurvec/host/selftest/selftest.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

TEST_CASE("every kernel agrees with the CPU back end", "[selftest]") {
  REQUIRE(&tested_device() != &cpu_device());
  for (const Probe& probe : probes()) {
    INFO(probe.name);
    CHECK(disagreement(probe, cpu_device(), tested_device()) <= probe.tolerance);
  }
}

TEST_CASE("the self-test notices a difference, and a NaN", "[selftest]") {
  for (const double planted : {1.001, std::nan("")}) {
    const Probe probe{"planted", 1e-4,
                      [&](Device& device) { return Values{1, &device == &cpu_device() ? 1 : planted}; }};
    CHECK(disagreement(probe, cpu_device(), tested_device()) > probe.tolerance);
  }
}

}  // namespace neurvec::detail
