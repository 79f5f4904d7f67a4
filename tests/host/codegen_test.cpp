// Generated systems, from the inputs that once went wrong to those too long for one function.
#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/compile/program.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

namespace {

/// The states at the end of the configuration's run, as [state][trajectory].
Trace run_of(const Config& config, Precision precision) {
  return trace(Dynamics(tested_device(), config.system), {config.solver}, precision,
               make_timeline(0, config.simulate.duration, config.solver.step),
               Source(config, Stream::simulation, config.simulate.trajectories).all(tested_device()));
}

Values ends_of(const Trace& result) {
  return {result.last().data, result.last().data + result.states * result.trajectories};
}

Config fault(const std::string& name, const Settings& settings = {}) {
  return load_config(data_path("faults/" + name + ".json"), settings);
}

/// x' = `slope` from 0, for one Euler step of 1.
Config one_step(const Json& parameters, const Json& definitions, const std::string& slope, int trajectories) {
  return read_config({{"system",
                       {{"states", {"x"}},
                        {"parameters", parameters},
                        {"definitions", definitions},
                        {"equations", {{"x", slope}}}}},
                      {"initial", {{"x", 0}}},
                      {"solver", {{"scheme", "euler"}, {"step", 1}}},
                      {"simulate", {{"trajectories", trajectories}, {"duration", 1}}}});
}

}  // namespace

TEST_CASE("models that start at a zero base, at rest, or run into a NaN come out right", "[functions]") {
  for (const Precision precision : {Precision::float32, Precision::float64}) {
    CHECK(ends_of(run_of(fault("hill_at_zero"), precision)) == Values{0, 0});
    // The heading jumps at the start, which costs the first step its order.
    CHECK(max_difference(ends_of(run_of(fault("heading_at_rest"), precision)), {1, 0.420405}) < 1e-4);
    for (const char* const slope : {"max(sqrt(x), 0.5)", "max(0.5, sqrt(x))"}) {
      const Trace result =
          run_of(fault("max_of_nan", {std::string("system.equations.y=") + slope}), precision);
      CHECK(result.failures.at(0).time == 0.5);
    }
  }
}

TEST_CASE("a network of 2,400 operations is cut into blocks, and keeps its value", "[codegen]") {
  const Config config = fault("wide_network");
  CHECK(contains(compile(config.system, Emitter::cpp).source, "NEURVEC_OUTLINED"));
  CHECK(max_difference(ends_of(run_of(config, Precision::float32)), {-0.70546525, -0.76696445}) < 2e-6);
}

TEST_CASE("the cells of a lattice become loops, whatever their constants, and keep their values",
          "[codegen]") {
  constexpr int cells = 300;
  Json system = {{"parameters", {{"a", {{"uniform", {1, 2}}}}, {"b", 0.5}}}};
  Values inputs;
  for (int i = 0; i < cells; ++i) {
    const auto cell = [&](int index) { return fmt::format("u{}", index % cells); };
    system["states"].push_back(cell(i));
    system["equations"][cell(i)] = i % 50 == 7 ? "t"
                                               : fmt::format("a*{}*{} - b*{}*sin({}) + (a + {})*t", cell(i),
                                                             cell(7 * i), i, cell(i + 1), i % 13);
    inputs.push_back(std::cos(i));
  }
  inputs.insert(inputs.end(), {1.5, 3});
  const Config config = read_config({{"system", system}});
  CHECK(compile(config.system, Emitter::cpp).source.size() < 12000);
  Values expected;
  for (int i = 0; i < cells; ++i) {
    const double slope = 1.5 * inputs[i] * inputs[7 * i % cells] -
                         0.5 * i * std::sin(inputs[(i + 1) % cells]) + (1.5 + i % 13) * 3;
    expected.push_back(inputs[i] + (i % 50 == 7 ? 3 : slope));
  }
  const Trace result = trace(Dynamics(tested_device(), config.system), {{Scheme::euler, 1}},
                             Precision::float64, make_timeline(3, 1, 1), inputs);
  CHECK(max_difference(ends_of(result), expected) < 1e-12);
}

TEST_CASE("no loop repeats what the rest of its routine computes anyway", "[codegen]") {
  Json system = {{"states", {"total"}}};
  std::string sum = "0";
  for (int i = 0; i < 300; ++i) {
    const std::string cell = fmt::format("u{}", i);
    system["states"].push_back(cell);
    system["equations"][cell] = fmt::format("tanh({})", cell);
    sum += fmt::format(" + tanh({})", cell);
  }
  const auto sections = [&](const std::string& total) {
    system["equations"]["total"] = total;
    const SystemCode code = compile(read_config({{"system", system}}).system, Emitter::machine);
    return code.program->find(Role::derivative)->sections.size();
  };
  CHECK(sections("1") == 2);
  CHECK(sections(sum) == 1);
}

TEST_CASE("what depends only on parameters is right wherever it is worked out", "[codegen]") {
  // Enough terms that both the work of each launch and that of each stage take several blocks.
  constexpr int terms = 60;
  Json definitions = {{"sum0", "a + b/c"}};
  for (int i = 1; i <= terms; ++i)
    definitions[fmt::format("sum{}", i)] =
        fmt::format("sum{} + sin({}*a/b)*cos(x + {}*a)*exp(c/{})", i - 1, i, i, i);
  const Config config = one_step({{"a", {{"linspace", {1, 2}}}}, {"b", 3}, {"c", 0.5}}, definitions,
                                 fmt::format("sum{}", terms), 3);
  Values expected;
  for (const double a : {1.0, 1.5, 2.0}) {
    double& sum = expected.emplace_back(a + 3 / 0.5);
    for (int i = 1; i <= terms; ++i) sum += std::sin(i * a / 3) * std::cos(i * a) * std::exp(0.5 / i);
  }
  CHECK(max_difference(ends_of(run_of(config, Precision::float64)), expected) < 1e-12);
}

TEST_CASE("more coefficients than a kernel's arguments hold lie in the device's memory", "[codegen]") {
  constexpr int count = 1400;
  Json parameters;
  Json definitions = {{"sum0", 0}};
  double expected = 0;
  for (int i = 1; i <= count; ++i) {
    const double k = 1 + 1.0 / i;
    parameters[fmt::format("k{}", i)] = k;
    definitions[fmt::format("sum{}", i)] = fmt::format("sum{0} + (x + k{1})/k{1} + k{1}^2", i - 1, i);
    expected += 1 + k * k;
  }
  const Config config = one_step(parameters, definitions, fmt::format("sum{} + x", count), 1);
  CHECK(compile(config.system, Emitter::cpp).coefficients_apart);
  CHECK(max_difference(ends_of(run_of(config, Precision::float64)), {expected}) < 1e-9);
}

TEST_CASE("a model of x^0.5 serves sqrt(x), and a tiny divisor stays a divisor", "[codegen][cpu_only]") {
  const auto with_slope = [](const char* slope) {
    return one_step(Json::object(), Json::object(), slope, 1);
  };
  CHECK(differences(with_slope("x^0.5").system, with_slope("sqrt(x)").system).empty());
  CHECK_FALSE(contains(compile(with_slope("x/1e-310").system, Emitter::cpp).source, "inf"));
}

}  // namespace neurvec::detail
