#include <cmath>

#include <neurvec/host/accuracy/error_norm.hpp>
#include <neurvec/host/accuracy/reference.hpp>
#include <neurvec/host/accuracy/rtol_search.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

TEST_CASE("the relative error is in units of each output's size, however small, and fails on NaN", "[tune]") {
  // Two outputs of two trajectories, whose sizes are 5 and 1e-200.
  const Trace truth{
      .frames = 1, .states = 2, .trajectories = 2, .values = {1, 7, 1e-200, -1e-200}, .failures = {}};
  Trace result = truth;
  result.values = {1.5, 7, 1e-200, -0.8e-200};
  CHECK(std::abs(relative_error(result, truth) - std::sqrt((0.01 + 0.04) / 4)) < 1e-15);
  const ErrorNorm norm({.relative = 0.1}, output_sizes(truth), truth, {.frames = true});
  CHECK(max_difference(norm.scaled_errors(result, truth, false), {0.5, 2}) < 1e-14);
  result.values[0] = std::nan("");
  CHECK(relative_error(result, truth) == infinity);
  CHECK(relative_error(result, result) == infinity);
  CHECK(norm.bound(result, truth, 2) == infinity);
}

TEST_CASE("the search finds the loosest rtol that passes, or else the most accurate", "[tune]") {
  for (const double power : {0.5, 1.0, 2.0}) {
    const auto squared_error = [&](double rtol) { return std::pow(rtol / 3e-9, 2 * power); };
    const double found = RtolSearch{.limit = 1, .precision = Precision::float64}.run(squared_error);
    CHECK((found <= 3e-9 && found * 1.15 > 3e-9));
  }
  const RtolSearch search{.limit = 1e-30, .precision = Precision::float32};
  CHECK(search.run([](double rtol) { return rtol; }) == least_rtol(Precision::float32));
  CHECK(search.run([](double /*rtol*/) { return 0.0; }) == search.loosest);
  CHECK(search.run([](double rtol) { return rtol > 1e-4 ? std::nan("") : 0; }) <= 1e-4);
}

TEST_CASE("the reference is far within the tolerance, or says why there is none", "[tune]") {
  // x is x0 / (1 - x0 t), and (y, z) turns at unit speed.
  const Config config = parse_config(R"({"system": {"states": ["x", "y", "z"],
      "equations": {"x": "x^2", "y": "-z", "z": "y"}}})");
  const Dynamics dynamics(cpu_device(), config.system);
  const Timeline timeline = sampled_timeline(0, 8, 1, 8);
  const auto reference_for = [&](const Method& first, double mse, double x0) {
    return ReferenceSearch{.tolerance = {.mse = mse}, .first = first, .factor = 30}.run(dynamics, timeline,
                                                                                        {x0, 1, 0});
  };
  // A step of 1 makes x blow up from -30, as does one of 0.5.
  for (const Method& first : {Method::automatic(1e-3), Method{Scheme::rk4, 1}}) {
    const Reference reference = reference_for(first, 1e-12, -30);
    CHECK(reference.obstacle.empty());
    for (const Method& method : {reference.sufficient, reference.tightest}) {
      const Values end = accurate_trace(dynamics, method, timeline, {-30, 1, 0}).values;
      CHECK(max_difference({end.end() - 3, end.end()}, {-30.0 / 241, std::cos(8.0), std::sin(8.0)}) < 1e-7);
    }
    CHECK_THAT(reference_for(first, 1e-12, 1).obstacle, containing("blow up"));
    CHECK_THAT(reference_for(first, 1e-40, -1).obstacle, containing("below float64 rounding"));
  }
}

}  // namespace neurvec::detail
