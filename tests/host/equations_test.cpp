#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>
#include <numbers>
#include <random>

#include <neurvec/host/accuracy/error_norm.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/expr/parser.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/solver/stiffness_probe.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

constexpr double x_value = 0.7;
constexpr double a_value = -1.3;

double value_of(const std::string& text) {
  Graph graph;
  const int node = parse({"here", text}, make_scope(graph, {"x"}, {"a"}), graph);
  Values values;
  graph.evaluate(Values{x_value}, Values{a_value}, 2, values);
  return values[node];
}

/// Text with only the parentheses that it needs, and its value from a plain recursion over the same tree.
struct Tree {
  std::string text;
  double value;
  /// -4 or, -3 and, -2 not, -1 comparison, 0 sum, 1 product, 2 negation, 3 power, 4 atom.
  int binding = 4;

  std::string within(int needed) const { return binding >= needed ? text : "(" + text + ")"; }
};

double truth(bool holds) {
  return holds ? 1 : 0;
}

Tree random_tree(std::mt19937& random, int depth) {
  if (depth == 0)
    return std::vector<Tree>{{"x", x_value},           {"a", a_value},   {"t", 2},
                             {"pi", std::numbers::pi}, {"2.5e-1", 0.25}, {"3", 3}}[random() % 6];
  const Tree a = random_tree(random, depth - 1);
  const Tree b = random_tree(random, static_cast<int>(random() % depth));
  const double damped = 1 + b.value * b.value;
  const std::string safe = "(1 + " + b.within(4) + "^2)";
  std::vector<Tree> choices = {{a.within(0) + " + " + b.within(1), a.value + b.value, 0},
                               {a.within(0) + "-" + b.within(1), a.value - b.value, 0},
                               {a.within(1) + "*" + b.within(2), a.value * b.value, 1},
                               {a.within(1) + "/" + safe, a.value / damped, 1},
                               {"-" + a.within(2), -a.value, 2},
                               {a.within(4) + "**3", std::pow(a.value, 3), 3},
                               {safe + "^-2", std::pow(damped, -2), 3},
                               {safe + "^cos(" + a.text + ")", std::pow(damped, std::cos(a.value)), 3},
                               {"sin(" + a.text + ")", std::sin(a.value)},
                               {"tan(tanh(" + a.text + "))", std::tan(std::tanh(a.value))},
                               {"asin(tanh(" + a.text + ")/2)", std::asin(std::tanh(a.value) / 2)},
                               {"acos(cos(" + a.text + ")/2)", std::acos(std::cos(a.value) / 2)},
                               {"sinh(atan(" + a.text + "))", std::sinh(std::atan(a.value))},
                               {"cosh(sin(" + a.text + "))", std::cosh(std::sin(a.value))},
                               {"exp(-abs(" + a.text + "))", std::exp(-std::abs(a.value))},
                               {"log" + safe, std::log(damped)},
                               {"sqrt" + safe, std::sqrt(damped)},
                               {"atan2(" + a.text + ", " + safe + ")", std::atan2(a.value, damped)},
                               {"min(" + a.text + "," + b.text + ")", std::min(a.value, b.value)},
                               {"max(" + a.text + "," + b.text + ")", std::max(a.value, b.value)},
                               {"pow(" + safe + ", 0.3)", std::pow(damped, 0.3)},
                               {"erf(" + a.text + ")", std::erf(a.value)},
                               {"expm1(sin(" + a.text + "))", std::expm1(std::sin(a.value))},
                               {"log1p(" + b.within(4) + "^2)", std::log(damped)},
                               {"exprel(-" + safe + ")", std::expm1(-damped) / -damped}};
  // Rounding may tip a choice that is made at its very edge.
  const auto is_clear = [](double margin) { return std::abs(margin) > 1e-3 && std::abs(margin) < 1e3; };
  if (is_clear(a.value - b.value)) {
    choices.insert(choices.end(),
                   {{a.within(0) + " < " + b.within(0), truth(a.value < b.value), -1},
                    {a.within(0) + ">=" + b.within(0), truth(a.value >= b.value), -1},
                    {a.within(0) + " != " + b.within(0), 1, -1},
                    {"-1e4 < " + a.within(0) + "-" + b.within(1) + " <= 0", truth(a.value < b.value), -1},
                    {"sign(" + a.within(0) + "-" + b.within(1) + ")", a.value > b.value ? 1.0 : -1.0}});
  }
  if ((a.binding < 0 || is_clear(a.value)) && (b.binding < 0 || is_clear(b.value))) {
    choices.insert(choices.end(),
                   {{a.within(-4) + " or " + b.within(-3), truth(a.value != 0 || b.value != 0), -4},
                    {a.within(-3) + " and " + b.within(-2), truth(a.value != 0 && b.value != 0), -3},
                    {"not " + a.within(-2), truth(a.value == 0), -2},
                    {"if(" + a.text + ", " + b.text + ", 3)", a.value != 0 ? b.value : 3},
                    {"if(" + a.within(0) + " > 1e-4, log(" + a.text + "), " + b.text + ")",
                     a.value > 1e-4 ? std::log(a.value) : b.value}});
  }
  if (is_clear(a.value - std::round(a.value)) && std::abs(a.value) < 1e3) {
    choices.insert(choices.end(), {{"floor(" + a.text + ")", std::floor(a.value)},
                                   {"ceil(" + a.text + ")", std::ceil(a.value)},
                                   {"mod(" + a.text + ", 2)", a.value - 2 * std::floor(a.value / 2)}});
  }
  return choices[random() % choices.size()];
}

Config with_equations(const Settings& settings) {
  return parse_config(
      R"({"system": {"states": ["x", "y"], "parameters": {"a": 1}, "equations": {"x": "y", "y": "-a*x"}}})",
      settings);
}

Values run_for_a_while(const Config& config, const Values& inputs) {
  return trace(Dynamics(cpu_device(), config.system), {{Scheme::rk4, 0.1}}, Precision::float64,
               make_timeline(config.simulate.start, 2.05, 0.1), inputs)
      .values;
}

}  // namespace

TEST_CASE("operators bind as they do in mathematics", "[equations]") {
  const std::vector<std::pair<std::string, double>> cases = {{"-3^2", -9},
                                                             {"2^3^2", 512},
                                                             {"2**-1", 0.5},
                                                             {"8/4/2", 1},
                                                             {"1-2-3", -4},
                                                             {"2*-3", -6},
                                                             {"--2", 2},
                                                             {"1e2+.5+5.", 105.5},
                                                             {"(-2)^3", -8},
                                                             {"x^0", 1},
                                                             {"-x^2", -x_value * x_value},
                                                             {"1/2", 0.5},
                                                             {"1 + 1 < 3", 1},
                                                             {"3 > 2 > 1", 1},
                                                             {"not 1 < 0", 1},
                                                             {"1 or 1 and 0", 1},
                                                             {"not 0 and 0", 0},
                                                             {"mod(-1, 3)", 2},
                                                             {"if(x < 0, 1/0, 4)", 4},
                                                             {"3 \u2212 t", 1}};
  for (const auto& known : cases) CHECK(value_of(known.first) == known.second);
}

TEST_CASE("random expressions agree with a plain tree evaluator, parsed and compiled", "[equations]") {
  std::mt19937 random(test_seed());
  Json system = {{"states", {"x"}}, {"parameters", {{"a", a_value}}}, {"equations", {{"x", 0}}}};
  Values expected = {x_value};
  for (int round = 0; round < 2000; ++round) {
    const Tree tree = random_tree(random, 1 + round % 4);
    INFO(tree.text);
    REQUIRE(std::abs(value_of(tree.text) - tree.value) <= 1e-9 * (1 + std::abs(tree.value)));
    if (expected.size() == 60 || std::abs(tree.value) > 100) continue;
    system["states"].push_back(fmt::format("y{}", round));
    system["equations"][fmt::format("y{}", round)] = tree.text;
    expected.push_back(tree.value);
  }
  Values inputs(expected.size() + 1);
  inputs.front() = x_value;
  inputs.back() = 2;
  const Trace result = trace(Dynamics(cpu_device(), read_config({{"system", system}}).system),
                             {{Scheme::euler, 1}}, Precision::float64, make_timeline(2, 1, 1), inputs);
  CHECK(max_difference({result.last().data, result.last().data + expected.size()}, expected) < 1e-11);
}

TEST_CASE("a mistake in an equation is named with its column", "[equations]") {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"system.equations.y=-a*xx",
       R"(system.equations.y, column 4 of "-a*xx": unknown name "xx". Did you mean "x"?)"},
      {"system.equations.y=2 x", "column 3"},
      {"system.equations.y=(x + 1", "column 7"},
      {"system.equations.y=x + ", "column 4"},
      {"system.equations.y=sine(x)", R"(unknown function "sine")"},
      {"system.equations.y=atan2(x)", "takes 2"},
      {"system.equations.y=if(x < 1, 2)", "takes 3"},
      {"system.equations.y=x <", "column 4"},
      {"system.equations.y=x = 1", "=="},
      {"system.equations.y=x > 0 && y > 0", "and"},
      {"system.equations.y=x/0", "divides by zero"},
      {"system.equations.y=x; system(1)", "column 2"},
      {"system.equations.y=null", R"(the equation for the state "y" is missing)"},
      {"system.equations.z=1", "unknown key"},
      {R"(system.definitions={"θ": "1 + b", "b": "θ*θ + θ"})", "column 5 of \"1 + b\": these form a cycle"},
      {R"(system.definitions={"x": "1"})", "already in use"},
      {R"(system.states=["x", "=y"])", "is not a name"},
      {R"(system.states=["x", "t"])", "reserved"},
      {"system.equations.y=2*[x", "column 3"},
      {"system.equations.y=2*[x]", R"(unknown name "[x]")"},
      {"system.parameters.b=2*b", "cycle"},
      {"system.parameters.b=2*c", R"(system.parameters.b, column 3 of "2*c": unknown name)"},
      {"initial.a=1", "starts at its value in system.parameters"},
      {R"(system={"states": [], "parameters": {"a": 1}})", "give simulate.outputs"},
      {R"(system.events=[{"at": 1, "stop": true, "exact": true}])", R"(is for an event that has "when")"},
      {R"(system.events=[{"when": "t == 1", "stop": true}])", "steps over"},
      {"system.equations.y=" + std::string(5000, '(') + "x", "nested deeper"},
      {"system.equations.y=" + std::string(30000, 'x'), "longer than the limit"}};
  for (const auto& wrong : cases) CHECK_REFUSED(with_equations({wrong.first}), wrong.second);
}

TEST_CASE("formulas of parameters and initial states see the start, and follow what is drawn",
          "[equations]") {
  const Config written = parse_config(R"j({"system": {"states": ["x", "y"], "definitions": {"[x]": "x/size"},
      "parameters": {"a": {"uniform": [1, 2]}, "size": "2*a", "first": "[x] + t"}, "equations": {"x": "first", "y": "size"}},
      "initial": {"x": {"uniform": [1, 2]}, "y": "3*first + [x]"}, "simulate": {"start": 5}})j",
                                      seeded());
  for (const Config& config : {written, read_config(to_json(written))}) {
    // Only the parameter that reads a state has become one.
    REQUIRE(config.system.input_names() == Settings{"x", "y", "first", "a"});
    const Values inputs = Source(config, Stream::simulation, 9).pick(cpu_device(), {7});
    const double level = inputs[0] / (2 * inputs[3]);
    CHECK(max_difference({inputs[1], inputs[2]}, {4 * level + 15, level + 5}) < 1e-14);
  }
}

TEST_CASE("a model's own names hide the newer functions and constants", "[equations]") {
  const Config config =
      parse_config(R"j({"system": {"states": ["infinity"], "tables": {"log10": {"x": [0, 1], "y": [7, 7]}},
      "equations": {"infinity": "log10(infinity) + infinity"}}})j");
  Values values;
  config.system.equations.graph.evaluate(Values{100}, {}, 0, values);
  CHECK(values[config.system.equations.derivatives[0]] == 107);
}

TEST_CASE("the guess at stiffness tells Robertson's kinetics from an orbit", "[equations]") {
  const auto guess = [](const char* example) {
    const Config config = load_config(Path(NEURVEC_SOURCE) / "examples" / example, seeded());
    return looks_stiff(config.system, Source(config, Stream::simulation, 1).all(cpu_device()), 0,
                       config.simulate.duration);
  };
  CHECK(guess("robertson.json"));
  CHECK(!guess("kepler.json"));
}

TEST_CASE("generated code has none of the user's text, and computes nothing twice", "[equations]") {
  const Settings settings = {R"(system.parameters={"lambda": 2, "I": 3, "i": 4})",
                             R"j(system.definitions={"wave": "later^2", "later": "sin(x*lambda)"})j",
                             "system.equations.y=wave + cos(lambda*x)^4*I/i"};
  const std::string source = compile(with_equations(settings).system, Emitter::cpp).source;
  for (const char* const absent : {"lambda", "wave", "later", "pow"}) CHECK_FALSE(contains(source, absent));
  CHECK(contains(source, "sin_cos"));
  CHECK(source.find("sin_cos") == source.rfind("sin_cos"));
  Settings changed = settings;
  changed.emplace_back("system.parameters.lambda=5");
  CHECK(compile(with_equations(changed).system, Emitter::cpp).source == source);
}

TEST_CASE("the elastic pendulum typed as equations agrees with the built-in", "[equations]") {
  const Values inputs = Source(elastic(), Stream::simulation, 33).all(cpu_device());
  CHECK(max_difference(
            run_for_a_while(load_config(Path(NEURVEC_SOURCE) / "examples/elastic_pendulum_equations.json"),
                            inputs),
            run_for_a_while(elastic(), inputs)) < 1e-12);
}

TEST_CASE("time runs from the start, through substeps and the short last step", "[equations]") {
  const Config config = with_equations(
      {"system.equations={\"x\": \"t^3\", \"y\": \"a\"}", "simulate.start=3", R"(initial={"x": 0, "y": 0})"});
  const Trace result =
      trace(Dynamics(cpu_device(), config.system), {{Scheme::rk4, 0.3, 2}}, Precision::float64,
            make_timeline(3, 2, 0.3, 0.3), Source(config, Stream::simulation, 1).all(cpu_device()));
  CHECK(max_difference({result.last()[0][0], result.last()[1][0]}, {(625.0 - 81) / 4, 2}) < 1e-12);
}

TEST_CASE("each trajectory of a sweep is the run with its own parameters", "[equations]") {
  const Config sweep =
      elastic({R"(system.parameters={"m": {"linspace": [1, 2]}, "g": {"linspace": [9, 10]}})"});
  CHECK(sweep.system.varying_names() == Settings{"g", "m"});
  const Values swept =
      transposed(run_for_a_while(sweep, Source(sweep, Stream::simulation, 3).all(cpu_device())), 8);
  const Config middle = elastic({R"(system.parameters={"m": 1.5, "g": 9.5})"});
  CHECK(max_difference(
            {swept.begin() + 8, swept.begin() + 16},
            run_for_a_while(middle, Source(middle, Stream::simulation, 3).pick(cpu_device(), {1}))) < 1e-12);
}

TEST_CASE("a chain of 2,000 states and a pendulum of 16 links conserve their energy", "[equations]") {
  for (const char* const system :
       {R"({"name": "spring_chain", "size": 1000})", R"({"name": "pendulum", "size": 16})"}) {
    const Config config = parse_config(fmt::format("{{\"system\": {}}}", system));
    const Dynamics dynamics(cpu_device(), config.system);
    const Values inputs = Source(config, Stream::simulation, 3).all(cpu_device());
    const Timeline timeline = make_timeline(0, 0.5, 0.0005);
    const Trace result = trace(dynamics, {{Scheme::rk4, 0.0005}}, Precision::float64, timeline, inputs);
    CHECK(mean_squared_error(result.frame(0), result.last()) > 0.01);
    CHECK(energy_drift(dynamics, result, timeline, inputs).back() < 1e-7);
  }
}

}  // namespace neurvec::detail
