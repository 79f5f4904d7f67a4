#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include <neurvec/host/hybrid/hybrid_code.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/system/code_cache.hpp>
#include <neurvec/host/system/codegen.hpp>
#include <neurvec/host/system/descriptor.hpp>
#include <neurvec/host/system/factor_code.hpp>
#include <neurvec/host/system/routine.hpp>
#include <neurvec/kernels/schemes/rodas5p.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {
namespace {

/// A system is an argument of a CUDA kernel, and those may take 32 KB together.
constexpr std::size_t max_coefficients = 4001;

/// A derivative up to this many instructions is expanded in every stage, where it shares the registers. A
/// longer one is compiled once and called, which then costs a few percent at most.
constexpr int max_inlined_cost = 90;

/// A built-in system has no graph, so its Jacobian is dense.
constexpr int max_dense_states = 128;

/// Differentiating can fold constants into one that is not finite.
std::string literal(double value) {
  if (std::isnan(value)) return "Limits<R>::not_a_number()";
  return std::isinf(value) ? fmt::format("(Limits<R>::largest * R({}))", value > 0 ? 2 : -2)
                           : fmt::format("R({:a})", value);
}

/// How often a node's value changes, and so where it is computed: by the compiler, on the host, once in each
/// launch, or in every stage.
enum class Varies : unsigned char { never, by_run, by_trajectory, by_stage };

std::string type_of(const System& builtin) {
  return fmt::format("{}<P{}>", builtin.descriptor->type,
                     builtin.size > 0 ? fmt::format(", {}", builtin.size) : "");
}

std::string header_of(const System& builtin) {
  return fmt::format("#include <neurvec/systems/{}.hpp>\n", builtin.name());
}

/// What a built-in system may keep in arrays of its own, with the copies of its coefficients if they are
/// bound.
int builtin_words(const System& builtin, bool bound) {
  return (builtin.descriptor->linear ? 0 : 2 * builtin.dimension()) +
         (bound ? static_cast<int>(3 * builtin.parameters.size() + 4 * builtin.varying().size()) : 0);
}

/// The dearest has a sine, a cosine and a division for every two states.
double builtin_cost(const System& builtin) {
  return (builtin.descriptor->linear ? 2.0 : 20.0) * builtin.dimension();
}

class EquationWriter {
 public:
  /// With `stiff`, it adds the factors of a stiff step, unless the system is built in and so has no graph.
  EquationWriter(const System& system, bool stiff)
      : system_(system),
        hybrid_(system.hybrid() ? write_hybrid(system)
                                : HybridCode{.equations = system.equations,
                                             .modes = {},
                                             .leaves = {},
                                             .constants = {},
                                             .passages = {}}),
        equations_(hybrid_.equations),
        nodes_(equations_.graph.nodes()),
        dimension_(static_cast<int>(equations_.derivatives.size())),
        varying_(system.varying()) {
    if (stiff && !system.builtin()) factors_.emplace(equations_);
    varying_.insert(varying_.end(), hybrid_.modes.begin(), hybrid_.modes.end());
    list_slopes();
    classify();
    for (const Assignment& slope : slopes_) roots_.push_back(slope.node);
    for (const Passage& passage : hybrid_.passages) {
      for (const Assignment& assignment : passage.assignments) roots_.push_back(assignment.node);
    }
    if (equations_.invariant) roots_.push_back(*equations_.invariant);
    if (factors_) {
      const std::vector<int> more = factors_->roots();
      roots_.insert(roots_.end(), more.begin(), more.end());
    }
    choose_coefficients();
  }

  WrittenCode write() {
    return {.code = write_code(),
            .coefficients = coefficients_,
            .graph = equations_.graph,
            .states = dimension_ + 1 + hybrid_.leaves.size(),
            .parameters = system_.parameters.size() + hybrid_.modes.size()};
  }

 private:
  SystemCode write_code() {
    code_.tables = equations_.graph.table_data();
    const std::string tables = code_.tables.empty() ? "" : "  const R* tables;\n";
    const std::string coefficients =
        fmt::format("{}  R p[{}];\n", tables, std::max<std::size_t>(coefficients_.size(), 1));
    code_.dimension = dimension_;
    code_.ledger_words = hybrid_.ledger_words;
    code_.array_words = hybrid_.array_words;
    if (system_.builtin()) code_.array_words += builtin_words(system_, true) + 2 * system_.dimension();
    code_.includes = system_.hybrid() ? "#include <neurvec/kernels/hybrid/walker.hpp>\n"
                                      : "#include <neurvec/kernels/functions.hpp>\n";
    if (factors_) code_.includes += "#include <neurvec/kernels/adaptive/linear.hpp>\n";
    if (system_.builtin()) {
      code_.includes += header_of(system_);
      code_.source = fmt::format("template <class P>\nusing Family = {};\n", type_of(system_));
    }
    if (varying_.empty()) {
      code_.source =
          "template <class R>\nstruct System {\n" + shape() + coefficients + members(operands_) + "};\n";
      return code_;
    }
    Operands bound = operands_;
    std::vector<Assignment> invariants;
    for (const int id : frontier(Varies::by_trajectory)) {
      if (!bound.places[id].empty()) continue;
      bound.places[id] = fmt::format("derived[{}]", invariants.size());
      invariants.push_back({.node = id, .target = bound.places[id]});
    }
    // The parameters are a corrector's inputs too. A binding holds them, the bound system, and for a moment
    // the next one.
    code_.array_words += static_cast<int>(4 * varying_.size() + 2 * invariants.size());
    const std::string derive = routine(operands_, invariants).statements;
    code_.source += fmt::format(R"(template <class R, class L>
struct Bound {{
{0}{5}  const R* p;
  Vec<L, varying> parameters;
  Vec<L, {2}> derived;
  template <class V>
  NEURVEC_HD void derive() {{
{3}  }}
{4}}};
template <class R>
struct System {{
{0}{1}  template <class V>
  NEURVEC_HD Bound<R, V> bind(const Vec<V, varying>& parameters) const {{
    Bound<R, V> bound;
{6}    bound.p = p;
    bound.parameters = parameters;
    bound.template derive<V>();
    return bound;
  }}
}};
)",
                                shape(), coefficients, invariants.size(), derive, members(bound), tables,
                                tables.empty() ? "" : "    bound.tables = tables;\n");
    return code_;
  }

  /// A built-in system is made from its coefficients, and works out its own slopes.
  void list_slopes() {
    for (int state = 0; state < dimension_; ++state) {
      if (equations_.derivatives[state] >= 0)
        slopes_.push_back({.node = equations_.derivatives[state], .target = fmt::format("du[{}]", state)});
    }
    Graph& graph = equations_.graph;
    for (int i = 0; system_.builtin() && i < std::ssize(system_.parameters); ++i) {
      const int value = graph.input(Operator::parameter, i);
      slopes_.push_back({.node = system_.parameters[i].reciprocal
                                     ? graph.apply(Operator::divide, graph.constant(1), value)
                                     : value,
                         .target = fmt::format("coefficients[{}]", i)});
    }
  }

  std::string with_builtin_slopes(const std::string& statements) const {
    return fmt::format(R"(    Vec<V, {0}> coefficients;
{2}    Vec<V, {1}> own, slopes;
    for (int i = 0; i < {1}; ++i) own[i] = u[i];
    Family<V> family;
    set_coefficients(family, coefficients);
    family.derivative(own, slopes);
    for (int i = 0; i < {1}; ++i) du[i] = slopes[i];
)",
                       system_.parameters.size(), system_.dimension(), statements);
  }

  std::string place_of_state(int index) const {
    if (index > dimension_) return hybrid_.leaves.at(index);
    return index < dimension_ ? fmt::format("u[{}]", index) : "shift";
  }

  void classify() {
    for (const Node& node : nodes_) {
      Varies varies = node.dynamic ? Varies::by_stage : Varies::never;
      std::string place;
      if (node.op == Operator::constant) place = literal(node.value);
      if (node.op == Operator::state) place = place_of_state(node.index);
      if (node.op == Operator::time) place = "t";
      if (node.op == Operator::parameter) {
        const auto found = std::find(varying_.begin(), varying_.end(), node.index);
        varies = found != varying_.end() ? Varies::by_trajectory : Varies::by_run;
        if (found != varying_.end()) place = fmt::format("parameters[{}]", found - varying_.begin());
      }
      for (const int operand : node.operands) {
        if (operand >= 0) varies = std::max(varies, varies_[operand]);
      }
      varies_.push_back(varies);
      operands_.places.push_back(place);
      operands_.per_lane.push_back(varies >= Varies::by_trajectory);
    }
  }

  /// The nodes of one kind that are results, or that something which varies more often reads.
  std::vector<int> frontier(Varies kind) const {
    const std::vector<bool> needed = equations_.graph.needed_by(roots_);
    std::vector<bool> read(nodes_.size());
    for (const int root : roots_) read[root] = true;
    for (std::size_t id = 0; id < nodes_.size(); ++id) {
      for (const int operand : nodes_[id].operands) {
        if (operand >= 0 && needed[id] && varies_[id] > kind) read[operand] = true;
      }
    }
    std::vector<int> found;
    for (int id = 0; id < std::ssize(nodes_); ++id) {
      if (read[id] && varies_[id] == kind) found.push_back(id);
    }
    return found;
  }

  /// What the fixed parameters alone decide is worked out on the host, unless there is too much of it.
  void choose_coefficients() {
    coefficients_ = frontier(Varies::by_run);
    if (coefficients_.size() > max_coefficients) {
      coefficients_.clear();
      for (int id = 0; id < std::ssize(nodes_); ++id) {
        if (nodes_[id].op == Operator::parameter && varies_[id] == Varies::by_run)
          coefficients_.push_back(id);
      }
    }
    for (std::size_t i = 0; i < coefficients_.size(); ++i)
      operands_.places[coefficients_[i]] = fmt::format("p[{}]", i);
  }

  std::string shape() const {
    return fmt::format("  static constexpr int dimension = {};\n  static constexpr int varying = {};\n",
                       dimension_, varying_.size()) +
           hybrid_.constants;
  }

  /// No routine calls another, so their arrays share their room.
  Routine routine(const Operands& operands, const std::vector<Assignment>& assignments) {
    Routine written = write_routine(equations_.graph, operands, assignments);
    code_.array_words += std::max(0, written.array_words - routine_words_);
    routine_words_ = std::max(routine_words_, written.array_words);
    return written;
  }

  /// The derivative, what a hybrid system has besides, and then the factors or any invariant.
  std::string members(const Operands& operands) {
    const char* const time = equations_.use_time ? ", const V& t" : "";
    const Routine derivative = routine(operands, slopes_);
    const bool inlined = derivative.cost <= max_inlined_cost && !system_.builtin();
    code_.stages_in_memory = !inlined || dimension_ > tuning::max_register_states;
    code_.evaluation_cost = derivative.cost + (system_.builtin() ? builtin_cost(system_) : 0);
    std::string text = fmt::format(
        "  template <class V>\n  {} void derivative(const Vec<V, dimension>& u, Vec<V, dimension>& du{}) "
        "const "
        "{{\n{}  }}\n",
        inlined ? "NEURVEC_HD" : "NEURVEC_LONG_DERIVATIVE", time,
        system_.builtin() ? with_builtin_slopes(derivative.statements) : derivative.statements);
    for (const Passage& passage : hybrid_.passages)
      text += passage.before + routine(operands, passage.assignments).statements + passage.after;
    if (factors_) {
      const Routine factoring = factors_->members(equations_.graph, operands);
      code_.array_words += factoring.array_words;
      code_.factor_cost = factoring.cost;
      return text + factoring.statements;
    }
    if (!equations_.invariant) return text;
    const Routine energy = routine(operands, {{.node = *equations_.invariant, .target = "value"}});
    return text +
           fmt::format(
               "  template <class V>\n  NEURVEC_HD V energy(const Vec<V, dimension>& u{}) const {{\n    V "
               "value;\n{}    return value;\n  }}\n",
               time, energy.statements);
  }

  const System& system_;
  HybridCode hybrid_;
  Equations& equations_;
  std::optional<FactorCode> factors_;
  const std::vector<Node>& nodes_;
  int dimension_;
  std::vector<int> varying_;
  std::vector<Assignment> slopes_;
  std::vector<int> roots_;
  std::vector<Varies> varies_;
  std::vector<int> coefficients_;
  Operands operands_;
  int routine_words_ = 0;
  SystemCode code_;
};

SystemCode write_equations(const System& system, bool stiff) {
  const auto write = [&] { return EquationWriter(system, stiff).write(); };
  CodeCache* const cache = system.equations.code_cache.get();
  return cache != nullptr ? cache->find(system, stiff, write) : write().with_values_of(system);
}

SystemCode name_builtin(const System& system) {
  std::string slots;
  for (const int slot : system.varying())
    slots += fmt::format(", {}", system.parameters[slot].reciprocal ? ~slot : slot);
  const std::string type = type_of(system);
  return {.builtin = slots.empty() ? type : "",
          .includes = header_of(system),
          .source =
              fmt::format("template <class P>\nusing Family = {};\ntemplate <class R>\nusing System = {};\n",
                          type, slots.empty() ? "Family<R>" : "Sweep<Family, R" + slots + ">"),
          .coefficients = system.coefficients(),
          .dimension = system.dimension(),
          .array_words = builtin_words(system, !slots.empty()),
          .evaluation_cost = builtin_cost(system)};
}

}  // namespace

SystemCode generate_code(const System& system) {
  return system.builtin() && !system.hybrid() ? name_builtin(system) : write_equations(system, false);
}

SystemCode generate_stiff_code(const System& system) {
  if (system.builtin() && system.dimension() > max_dense_states) {
    fail_input(
        "rodas5p takes a built-in system of up to {} states, and this has {}. Use tsit5 or dop853, or write "
        "out its equations",
        max_dense_states, system.dimension());
  }
  if (!system.builtin()) return write_equations(system, true);
  SystemCode code = generate_code(system);
  const double states = code.dimension;
  code.array_words += code.dimension * code.dimension;
  code.factor_cost = states * (code.evaluation_cost + states * (Rodas5P::stages + states / 3));
  return code;
}

}  // namespace neurvec::detail
