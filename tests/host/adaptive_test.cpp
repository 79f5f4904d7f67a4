// Adaptive runs on a device. Few systems serve many cases, since the emulator takes long to compile each.
#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

/// From x = 1, x is cos t at any rate. y is y0 / (1 - y0 t).
Config follower() {
  return parse_config(R"j({"system": {"states": ["x", "y"], "parameters": {"rate": {"uniform": [1, 2]}},
      "equations": {"x": "-rate*(x - cos(t)) - sin(t)", "y": "y^2"}}})j");
}

/// [input][trajectory]. Every seventh is stiff, and every eleventh blows up at t = 2.
Values follower_inputs(Index first, Index count) {
  Values inputs(4 * count);
  for (Index i = 0; i < count; ++i) {
    inputs[i] = 1;
    inputs[count + i] = (first + i) % 11 == 5 ? 0.5 : -0.1 * static_cast<double>(first + i);
    inputs[2 * count + i] = (first + i) % 7 == 3 ? 1e7 : 0.5;
  }
  return inputs;
}

Timeline saving_at(const Values& times, const Method& method) {
  return run_timeline({.duration = std::abs(times.back()), .backward = times.back() < 0, .times = times},
                      method);
}

bool same_bits(double a, double b) {
  return bit_cast<Index>(a) == bit_cast<Index>(b);
}

}  // namespace

TEST_CASE("auto is right for calm, stiff and failing trajectories side by side", "[adaptive]") {
  const Dynamics dynamics(tested_device(), follower().system);
  constexpr Index count = 23;
  const Values inputs = follower_inputs(0, count);
  const Values times = {0.25, 1, 1.001, 2.5, 4};
  for (const auto& [precision, rtol] :
       {std::pair{Precision::float64, 1e-8}, std::pair{Precision::float32, 1e-4}}) {
    const Method method = Method::automatic(rtol);
    const Trace result = trace(dynamics, {method}, precision, saving_at(times, method), inputs);
    REQUIRE(result.failures.size() == 2);
    for (const Failure& failure : result.failures) {
      CHECK(failure.trajectory % 11 == 5);
      CHECK(std::abs(failure.time - 2) < 100 * rtol);
    }
    CHECK(result.steps.stiff_trajectories == 3);
    CHECK(result.steps.accepted < 300 * count);
    for (Index i = 0; i < count * std::ssize(times); ++i) {
      const double t = times[i / count];
      const double y0 = inputs[count + i % count];
      const Values got = {result.frame(i / count)[0][i % count], result.frame(i / count)[1][i % count]};
      if (y0 * t < 1) {
        CHECK(max_difference(got, {std::cos(t), y0 / (1 - y0 * t)}) < 30 * rtol);
      } else {
        CHECK((std::isnan(got[0]) && std::isnan(got[1])));
      }
    }
  }
}

TEST_CASE("a trajectory's bits do not depend on its neighbours, its windows or its saves", "[adaptive]") {
  const Dynamics dynamics(tested_device(), follower().system);
  const Method method = Method::automatic(1e-6);
  const Timeline timeline = saving_at({0, 0.5, 0.501, 0.502, 1.5, 3}, method);
  constexpr Index count = 19;
  const Trace together = trace(dynamics, {method}, Precision::float64, timeline, follower_inputs(0, count));
  for (const Index i : {0, 3, 5, 18}) {
    const Buffer<double> inputs(tested_device(), follower_inputs(i, 1), 4);
    const auto alone = make_propagator<double>(dynamics, {method}, timeline, 1, 1);
    for (alone->start(inputs.view()); !alone->done();) {
      const Matrix<const double> expected = together.frame(alone->frames_done());
      const Values frame = download(tested_device(), alone->next());
      CHECK((same_bits(frame[0], expected[0][i]) && same_bits(frame[1], expected[1][i])));
    }
    const Trace unsaved =
        trace(dynamics, {method}, Precision::float64, saving_at({3}, method), follower_inputs(i, 1));
    CHECK(same_bits(unsaved.last()[0][0], together.last()[0][i]));
    CHECK(unsaved.steps.accepted == alone->steps().accepted);
    CHECK(unsaved.steps.rejected == alone->steps().rejected);
  }
}

TEST_CASE("max_step and max_steps hold", "[adaptive]") {
  const Dynamics dynamics(tested_device(), follower().system);
  const Method short_steps{.scheme = Scheme::dop853, .rtol = 1e-6, .max_step = 0.01, .max_steps = 150};
  const Trace result =
      trace(dynamics, {short_steps}, Precision::float64, saving_at({-1}, short_steps), follower_inputs(0, 4));
  REQUIRE(result.failures.size() == 1);
  CHECK(result.failures[0].trajectory == 3);
  CHECK(result.failures[0].cause == Status::out_of_steps);
  CHECK(result.steps.accepted + result.steps.rejected >= 3 * 100 + 150);
  CHECK(std::abs(result.last()[0][0] - std::cos(1)) < 1e-12);
}

TEST_CASE("a stiff lattice too large for straight code decays as its slowest mode does", "[adaptive]") {
  constexpr int cells = 180;
  const double angle = std::acos(-1.0) / (cells + 1);
  Json system;
  Values inputs;
  for (int i = 1; i <= cells; ++i) {
    const auto cell = [&](int index) {
      return index >= 1 && index <= cells ? fmt::format("u{}", index) : "0";
    };
    system["states"].push_back(cell(i));
    system["equations"][cell(i)] = fmt::format("1e4*({} - 2*{} + {})", cell(i - 1), cell(i), cell(i + 1));
    inputs.push_back(std::sin(i * angle) + 0.1 * std::sin(90 * i * angle));
  }
  const Method method{.scheme = Scheme::rodas5p, .rtol = 1e-6};
  const Trace result = trace(Dynamics(tested_device(), read_config({{"system", system}}).system), {method},
                             Precision::float64, saving_at({0.5}, method), inputs);
  Values exact;
  for (int i = 1; i <= cells; ++i)
    exact.push_back(std::sin(i * angle) * std::exp(1e4 * (std::cos(angle) - 1)));
  CHECK(max_difference(result.values, exact) < 1e-6);
  CHECK(result.steps.accepted < 200);
}

}  // namespace neurvec::detail
