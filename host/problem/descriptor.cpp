#include <array>

#include <neurvec/generated/builtin_systems.hpp>
#include <neurvec/host/problem/descriptor.hpp>

namespace neurvec::detail {

#define NEURVEC_DECLARE(name) const Descriptor& name##_descriptor();
NEURVEC_FOR_EACH_BUILTIN(NEURVEC_DECLARE)  // NOLINT(readability-redundant-declaration): only in a unity build
#undef NEURVEC_DECLARE

std::span<const Descriptor* const> builtin_systems() {
#define NEURVEC_ADDRESS(name) &name##_descriptor(),
  static const std::array all = {NEURVEC_FOR_EACH_BUILTIN(NEURVEC_ADDRESS)};
#undef NEURVEC_ADDRESS
  return all;
}

const Descriptor& equations_descriptor() {
  static const Descriptor descriptor{.name = "equations"};
  return descriptor;
}

System make_builtin(const Descriptor& descriptor, int size) {
  return {.descriptor = &descriptor,
          .size = size,
          .states = descriptor.states(size),
          .parameters = descriptor.parameters(size)};
}

System as_equations(System builtin) {
  Equations& equations = builtin.equations;
  Graph& graph = equations.graph;
  Symbols coefficients;
  for (const Parameter& parameter : builtin.parameters) {
    const Symbol value(graph, graph.input(Operator::parameter, static_cast<int>(coefficients.size())));
    coefficients.push_back(parameter.reciprocal ? 1 / value : value);
  }
  Symbols u;
  for (int state = 0; state < builtin.dimension(); ++state)
    u.emplace_back(graph, graph.input(Operator::state, state));
  Symbols du(u.size());
  equations.invariant = builtin.descriptor->equations(coefficients, u, du).in(graph);
  for (const Symbol& slope : du) equations.derivatives.push_back(slope.in(graph));
  builtin.descriptor = &equations_descriptor();
  return builtin;
}

std::vector<std::string> numbered(const std::vector<std::string>& stems, int count) {
  std::vector<std::string> names;
  for (const std::string& stem : stems) {
    for (int i = 1; i <= count; ++i) names.push_back(stem + std::to_string(i));
  }
  return names;
}

}  // namespace neurvec::detail
