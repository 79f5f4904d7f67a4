#include <map>

#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/expr/jacobian.hpp>

namespace neurvec::detail {
namespace {

/// Turns the nodes of J's entries, with -1 for fill, into those of W = shift I - J = (I - L) P (I - U): L,
/// the reciprocals of the diagonal P, and U. With the pivots taken out of both triangles, each link in a
/// substitution's chain is one multiply-add.
void factor_in_graph(const Elimination& plan, const Term& shift, std::vector<int>& entries) {
  Graph& graph = *shift.graph;
  const auto times = [&](int a, int b) { return graph.apply(Operator::multiply, a, b); };
  const std::vector<int> ranks = plan.ranks();
  std::vector<int> unscaled(entries.size());
  std::vector<int> values(plan.size());
  for (int row = 0; row < plan.size(); ++row) {
    const int state = plan.state(row);
    const int diagonal = plan.diagonals[row];
    for (int entry = plan.starts[row]; entry < plan.starts[row + 1]; ++entry)
      values[plan.columns[entry]] = entries[entry];
    for (int entry = plan.starts[row]; entry < diagonal; ++entry) {
      const int above = ranks[plan.columns[entry]];
      entries[entry] = times(values[plan.columns[entry]], entries[plan.diagonals[above]]);
      for (int upper = plan.diagonals[above] + 1; upper < plan.starts[above + 1]; ++upper) {
        int& value = values[plan.columns[upper]];
        const int update = times(entries[entry], unscaled[upper]);
        value = value < 0 ? update : graph.apply(Operator::add, value, update);
      }
    }
    entries[diagonal] = (1 / (values[state] < 0 ? shift : shift - Term{graph, values[state]})).id;
    for (int entry = diagonal + 1; entry < plan.starts[row + 1]; ++entry) {
      unscaled[entry] = values[plan.columns[entry]];
      entries[entry] = times(unscaled[entry], entries[diagonal]);
    }
  }
}

/// x <- (I - U)^-1 P^-1 (I - L)^-1 x, by forward and back substitution.
Routine straight_substitution(const Elimination& plan) {
  std::vector<Instruction> code;
  // The temporary that holds each state's value so far.
  std::vector<Slot> values(plan.size());
  const auto update = [&](int state, Operator op, const std::array<Slot, 3>& operands) {
    values[state] = {Store::temporary, static_cast<int>(code.size())};
    code.push_back({.op = op, .result = values[state], .operands = operands});
  };
  const auto add_entry = [&](int state, int entry) {
    update(state, Operator::multiply_add,
           {Slot{Store::factors, entry}, values[plan.columns[entry]], values[state]});
  };
  for (int row = 0; row < plan.size(); ++row) {
    const int state = plan.state(row);
    update(state, Operator::copy, {Slot{Store::solution, state}});
    for (int entry = plan.starts[row]; entry < plan.diagonals[row]; ++entry) add_entry(state, entry);
  }
  for (int row = plan.size() - 1; row >= 0; --row) {
    const int state = plan.state(row);
    update(state, Operator::multiply, {values[state], Slot{Store::factors, plan.diagonals[row]}});
    for (int entry = plan.starts[row + 1] - 1; entry > plan.diagonals[row]; --entry) add_entry(state, entry);
    code.push_back({.op = Operator::copy, .result = {Store::solution, state}, .operands = {values[state]}});
  }
  return {.role = Role::substitute,
          .sections = {{.blocks = {code}}},
          .cost = static_cast<int>(plan.columns.size())};
}

}  // namespace

void lower_factors(Draft& draft) {
  Program& program = draft.program;
  const Jacobian jacobian = differentiate(program.graph, draft.slopes);
  std::vector<std::vector<int>> pattern;
  for (const std::map<int, int>& row : jacobian.rows) {
    std::vector<int>& columns = pattern.emplace_back();
    for (const auto& entry : row) columns.push_back(entry.first);
  }
  const Elimination plan = plan_elimination(pattern);

  std::vector<int> entries(plan.columns.size(), -1);
  for (int row = 0; row < plan.size(); ++row) {
    const std::map<int, int>& known = jacobian.rows[plan.state(row)];
    for (int entry = plan.starts[row]; entry < plan.starts[row + 1]; ++entry) {
      if (const auto found = known.find(plan.columns[entry]); found != known.end())
        entries[entry] = found->second;
    }
  }
  if (std::ssize(entries) <= draft.limits.straight_entries &&
      plan.operations <= draft.limits.straight_operations) {
    factor_in_graph(plan, draft.argument({Store::shift}), entries);
    program.routines.push_back(straight_substitution(plan));
  } else {
    program.sparse_factors = plan;
  }
  program.sizes[Store::factors] = static_cast<int>(entries.size());
  Draft::Pending& factor = draft.add(Role::factor).assign(Store::factors, entries);
  std::erase_if(factor.assignments, [](const Assignment& entry) { return entry.node < 0; });
  if (program.uses_time) factor.assign(Store::time_derivative, jacobian.time_derivative);
}

}  // namespace neurvec::detail
