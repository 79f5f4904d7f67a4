#include <fmt/core.h>

#include <algorithm>
#include <set>

#include <neurvec/host/system/builtin.hpp>
#include <neurvec/host/system/codegen.hpp>

namespace neurvec::detail {
namespace {

/// Node N becomes the constant xN. One that depends on parameters alone has their type P, so that it stays
/// scalar where they are, and the compiler moves it out of the time loop.
class BodyWriter {
 public:
  BodyWriter(const Graph& graph, const std::vector<int>& roots) : nodes_(graph.nodes()) {
    const std::vector<bool> needed = graph.needed_by(roots);
    for (int id = 0; id < std::ssize(nodes_); ++id) {
      if (!needed[id]) continue;
      const std::string value = value_of(nodes_[id]);
      text_ += fmt::format("    const {} x{} = {};\n", type_of(nodes_[id]), id, value);
    }
  }

  const std::string& text() const { return text_; }

 private:
  static char type_of(const Node& node) { return node.dynamic ? 'V' : 'P'; }

  std::string value_of(const Node& node) {
    const auto [first, second] = node.operands;
    switch (node.op) {
      case Operator::constant:
        return fmt::format("P(Real({:a}))", node.value);
      case Operator::state:
        return fmt::format("u[{}]", node.index);
      case Operator::parameter:
        return fmt::format("p[{}]", node.index);
      case Operator::time:
        return "t";
      case Operator::negate:
        return fmt::format("-x{}", first);
      case Operator::call:
        return call_of(node);
      default:
        return fmt::format("x{} {} x{}", first,
                           "+-*/"[static_cast<int>(node.op) - static_cast<int>(Operator::add)], second);
    }
  }

  std::string call_of(const Node& node) {
    const auto [first, second] = node.operands;
    const std::string_view name = functions()[node.index].kernel_name;
    if (second >= 0) return fmt::format("neurvec::{}<{}>(x{}, x{})", name, type_of(node), first, second);
    if (name != "sin" && name != "cos" && name != "tan") return fmt::format("neurvec::{}(x{})", name, first);
    if (angles_.insert(first).second)
      text_ += fmt::format("    const SinCos<{0}> angle{1} = sin_cos(x{1});\n", type_of(node), first);
    return name == "tan" ? fmt::format("angle{0}.sin / angle{0}.cos", first)
                         : fmt::format("angle{}.{}", first, name);
  }

  const std::vector<Node>& nodes_;
  std::set<int> angles_;
  std::string text_;
};

std::string equations_struct(const System& system) {
  const Equations& equations = system.equations;
  const char* const time = equations.use_time ? ", const V& t" : "";
  std::string text = fmt::format(
      "template <class P>\nstruct Family {{\n  static constexpr int dimension = {};\n  P p[{}];\n  template "
      "<class V>\n"
      "  NEURVEC_HD void derivative(const Vec<V, dimension>& u, Vec<V, dimension>& du{}) const {{\n{}",
      system.dimension(), std::max<std::size_t>(system.parameters.size(), 1), time,
      BodyWriter(equations.graph, equations.derivatives).text());
  for (int state = 0; state < system.dimension(); ++state)
    text += fmt::format("    du[{}] = x{};\n", state, equations.derivatives[state]);
  text += "  }\n";
  if (equations.invariant) {
    text += fmt::format(
        "  template <class V>\n  NEURVEC_HD V energy(const Vec<V, dimension>& u{}) const {{\n{}    return "
        "x{};\n  }}\n",
        time, BodyWriter(equations.graph, {*equations.invariant}).text(), *equations.invariant);
  }
  return text + "};\n";
}

}  // namespace

SystemCode generate_code(const System& system) {
  SystemCode code;
  std::string slots;
  for (const int slot : system.varying())
    slots += fmt::format(", {}", system.parameters[slot].reciprocal ? ~slot : slot);
  if (system.family == Family::equations) {
    code.source = equations_struct(system);
  } else {
    const bool sized = system.size > 0;
    code.source = fmt::format("template <class P>\nusing Family = {}<P{}>;\n", builtin_of(system.family).type,
                              sized ? fmt::format(", {}", system.size) : "");
    if (slots.empty()) code.builtin = system.name() + (sized ? fmt::format("_{}", system.size) : "");
  }
  code.source += fmt::format("template <class R>\nusing System = {};",
                             slots.empty() ? "Family<R>" : "Sweep<Family, R" + slots + ">");
  return code;
}

}  // namespace neurvec::detail
