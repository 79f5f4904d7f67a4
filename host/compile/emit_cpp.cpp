#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include <neurvec/host/compile/emit_cpp.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// Up to these costs a routine is expanded where it is called, and shares the caller's registers. A longer
/// one is compiled once and called, which then costs a few percent at most.
constexpr int max_inlined_derivative = 90;
constexpr int max_inlined_factor = 200;
constexpr int max_inlined_substitution = 32;

/// A system is an argument of a CUDA kernel, and those may take 32 KB together.
bool keeps_coefficients_apart(const Program& program) {
  return program.size(Store::coefficient) > 4001;
}

bool is_one_value(Store store) {
  return store >= Store::result && store <= Store::lanes;
}

/// Differentiating can fold constants into one that is not finite.
std::string literal(double value) {
  if (std::isnan(value)) return "Limits<R>::not_a_number()";
  return std::isinf(value) ? fmt::format("(Limits<R>::largest * R({}))", value > 0 ? 2 : -2)
                           : fmt::format("R({:a})", value);
}

/// How a member function is declared, and how it passes its arguments on.
struct Arguments {
  std::vector<std::string> declared = {};
  std::vector<std::string> names = {};
  /// For `derive`, which writes members.
  bool changes_system = false;

  void add(std::string_view type, std::string_view name) {
    declared.push_back(fmt::format("{} {}", type, name));
    names.emplace_back(name);
  }
  /// An array that is written overlaps no other, which lets a GPU load well ahead of its stores.
  void add_array(int size, std::string_view name, bool written) {
    add(fmt::format("{}Vec<V, {}>& __restrict__", written ? "" : "const ", size), name);
  }
};

std::string member_function(std::string_view head, std::string_view name, const Arguments& arguments,
                            std::string_view body) {
  const char* const coefficients =
      body.find("p[") != std::string_view::npos ? "    const R* const p = coefficients_at(this->p);\n" : "";
  return fmt::format("  template <class V>\n  {} {}({}){} {{\n{}{}  }}\n", head, name,
                     fmt::join(arguments.declared, ", "), arguments.changes_system ? "" : " const",
                     coefficients, body);
}

/// V is a value for each lane, and R one for all.
class SectionPrinter {
 public:
  SectionPrinter(const Program& program, const Section& section) : program_(program), section_(section) {}

  /// If it has several blocks, each is a member function, which is added to `functions`.
  std::string print(Arguments arguments, std::vector<std::string>& functions) && {
    std::string calls;
    if (section_.spill_words > 0) {
      calls = fmt::format("    NEURVEC_SPILL_ARRAY(V, {}, spill);\n", section_.spill_words);
      arguments.add_array(section_.spill_words, "spill", true);
    }
    if (!section_.columns.empty()) arguments.add("int", "i");
    for (const std::vector<Instruction>& block : section_.blocks) {
      angles_.clear();
      for (const Instruction& instruction : block) print(instruction);
      if (section_.blocks.size() == 1) break;
      const std::string name = fmt::format("block{}", functions.size());
      functions.push_back(member_function("NEURVEC_OUTLINED void", name, arguments,
                                          take_tables() + std::exchange(text_, "")));
      calls += fmt::format("    {}<V>({});\n", name, fmt::join(arguments.names, ", "));
    }
    text_ += calls;
    if (section_.columns.empty()) return "    {\n" + text_ + "    }\n";
    return fmt::format("    {{\n{}    for (int i = 0; i < {}; ++i) {{\n{}    }}\n    }}\n", take_tables(),
                       section_.columns[0].size(), text_);
  }

 private:
  std::string take_tables() {
    std::string tables;
    for (const auto& entry : std::exchange(columns_, {})) tables += entry.second;
    return tables;
  }

  /// The first use of a column declares it.
  std::string column_of(const Slot& slot) {
    const bool literals = slot.store == Store::literal;
    if (!columns_.contains(slot.column)) {
      std::vector<std::string> entries;
      for (const int index : section_.columns[slot.column])
        entries.push_back(literals ? literal(program_.literals[index]) : std::to_string(index));
      columns_[slot.column] = fmt::format("    static const {} column{}[] = {{{}}};\n",
                                          literals ? "R" : "int", slot.column, fmt::join(entries, ","));
    }
    return fmt::format("column{}[i]", slot.column);
  }

  std::string text_of(const Slot& slot) {
    if (slot.store == Store::literal)
      return slot.column < 0 ? literal(program_.literals[slot.index]) : column_of(slot);
    if (slot.store == Store::temporary) return fmt::format("x{}", slot.index);
    if (is_one_value(slot.store)) return std::string(name_of(slot.store));
    return fmt::format("{}[{}]", name_of(slot.store),
                       slot.column < 0 ? std::to_string(slot.index) : column_of(slot));
  }

  std::string value_of(const Instruction& instruction, char type) {
    const Operation& rule = operation(instruction.op);
    std::vector<std::string> operands;
    if (rule.is(trait::tabulated)) operands.push_back(fmt::format("tables + {}", instruction.offset));
    for (int i = 0; i < rule.arity; ++i) operands.push_back(text_of(instruction.operands[i]));
    if (rule.op == Operator::sin || rule.op == Operator::cos) {
      const auto [angle, added] = angles_.try_emplace(instruction.operands[0], instruction.result.index);
      if (added)
        text_ += fmt::format("    const auto angle{} = sin_cos<{}>({});\n", angle->second, type, operands[0]);
      return fmt::format("angle{}.{}", angle->second, rule.code);
    }
    if (rule.code.size() > 1) return fmt::format("{}<{}>({})", rule.code, type, fmt::join(operands, ", "));
    return rule.arity == 1 ? fmt::format("{}{}", rule.code, operands[0])
                           : fmt::format("{} {} {}", operands[0], rule.code, operands[1]);
  }

  void print(const Instruction& instruction) {
    const char type = instruction.per_lane ? 'V' : 'R';
    const std::string value = value_of(instruction, type);
    text_ += fmt::format("    {}{} = {};\n",
                         instruction.result.store == Store::temporary ? fmt::format("const {} ", type) : "",
                         text_of(instruction.result), value);
  }

  const Program& program_;
  const Section& section_;
  std::map<int, std::string> columns_;
  /// A block computes the sine and cosine of one slot together, under the number of the first to be needed.
  std::map<Slot, int> angles_;
  std::string text_;
};

class SystemPrinter {
 public:
  explicit SystemPrinter(const Program& program) : program_(program) {}

  std::string print() && {
    const bool apart = keeps_coefficients_apart(program_);
    const bool tabulated = apart || !program_.graph.table_data().empty();
    std::string head = program_.events ? root_inputs(*program_.events) : "";
    for (const auto& [name, digits] : program_.flags())
      head += fmt::format("  static NEURVEC_HD bool {}{}\n", name, flag_reader(digits));
    for (const auto& [name, value] : program_.numbers())
      head += fmt::format("  static constexpr int {} = {};\n", name, value);
    if (tabulated) head += "  const R* tables;\n";
    const std::string system = fmt::format(
        "template <class R>\nstruct System {{\n{}  {};\n", head,
        apart ? "const R* p" : fmt::format("R p[{}]", std::max(1, program_.size(Store::coefficient))));
    if (program_.find(Role::derive) == nullptr) return system + members() + "};\n";
    return fmt::format(R"(template <class R, class L>
struct Bound {{
{0}  const R* p;
  Vec<L, varying> parameters;
  Vec<L, {1}> derived;
{2}}};
{3}  template <class V>
  NEURVEC_HD Bound<R, V> bind(const Vec<V, varying>& parameters) const {{
    Bound<R, V> bound;
{4}    bound.p = p;
    bound.parameters = parameters;
    bound.template derive<V>();
    return bound;
  }}
}};
)",
                       head, program_.size(Store::derived), members(), system,
                       tabulated ? "    bound.tables = tables;\n" : "");
  }

 private:
  bool is_inlined(Role role) const {
    const auto costs_at_most = [&](int limit) { return program_.find(role)->cost <= limit; };
    if (role == Role::derivative || role == Role::linearise || role == Role::pull_back)
      return costs_at_most(max_inlined_derivative);
    if (role == Role::factor) return !program_.sparse_factors && costs_at_most(max_inlined_factor);
    if (role == Role::substitute || role == Role::substitute_transposed)
      return !program_.sparse_factors && costs_at_most(max_inlined_substitution);
    return true;
  }

  /// Flags that are all alike cost no load.
  static std::string flag_reader(const std::string& digits) {
    if (digits.find('1') == std::string::npos) return "(int) { return false; }";
    if (digits.find('0') == std::string::npos) return "(int) { return true; }";
    return fmt::format("(int i) {{ return \"{}\"[i] == '1'; }}", digits);
  }

  static std::string root_inputs(const EventFacts& facts) {
    std::vector<int> states = facts.root_inputs;
    states.push_back(0);  // an array cannot be empty
    return fmt::format(
        "  static NEURVEC_HD int root_input(int i) {{\n    {}const int states[] = {{{}}};\n    "
        "return states[i];\n  }}\n",
        // A short loop over them is unrolled, and then needs no table.
        facts.root_inputs.size() > 8 ? "static " : "", fmt::join(states, ","));
  }

  std::string body_of(const Routine& routine, Arguments arguments) {
    std::string text;
    if (const int words = routine.extent(Store::assigned); words > 0) {
      text += fmt::format("    Vec<V, {}> assigned;\n", words);
      arguments.add_array(words, "assigned", true);
    }
    if (routine.extent(Store::result) > 0) arguments.add("V&", "result");
    for (const Section& section : routine.sections)
      text += SectionPrinter(program_, section).print(arguments, blocks_);
    return text;
  }

  /// A member function, with `before` and `after` around its routines.
  std::string function(Role role, const std::string& before = "", const std::string& after = "") {
    const Signature signature = program_.signature(role);
    Arguments arguments{.changes_system = role == Role::derive};
    if (signature.by_event) arguments.add("int", "event");
    for (const auto& [store, written] : signature.arguments) {
      is_one_value(store) ? arguments.add(written ? "V&" : "const V", name_of(store))
                          : arguments.add_array(program_.size(store), name_of(store), written);
    }
    std::string body;
    bool returns = false;
    for (const Routine& routine : program_.routines) {
      if (routine.role != role) continue;
      returns = routine.extent(Store::result) > 0;
      body += signature.by_event ? fmt::format("    if (event == {}) {{\n{}    }}\n", routine.event,
                                               body_of(routine, arguments))
                                 : body_of(routine, arguments);
    }
    return member_function(
        fmt::format("{} {}", is_inlined(role) ? "NEURVEC_HD" : "NEURVEC_LONG_DERIVATIVE",
                    returns ? "V" : "void"),
        signature.name, arguments,
        before + (returns ? "    V result;\n" + body + "    return result;\n" : body) + after);
  }

  std::string least_inverse_pivot() const {
    const auto line = [](const auto& entry) {
      return fmt::format("    least = lower_to(least, neurvec::fabs(w[{}]));\n", entry);
    };
    std::string body;
    if (program_.sparse_factors) {
      body = "    for (int r = 0; r < rows().count; ++r)\n  " + line("rows().diagonals[r]");
    } else {
      for (const int entry : program_.pivots) body += line(entry);
    }
    return fmt::format(R"(  template <class V>
  static NEURVEC_HD V least_inverse_pivot(const Vec<V, factor_entries>& w) {{
    V least(Limits<RealOf<V>>::largest);
{}    return least;
  }}
)",
                       body);
  }

  std::string factoring() {
    const std::string transposed =
        program_.reverse
            ? function(
                  Role::substitute_transposed,
                  program_.sparse_factors ? "    substitute_rows_transposed(rows(), w, solution);\n" : "") +
                  function(Role::couple) + function(Role::pull_back_factor)
            : "";
    if (!program_.sparse_factors) return function(Role::factor) + function(Role::substitute) + transposed;
    const Elimination& plan = *program_.sparse_factors;
    return fmt::format(R"(  static NEURVEC_HD SparseRows rows() {{
    static const int starts[] = {{{}}};
    static const int diagonals[] = {{{}}};
    static const int columns[] = {{{}}};
    static const int ranks[] = {{{}}};
    return {{starts, diagonals, columns, ranks, {}}};
  }}
)",
                       fmt::join(plan.starts, ","), fmt::join(plan.diagonals, ","),
                       fmt::join(plan.columns, ","), fmt::join(plan.ranks(), ","), plan.size()) +
           function(Role::factor, "    for (int i = 0; i < factor_entries; ++i) w[i] = V(0);\n",
                    "    Vec<V, dimension> row;\n    factor_rows(rows(), shift, w, row);\n") +
           function(Role::substitute, "    substitute_rows(rows(), w, solution, 0, rows().count);\n",
                    program_.directions > 0
                        ? "    substitute_rows(rows(), w, solution, rows().count, dimension);\n"
                        : "") +
           transposed;
  }

  std::string members() {
    std::string text;
    for (const Role role :
         {Role::derivative, Role::derive, Role::invariant, Role::siphon_sizes, Role::term_sizes,
          Role::linearise, Role::pull_back, Role::pull_back_outputs, Role::pull_back_map, Role::finish}) {
      if (program_.find(role) != nullptr) text += function(role);
    }
    if (program_.guarded) text += function(Role::screen) + function(Role::step_share);
    if (program_.events && !program_.reverse) {
      for (const Role role :
           {Role::plan, Role::conditions, Role::root_functions, Role::may_hide_roots, Role::place,
            Role::latch, Role::fire, Role::report, Role::slope_rounding, Role::summarise})
        text += function(role);
    }
    if (program_.directions > 0)
      text += function(Role::cause_tangents) + function(Role::peak_tangents) + function(Role::irregularity);
    if (program_.find(Role::factor) != nullptr) text += factoring() + least_inverse_pivot();
    return fmt::format("{}{}", text, fmt::join(blocks_, ""));
  }

  const Program& program_;
  /// The member functions that the blocks of long routines have become.
  std::vector<std::string> blocks_;
};

}  // namespace

SystemCode emit_cpp(const Program& program) {
  SystemCode code{.coefficients_apart = keeps_coefficients_apart(program)};
  code.includes =
      fmt::format("#include <neurvec/kernels/{}.hpp>\n",
                  program.reverse ? "reverse/lanes" : (program.events ? "events/integrator" : "functions"));
  if (program.find(Role::factor) != nullptr)
    code.includes += "#include <neurvec/kernels/adaptive/linear.hpp>\n";
  code.source = SystemPrinter(program).print();
  code.generated = true;
  code.suits_chip = !program.sparse_factors && !code.coefficients_apart;
  for (const Routine& routine : program.routines) {
    const bool straight = std::ranges::all_of(routine.sections, [](const Section& section) {
      return section.blocks.size() <= 1 && section.columns.empty();
    });
    code.expanded_cost += straight && !program.sparse_factors ? routine.cost : infinity;
  }
  return code;
}

SystemCode name_builtin(const System& system) {
  std::string slots;
  for (const int slot : system.varying())
    slots += fmt::format(", {}", system.parameters[slot].reciprocal ? ~slot : slot);
  const std::string type = fmt::format("{}<P{}>", system.descriptor->type,
                                       system.size > 0 ? fmt::format(", {}", system.size) : "");
  return {.builtin = slots.empty() ? type : "",
          .includes = fmt::format("#include <neurvec/systems/{}.hpp>\n", system.name()),
          .source =
              fmt::format("template <class P>\nusing Family = {};\ntemplate <class R>\nusing System = {};\n",
                          type, slots.empty() ? "Family<R>" : "Sweep<Family, R" + slots + ">")};
}

}  // namespace neurvec::detail
