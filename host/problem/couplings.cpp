#include <algorithm>
#include <numeric>
#include <utility>

#include <neurvec/host/problem/couplings.hpp>
#include <neurvec/host/problem/descriptor.hpp>

namespace neurvec::detail {

std::vector<std::vector<int>> couplings_of(const System& system) {
  std::vector<std::vector<int>> couplings(system.dimension());
  const std::vector<Node>& nodes = system.equations.graph.nodes();
  std::vector<int> visitor(nodes.size(), -1);
  for (int state = 0; state < system.dimension(); ++state) {
    std::vector<int>& read = couplings[state];
    if (system.descriptor->couplings != nullptr) {
      read = system.descriptor->couplings(system.size, state);
    } else if (system.builtin()) {
      read.resize(system.dimension());
      std::iota(read.begin(), read.end(), 0);
    } else {
      for (std::vector pending = {system.equations.derivatives[state]}; !pending.empty();) {
        const int id = pending.back();
        pending.pop_back();
        if (id < 0 || !nodes[id].dynamic || std::exchange(visitor[id], state) == state) continue;
        if (nodes[id].op == Operator::state) read.push_back(nodes[id].index);
        pending.insert(pending.end(), nodes[id].operands.begin(), nodes[id].operands.end());
      }
      std::sort(read.begin(), read.end());
    }
  }
  return couplings;
}

bool steps_linearly(const System& system) {
  if (system.inputs() > system.dimension()) return false;
  if (system.builtin()) return system.descriptor->linear;
  const std::vector<Node>& nodes = system.equations.graph.nodes();
  const std::vector<bool> needed = system.equations.graph.needed_by(system.equations.derivatives);
  for (std::size_t id = 0; id < nodes.size(); ++id) {
    const Node& node = nodes[id];
    if (!needed[id] || !node.dynamic) continue;
    const auto moves = [&](int operand) { return nodes[node.operands[operand]].dynamic; };
    const bool linear = node.op == Operator::state || node.op == Operator::add ||
                        node.op == Operator::subtract || node.op == Operator::negate ||
                        (node.op == Operator::multiply && !(moves(0) && moves(1))) ||
                        (node.op == Operator::divide && !moves(1));
    if (!linear) return false;
  }
  return true;
}

}  // namespace neurvec::detail
