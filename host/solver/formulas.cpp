#include <algorithm>

#include <neurvec/host/solver/device_tables.hpp>
#include <neurvec/host/solver/formulas.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {
namespace {

/// Time and the parameters that do not vary become constants, and the other leaves rows of the inputs. A leaf
/// that no formula reads may have no row, and becomes 0.
std::vector<FormulaNode> formula_nodes(const System& system, const InputFormulas& formulas) {
  const std::vector<int> varying = system.varying();
  const std::vector<bool> needed = formulas.graph.needed_by(formulas.nodes);
  std::vector<FormulaNode> nodes;
  for (const Node& node : formulas.graph.nodes()) {
    const auto [first, second] = node.operands;
    if (first < 0 && node.op != Operator::constant && !needed[nodes.size()]) {
      nodes.push_back({.op = Operator::constant, .index = 0, .first = -1, .second = -1, .value = 0});
      continue;
    }
    FormulaNode& made = nodes.emplace_back(FormulaNode{.op = node.op,
                                                       .index = node.index,
                                                       .first = first,
                                                       .second = second < 0 ? first : second,
                                                       .value = node.value});
    if (node.op == Operator::parameter && system.parameters[node.index].varies) {
      made.index =
          system.dimension() + static_cast<int>(std::ranges::find(varying, node.index) - varying.begin());
    } else if (node.op == Operator::parameter || node.op == Operator::time) {
      made.op = Operator::constant;
      made.index = 0;
      made.value = node.op == Operator::time ? formulas.time : system.parameters[node.index].value.first;
    }
  }
  return nodes;
}

/// A node at a time for a batch that stays in the cache, which a CPU can vectorise.
void evaluate_on_cpu(const InputFormulas& formulas, const std::vector<FormulaNode>& nodes,
                     Matrix<double> inputs, Matrix<double> out) {
  // Many nodes take the next cache, in order to read whole lines of the inputs.
  const Index least = std::clamp<Index>(131072 / std::ssize(nodes), 1, 32);
  const Index batch = std::clamp<Index>(8192 / std::ssize(nodes), least, 256);
  std::vector<double> values;
  for (Index first = 0; first < inputs.columns; first += batch) {
    const Index count = std::min(batch, inputs.columns - first);
    values.resize(nodes.size() * count);
    const Matrix<double> rows = dense(values.data(), std::ssize(nodes), count);
    for (Index id = 0; id < rows.rows; ++id) {
      if (nodes[id].first >= 0) continue;
      nodes[id].op == Operator::constant ? std::fill_n(rows[id], count, nodes[id].value)
                                         : std::copy_n(inputs[nodes[id].index] + first, count, rows[id]);
    }
    formulas.graph.evaluate_rows(values);
    for (Index row = 0; row < out.rows; ++row)
      std::copy_n(rows[formulas.nodes[row]], count, out[row] + first);
  }
}

}  // namespace

void evaluate_formulas(Device& device, const System& system, const InputFormulas& formulas,
                       Matrix<double> inputs, Matrix<double> out) {
  const std::vector<FormulaNode> nodes = formula_nodes(system, formulas);
  if (!device.facts().gpu) return evaluate_on_cpu(formulas, nodes, inputs, out);
  const Buffer<FormulaNode> program(device, nodes);
  const DeviceTables<double> tables(device, formulas.graph.table_data(), formulas.graph);
  const Buffer<int> results(device, formulas.nodes);
  const Index tile =
      std::clamp<Index>(device.facts().most_chunk_bytes / (8 * std::ssize(nodes)), 1, inputs.columns);
  const Buffer<double> values(device, std::ssize(nodes), tile);
  for (Index first = 0; first < inputs.columns; first += tile) {
    const Index count = std::min(tile, inputs.columns - first);
    device.process(EvaluateFormulas{.out = out.column_range(first, count),
                                    .inputs = inputs.column_range(first, count),
                                    .values = values.view(),
                                    .nodes = program.data(),
                                    .tables = tables.data(),
                                    .results = results.data()});
  }
}

}  // namespace neurvec::detail
