#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include <neurvec/host/fit/objective.hpp>
#include <neurvec/host/selftest/cases.hpp>

namespace neurvec::detail::probing {
namespace {

constexpr const char* stimulated = R"json({
  "system": {"states": ["x", "y"], "parameters": {"k": 1, "feed": 1}, "equations": {"x": "feed - k*x", "y": "x^2 - y"}},
  "initial": {"x": 1, "y": 0},
  "fit": {
    "estimate": {"k": {"loguniform": [0.1, 10]}, "gain": {"normal": [1, 2]}, "sigma": {"loguniform": [0.1, 10]}},
    "observables": {"x": {"noise": "sigma", "distribution": "laplace"},
                    "shown": {"formula": "gain^2*y + 1", "noise": "sigma/2", "scale": "log"}},
    "conditions": {"rested": {"preequilibration": {"feed": 0.5}, "set": {"feed": "1 + gain"}}, "fresh": {}},
    "data": {"condition": ["rested", "rested", "fresh"], "time": [0.5, 2, 1], "x": [9, 0.01, 9], "shown": [1, 2, 3]}
  }
})json";

constexpr const char* dosed = R"json({
  "system": {"states": ["x"], "parameters": {"k": 1}, "equations": {"x": "-k*x"}},
  "initial": {"x": 0},
  "fit": {
    "estimate": {"k": {"loguniform": [0.1, 10]}},
    "observables": {"x": {"noise": 0.5}},
    "data": {"ID": [1, 1, 1, 2, 2], "TIME": [0, 1, 2, 0.5, 1], "AMT": [2, 0, 0, 3, 0], "DV": [null, 1, 0.5, null, 2]}
  }
})json";

std::vector<double> objective(Device& device, const char* configuration, fitting::Mode mode) {
  using namespace fitting;
  const auto problem = std::make_shared<const Problem>(read_problem(Json::parse(configuration), {}));
  const bool forward = mode == Mode::forward;
  const Evaluations found =
      BoundObjective(problem, device, Reporter())
          .evaluate(
              wavy(ragged * std::ssize(problem->estimated), 0.5), ragged,
              {.estimated = problem->estimated,
               .method = problem->method,
               .gradient = mode != Mode::value,
               .wanted = {.curvature = forward ? Curvature::expected : Curvature::none, .predictions = true},
               .mode = mode});
  std::vector<double> values;
  for (const std::vector<double>* const part :
       {&found.values, &found.gradients, &found.curvatures, &found.predictions})
    values.insert(values.end(), part->begin(), part->end());
  return values;
}

}  // namespace

void add_fitting(std::vector<Probe>& all) {
  const auto add = [&](const char* name, const char* configuration, fitting::Mode mode) {
    all.push_back({name, 1e-6, [=](Device& device) { return objective(device, configuration, mode); }});
  };
  add("a likelihood", stimulated, fitting::Mode::value);
  add("a likelihood's Gauss-Newton matrix", stimulated, fitting::Mode::forward);
  add("a likelihood's gradient in reverse", stimulated, fitting::Mode::reverse);
  add("a likelihood of dosing records", dosed, fitting::Mode::forward);
}

}  // namespace neurvec::detail::probing
