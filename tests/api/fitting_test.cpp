// Objective, and the methods of Context that take one.
#include <cmath>
#include <numbers>

#include <neurvec/host/neurvec.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

constexpr const char* halving = R"({
  "system": {"states": ["x"], "parameters": {"k": 1}, "equations": {"x": "-k*x"}},
  "initial": {"x": 1},
  "fit": {"data": {"time": [1], "x": [0.5]}, "estimate": {"k": [0, 5]}, "observables": {"x": {"noise": 0.01}}}
})";

}  // namespace

TEST_CASE("an objective gives each set its value, gradient and Gauss-Newton matrix", "[context]") {
  const Objective objective(Configuration::from_json(halving));
  REQUIRE(objective.parameters().size() == 1);
  CHECK(objective.parameters()[0].nominal == 1);
  const Values rates = {0.5, 1, 2};
  const ObjectiveReport report =
      Context({.device = "cpu"}).evaluate_objective(objective, {.x = rates, .gauss_newton = true});
  for (std::size_t set = 0; set < rates.size(); ++set) {
    const double slope = -100 * std::exp(-rates[set]);
    const double residual = -slope - 50;
    CHECK(std::abs(report.values.at(set) - residual * residual / 2 -
                   std::log(0.01 * std::sqrt(2 * std::numbers::pi))) < 1e-4);
    CHECK(std::abs(report.gradients.at(set) / (residual * slope) - 1) < 1e-6);
    CHECK(std::abs(report.gauss_newton.at(set) / (slope * slope) - 1) < 1e-6);
  }
}

TEST_CASE("a fit finds a half-life, with the interval that its noise allows", "[context]") {
  Context context({.device = "cpu"});
  const FitReport report =
      context.fit(Configuration::from_json(halving), {.count = 20, .profile = ProfileRequest{}});
  CHECK(std::abs(report.best.at(0) - std::numbers::ln2) < 1e-4);
  CHECK(std::abs(report.standard_errors.at(0) - 0.02) < 1e-4);
  CHECK(std::abs(report.profiles.at(0).low + std::log(0.5 + 0.0196)) < 1e-4);
  CHECK(std::abs(report.profiles.at(0).high + std::log(0.5 - 0.0196)) < 1e-4);
  CHECK(report.agreeing == 20);
  CHECK_THROWS_AS(context.fit(Configuration::from_json(halving), {.profile = ProfileRequest{.names = {"c"}}}),
                  InputError);
}

}  // namespace neurvec::detail
