#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include <neurvec/host/compile/emit_cpp.hpp>
#include <neurvec/host/compile/storage.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {
namespace {

/// Up to these costs a routine is expanded where it is called, and shares the caller's registers. A longer
/// one is compiled once and called, which then costs a few percent at most.
constexpr int max_inlined_derivative = 90;
constexpr int max_inlined_factor = 200;
constexpr int max_inlined_substitution = 32;

/// By Store. V is a value for each lane, and R one for all.
constexpr std::array store_names = {
    "",       "",         "p",     "parameters", "derived", "x",     "spill", "assigned", "coefficients",
    "result", "t",        "dt",    "shift",      "next",    "lanes", "u",     "du",       "df_dt",
    "w",      "solution", "modes", "passed",     "on",      "holds", "value", "rate",     "latched",
    "marks",  "out",      "totals"};
static_assert(store_names.size() == static_cast<std::size_t>(Store::summaries) + 1);

const char* name_in_cpp(Store store) {
  return store_names[static_cast<std::size_t>(store)];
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

std::string builtin_type(const System& builtin) {
  return fmt::format("{}<P{}>", builtin.descriptor->type,
                     builtin.size > 0 ? fmt::format(", {}", builtin.size) : "");
}

SystemCode builtin_family(const System& builtin) {
  return {.includes = fmt::format("#include <neurvec/systems/{}.hpp>\n", builtin.name()),
          .source = fmt::format("template <class P>\nusing Family = {};\n", builtin_type(builtin))};
}

class SectionPrinter {
 public:
  SectionPrinter(const Program& program, const Section& section) : program_(program), section_(section) {}

  std::string print() && {
    if (section_.spill_words > 0) text_ += fmt::format("    Vec<V, {}> spill;\n", section_.spill_words);
    const bool outlined = section_.blocks.size() > 1;
    for (const std::vector<Instruction>& block : section_.blocks) {
      angles_.clear();
      if (outlined) text_ += "    [&]() NEURVEC_OUTLINED {\n";
      for (const Instruction& instruction : block) print(instruction);
      if (outlined) text_ += "    }();\n";
    }
    if (section_.columns.empty()) return "    {\n" + text_ + "    }\n";
    std::string tables;
    for (const auto& entry : columns_) tables += entry.second;
    return fmt::format("    {{\n{}    for (int i = 0; i < {}; ++i) {{\n{}    }}\n    }}\n", tables,
                       section_.columns[0].size(), text_);
  }

 private:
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
    if (is_one_value(slot.store)) return name_in_cpp(slot.store);
    return fmt::format("{}[{}]", name_in_cpp(slot.store),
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
  SystemPrinter(const Program& program, const System& system) : program_(program), system_(system) {}

  std::string print() const {
    const bool tabulated = !program_.graph.table_data().empty();
    const std::string head =
        constant("dimension", program_.dimension) + constant("varying", program_.size(Store::parameter)) +
        (program_.events ? event_facts(*program_.events) : "") + (tabulated ? "  const R* tables;\n" : "");
    const std::string system = fmt::format("template <class R>\nstruct System {{\n{}  R p[{}];\n", head,
                                           std::max(1, program_.size(Store::coefficient)));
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

  bool is_inlined(Role role) const {
    const auto costs_at_most = [&](int limit) { return program_.find(role)->cost <= limit; };
    if (role == Role::derivative) return !system_.builtin() && costs_at_most(max_inlined_derivative);
    if (role == Role::factor) return !program_.sparse_factors && costs_at_most(max_inlined_factor);
    if (role == Role::substitute) return !program_.sparse_factors && costs_at_most(max_inlined_substitution);
    return true;
  }

 private:
  template <class Value>
  static std::string constant(const char* name, Value value) {
    return fmt::format("  static constexpr {} {} = {};\n", std::is_same_v<Value, bool> ? "bool" : "int", name,
                       value);
  }

  static std::string flags(const char* name, const std::vector<bool>& values) {
    std::string digits;
    for (const bool value : values) digits += value ? '1' : '0';
    return fmt::format("  static NEURVEC_HD bool {}(int i) {{ return \"{}\"[i] == '1'; }}\n", name, digits);
  }

  std::string event_facts(const EventFacts& facts) const {
    std::vector<int> root_inputs = facts.root_inputs;
    root_inputs.push_back(0);  // an array cannot be empty
    return constant("record_words", record_words(program_)) + constant("given", program_.given) +
           constant("integrals", facts.integrals) + constant("switches", program_.size(Store::modes)) +
           constant("located", facts.located) + constant("breakpoint_tables", facts.breakpoint_tables) +
           constant("crossings", program_.size(Store::crossings)) +
           constant("peaks", program_.size(Store::root_values) - program_.size(Store::crossings)) +
           constant("root_inputs", facts.root_inputs.size()) +
           constant("latches", program_.size(Store::latched)) +
           constant("events", program_.size(Store::passed)) +
           constant("outputs", program_.size(Store::outputs)) +
           constant("summaries", program_.size(Store::summaries)) +
           constant("plans_by_states", facts.plans_by_states) + constant("conditional", facts.conditional) +
           constant("has_step_limit", facts.has_step_limit) + flags("is_strict", facts.is_strict) +
           flags("is_linear", facts.is_linear) + flags("is_observed", facts.is_observed) +
           flags("fires_at_start", facts.fires_at_start) + flags("persists", facts.persists) +
           flags("sets_states", facts.sets_states) + flags("stops", facts.stops) +
           fmt::format(
               "  static NEURVEC_HD int root_input(int i) {{\n    static const int states[] = {{{}}};\n    "
               "return states[i];\n  }}\n",
               fmt::join(root_inputs, ","));
  }

  std::string body_of(const Routine& routine) const {
    std::string text;
    for (const Store local : {Store::assigned, Store::builtin_coefficient}) {
      if (const int words = routine.extent(local); words > 0)
        text += fmt::format("    Vec<V, {}> {};\n", words, name_in_cpp(local));
    }
    for (const Section& section : routine.sections) text += SectionPrinter(program_, section).print();
    return text;
  }

  /// A member function, with `before` and `after` around its routines.
  std::string function(Role role, const std::string& before = "", const std::string& after = "") const {
    const Signature signature = program_.signature(role);
    std::vector<std::string> arguments;
    if (signature.by_event) arguments.emplace_back("int event");
    for (const auto& [store, written] : signature.arguments) {
      arguments.push_back(fmt::format(
          "{}{}& {}", written ? "" : "const ",
          is_one_value(store) ? "V" : fmt::format("Vec<V, {}>", program_.size(store)), name_in_cpp(store)));
    }
    std::string body;
    bool returns = false;
    for (const Routine& routine : program_.routines) {
      if (routine.role != role) continue;
      returns = routine.extent(Store::result) > 0;
      body += signature.by_event
                  ? fmt::format("    if (event == {}) {{\n{}    }}\n", routine.event, body_of(routine))
                  : body_of(routine);
    }
    const bool is_static = role == Role::substitute;
    return fmt::format(
        "  template <class V>\n  {}{} {} {}({}){} {{\n{}{}{}  }}\n", is_static ? "static " : "",
        is_inlined(role) ? "NEURVEC_HD" : "NEURVEC_LONG_DERIVATIVE", returns ? "V" : "void", signature.name,
        fmt::join(arguments, ", "), is_static || role == Role::derive ? "" : " const", before,
        returns ? "    V result;\n" + body + "    return result;\n" : body, after);
  }

  /// A built-in system is made from its coefficients, and works out its own slopes.
  std::string builtin_slopes() const {
    return fmt::format(R"(    Vec<V, {0}> own, slopes;
    for (int i = 0; i < {0}; ++i) own[i] = u[i];
    Family<V> family;
    set_coefficients(family, coefficients);
    family.derivative(own, slopes);
    for (int i = 0; i < {0}; ++i) du[i] = slopes[i];
)",
                       system_.dimension());
  }

  std::string factoring() const {
    const std::string entries = constant("factor_entries", program_.size(Store::factors));
    if (!program_.sparse_factors) return entries + function(Role::factor) + function(Role::substitute);
    const Elimination& plan = *program_.sparse_factors;
    return entries +
           fmt::format(R"(  static NEURVEC_HD SparseRows rows() {{
    static const int starts[] = {{{}}};
    static const int diagonals[] = {{{}}};
    static const int columns[] = {{{}}};
    static const int ranks[] = {{{}}};
    return {{starts, diagonals, columns, ranks}};
  }}
)",
                       fmt::join(plan.starts, ","), fmt::join(plan.diagonals, ","),
                       fmt::join(plan.columns, ","), fmt::join(plan.ranks(), ",")) +
           function(Role::factor, "    for (int i = 0; i < factor_entries; ++i) w[i] = V(0);\n",
                    "    factor_rows<dimension>(rows(), shift, w);\n") +
           function(Role::substitute, "    substitute_rows(rows(), w, solution);\n");
  }

  std::string members() const {
    std::string text = function(Role::derivative, "", system_.builtin() ? builtin_slopes() : "");
    for (const Role role : {Role::derive, Role::invariant}) {
      if (program_.find(role) != nullptr) text += function(role);
    }
    if (program_.events) {
      for (const Role role : {Role::plan, Role::conditions, Role::root_functions, Role::inverse_step_limit,
                              Role::latch, Role::fire, Role::report, Role::summarise})
        text += function(role);
    }
    return program_.find(Role::factor) != nullptr ? text + factoring() : text;
  }

  const Program& program_;
  const System& system_;
};

}  // namespace

SystemCode emit_cpp(const Program& program, const System& system) {
  SystemCode code = system.builtin() ? builtin_family(system) : SystemCode{};
  code.includes +=
      fmt::format("#include <neurvec/kernels/{}.hpp>\n", program.events ? "events/integrator" : "functions");
  if (program.find(Role::factor) != nullptr)
    code.includes += "#include <neurvec/kernels/adaptive/linear.hpp>\n";
  const SystemPrinter printer(program, system);
  code.source += printer.print();
  code.stages_in_memory =
      !printer.is_inlined(Role::derivative) || program.dimension > tuning::max_register_states;
  return code;
}

SystemCode name_builtin(const System& system) {
  std::string slots;
  for (const int slot : system.varying())
    slots += fmt::format(", {}", system.parameters[slot].reciprocal ? ~slot : slot);
  SystemCode code = builtin_family(system);
  if (slots.empty()) code.builtin = builtin_type(system);
  code.source += fmt::format("template <class R>\nusing System = {};\n",
                             slots.empty() ? "Family<R>" : "Sweep<Family, R" + slots + ">");
  return code;
}

}  // namespace neurvec::detail
