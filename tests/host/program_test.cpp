// A program means what its graph does, with no emitter's help.
#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>
#include <random>

#include <neurvec/host/compile/lower.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

/// Runs routines for one trajectory. Reading a slot that has not been written throws.
class Interpreter {
 public:
  Interpreter(const Program& program, const Values& parameters) : program_(program) {
    Values all;
    program.graph.evaluate(Values(program.dimension), parameters, 0, all);
    for (int i = 0; i < std::ssize(program.coefficients); ++i)
      memory_[{Store::coefficient, i}] = all[program.coefficients[i]];
    set(Store::literal, program.literals);
  }

  void set(Store store, const Values& values) {
    for (int i = 0; i < std::ssize(values); ++i) memory_[{store, i}] = values[i];
  }
  Values get(Store store) const {
    Values values(program_.size(store));
    for (int i = 0; i < std::ssize(values); ++i) values[i] = memory_.at({store, i});
    return values;
  }

  void run(Role role) {
    for (const Section& section : program_.find(role)->sections) {
      for (std::size_t i = 0; i < section.iterations(); ++i) {
        for (const std::vector<Instruction>& block : section.blocks) {
          for (const Instruction& instruction : block) execute(instruction, section, i);
          std::erase_if(memory_, [](const auto& entry) { return entry.first.store == Store::temporary; });
        }
      }
    }
  }

 private:
  void execute(const Instruction& instruction, const Section& section, std::size_t iteration) {
    const auto place = [&](const Slot& slot) {
      return Slot{slot.store, slot.column < 0 ? slot.index : section.columns[slot.column][iteration]};
    };
    std::array<double, 3> x{};
    for (int i = 0; i < operation(instruction.op).arity; ++i)
      x[i] = memory_.at(place(instruction.operands[i]));
    const Operator op = instruction.op == Operator::uniform_power ? Operator::pow : instruction.op;
    memory_[place(instruction.result)] = op == Operator::copy           ? x[0]
                                         : op == Operator::multiply_add ? x[0] * x[1] + x[2]
                                                                        : operation(op).value(x[0], x[1]);
  }

  const Program& program_;
  std::map<Slot, double> memory_;
};

}  // namespace

TEST_CASE("a long program with loops, blocks and hoisted values computes its equations", "[equations]") {
  constexpr int cells = 120;
  std::mt19937 random(test_seed());
  Json system = {{"parameters", {{"a", {{"uniform", {1, 2}}}}, {"b", 2.5}}}, {"definitions", {{"s0", "t"}}}};
  Values u(cells);
  for (double& value : u) value = std::uniform_real_distribution(0.5, 1.5)(random);
  Values expected;
  Values sums = {0.25};
  for (int i = 0; i < cells; ++i) {
    const auto other = static_cast<int>(random() % cells);
    const auto earlier = static_cast<int>(random() % (i + 1));
    const std::string state = fmt::format("u{}", i);
    system["states"].push_back(state);
    system["definitions"][fmt::format("s{}", i + 1)] =
        fmt::format("sin(s{} + u{}) + cos(s{})", i, other, earlier);
    sums.push_back(std::sin(sums[i] + u[other]) + std::cos(sums[earlier]));
    system["equations"][state] =
        i % 10 == 9 ? fmt::format("s{}", i + 1) : fmt::format("exp(a/b)*u{}^b - {}.5*u{}", other, i, i);
    expected.push_back(i % 10 == 9 ? sums.back()
                                   : std::exp(1.5 / 2.5) * std::pow(u[other], 2.5) - (i + 0.5) * u[i]);
  }
  const Program program = lower(read_config({{"system", system}}).system, Emitter::cpp, false);
  const std::vector<Section>& sections = program.find(Role::derivative)->sections;
  CHECK((!sections.front().columns.empty() && sections.back().blocks.size() > 1));
  Interpreter interpreter(program, {0, 2.5});
  interpreter.set(Store::parameter, {1.5});
  interpreter.set(Store::state, u);
  interpreter.set(Store::time, {0.25});
  interpreter.run(Role::derive);
  interpreter.run(Role::derivative);
  CHECK(max_difference(interpreter.get(Store::slope), expected) < 1e-12);
}

TEST_CASE("a program's factors solve the stiff step's system", "[equations]") {
  const Program program = lower(parse_config(R"({"system": {"states": ["x", "y", "z"],
      "equations": {"x": "y*z", "y": "x - t*y", "z": "x*x - y"}}})")
                                    .system,
                                Emitter::cpp, true);
  Interpreter interpreter(program, {});
  interpreter.set(Store::state, {2, 3, 5});
  interpreter.set(Store::time, {7});
  interpreter.set(Store::shift, {11});
  interpreter.run(Role::factor);
  CHECK(interpreter.get(Store::time_derivative) == Values{0, -3, 0});
  // (11 I - J) (1, 2, 3), where J's rows are (0, 5, 3), (1, -7, 0) and (4, -1, 0).
  interpreter.set(Store::solution, {11 - 19, 22 + 13, 33 - 2});
  interpreter.run(Role::substitute);
  CHECK(max_difference(interpreter.get(Store::solution), {1, 2, 3}) < 1e-14);
}

}  // namespace neurvec::detail
