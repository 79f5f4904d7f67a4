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
    entries[diagonal] =
        (values[state] < 0 ? shift : shift - Term{graph, values[state]}).call(Operator::normal_reciprocal).id;
    for (int entry = diagonal + 1; entry < plan.starts[row + 1]; ++entry) {
      unscaled[entry] = values[plan.columns[entry]];
      entries[entry] = times(unscaled[entry], entries[diagonal]);
    }
  }
}

/// Straight code that updates one value for each state, in blocks that an emitter may compile apart.
class RowCode {
 public:
  RowCode(int states, const CodeLimits& limits) : values(states), limits_(limits) {}

  /// Where each state's value lies so far.
  std::vector<Slot> values;

  Slot compute(Operator op, const std::array<Slot, 3>& operands) {
    const Slot result{Store::temporary, temporaries_++};
    code().push_back({.op = op, .result = result, .operands = operands});
    return result;
  }
  void store(Slot target, Slot value) {
    code().push_back({.op = Operator::copy, .result = target, .operands = {value}});
  }

  /// Call it before each row. No temporary lives on after `cut`.
  bool is_full() { return ++rows_ > limits_.block_values || std::ssize(code()) > limits_.block_cost; }
  void cut() {
    section_.blocks.emplace_back();
    rows_ = 1;
  }
  Section section() && { return std::move(section_); }

 private:
  std::vector<Instruction>& code() { return section_.blocks.back(); }

  const CodeLimits& limits_;
  Section section_ = {.blocks = {{}}};
  int temporaries_ = 0;
  int rows_ = 0;
};

/// The same factors as `factor_in_graph`, from J in their place. Only one row is in hand at a time, so
/// nothing else passes between blocks.
Section factor_in_place(const Elimination& plan, const std::vector<int>& entries, const CodeLimits& limits) {
  RowCode code(plan.size(), limits);
  const std::vector<int> ranks = plan.ranks();
  const auto factor = [](int entry) { return Slot{Store::factors, entry}; };
  for (int row = 0; row < plan.size(); ++row) {
    if (code.is_full()) code.cut();
    const int diagonal = plan.diagonals[row];
    for (int entry = plan.starts[row]; entry < plan.starts[row + 1]; ++entry)
      code.values[plan.columns[entry]] = entries[entry] < 0 ? Slot{} : factor(entry);
    for (int entry = plan.starts[row]; entry < diagonal; ++entry) {
      const int above = ranks[plan.columns[entry]];
      const Slot unscaled = code.values[plan.columns[entry]];
      for (int upper = plan.diagonals[above] + 1; upper < plan.starts[above + 1]; ++upper) {
        Slot& value = code.values[plan.columns[upper]];
        value = code.compute(value.given() ? Operator::multiply_add : Operator::multiply,
                             {unscaled, factor(upper), value});
      }
      code.store(factor(entry), code.compute(Operator::multiply, {unscaled, factor(plan.diagonals[above])}));
    }
    const Slot own = code.values[plan.state(row)];
    const Slot shift{Store::shift};
    const Slot inverse = code.compute(Operator::normal_reciprocal,
                                      {own.given() ? code.compute(Operator::subtract, {shift, own}) : shift});
    code.store(factor(diagonal), inverse);
    for (int entry = diagonal + 1; entry < plan.starts[row + 1]; ++entry)
      code.store(factor(entry),
                 code.compute(Operator::multiply, {code.values[plan.columns[entry]], inverse}));
  }
  return std::move(code).section();
}

/// For each row of the factors, its entries before the diagonal and those after it: each with the state of
/// its column, in the order in which a substitution takes them.
using Triangles = std::vector<std::array<std::vector<std::pair<int, int>>, 2>>;

Triangles triangles_of(const Elimination& plan, bool transposed) {
  const std::vector<int> ranks = plan.ranks();
  Triangles rows(plan.size());
  for (int row = 0; row < plan.size(); ++row) {
    for (int entry = plan.starts[row]; entry < plan.starts[row + 1]; ++entry) {
      const int column = ranks[plan.columns[entry]];
      const auto [own, other] = transposed ? std::pair(column, row) : std::pair(row, column);
      if (own != other) rows[own][other < own ? 0 : 1].emplace_back(entry, plan.state(other));
    }
  }
  for (auto& row : rows) std::ranges::reverse(row[1]);
  return rows;
}

/// x <- (I - U)^-1 P^-1 (I - L)^-1 x, by forward and back substitution, for the states from `first` on. The
/// transpose has the same form.
Section straight_substitution(const Elimination& plan, const CodeLimits& limits, int first, bool transposed) {
  const Triangles triangles = triangles_of(plan, transposed);
  RowCode code(plan.size(), limits);
  std::vector<bool> stored(plan.size(), true);
  const auto place = [&](int state) { return Slot{Store::solution, first + state}; };
  const auto begin_row = [&] {
    if (!code.is_full()) return;
    for (int state = 0; state < plan.size(); ++state) {
      if (!stored[state]) code.store(place(state), code.values[state]);
      stored[state] = true;
      code.values[state] = place(state);
    }
    code.cut();
  };
  const auto add_entries = [&](int row, int side) {
    const int state = plan.state(row);
    for (const auto& [entry, other] : triangles[row][side]) {
      code.values[state] = code.compute(
          Operator::multiply_add, {Slot{Store::factors, entry}, code.values[other], code.values[state]});
      stored[state] = false;
    }
  };
  for (int row = 0; row < plan.size(); ++row) {
    begin_row();
    code.values[plan.state(row)] = code.compute(Operator::copy, {place(plan.state(row))});
    add_entries(row, 0);
  }
  for (int row = plan.size() - 1; row >= 0; --row) {
    begin_row();
    const int state = plan.state(row);
    code.values[state] =
        code.compute(Operator::multiply, {code.values[state], Slot{Store::factors, plan.diagonals[row]}});
    add_entries(row, 1);
    code.store(place(state), code.values[state]);
    stored[state] = true;
  }
  return std::move(code).section();
}

/// With J' the tangent of J along a direction, the derivative of W x = b is W x' = b' + J' x. So the factors
/// of W serve every direction. This adds the entries of J' to `factor`, and returns the code that adds J' x.
Section couple_tangent(Draft& draft, const Jacobian& jacobian, Tangent& tangent, int first,
                       std::vector<Assignment>& factor) {
  RowCode code(0, draft.limits);
  std::map<int, int> places;
  for (int state = 0; state < std::ssize(jacobian.rows); ++state) {
    if (code.is_full()) code.cut();
    const Slot own{Store::solution, first + state};
    Slot sum = own;
    for (const auto& [column, entry] : jacobian.rows[state]) {
      const Term change = tangent(entry);
      if (change.is(0)) continue;
      int& size = draft.program.sizes[Store::factors];
      const auto [place, added] = places.try_emplace(change.id, size);
      if (added) factor.push_back({change.id, {Store::factors, size++}});
      sum = code.compute(Operator::multiply_add,
                         {Slot{Store::factors, place->second}, Slot{Store::solution, column}, sum});
    }
    if (sum != own) code.store(own, sum);
    if (draft.program.uses_time)
      factor.push_back(
          {tangent(jacobian.time_derivative[state]).id, {Store::time_derivative, first + state}});
  }
  return std::move(code).section();
}

/// Returns what it adds to the routine `factor`.
std::vector<Assignment> lower_substitution(Draft& draft, const Jacobian& jacobian, const Elimination& plan) {
  Program& program = draft.program;
  Routine routine{.role = Role::substitute};
  const auto substitute = [&](int first) {
    if (program.sparse_factors) return;
    routine.sections.push_back(straight_substitution(plan, draft.limits, first, false));
    routine.cost += static_cast<int>(plan.columns.size());
  };
  substitute(0);
  std::vector<Assignment> factor;
  if (program.directions > 0) {
    Linearization linearization(program.graph, jacobian.nodes());
    for (int d = 0; d < program.directions; ++d) {
      Tangent tangent(linearization, [&](const Node& leaf) { return draft.tangent_of(leaf, d); });
      routine.append(couple_tangent(draft, jacobian, tangent, (1 + d) * plan.size(), factor));
      substitute((1 + d) * plan.size());
    }
  }
  if (!routine.sections.empty()) program.routines.push_back(std::move(routine));
  if (draft.reverse && !program.sparse_factors) {
    program.routines.push_back({.role = Role::substitute_transposed,
                                .sections = {straight_substitution(plan, draft.limits, 0, true)},
                                .cost = static_cast<int>(plan.columns.size())});
  }
  return factor;
}

}  // namespace

Jacobian lower_factors(Draft& draft) {
  Program& program = draft.program;
  Jacobian jacobian = differentiate(program.graph, draft.slopes);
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
  const CodeLimits& limits = draft.limits;
  Section epilogue;
  if (std::ssize(entries) <= limits.straight_entries && plan.operations <= limits.straight_operations) {
    factor_in_graph(plan, draft.argument({Store::shift}), entries);
  } else if (plan.size() <= limits.in_place_states &&
             std::ssize(entries) + plan.operations <= limits.in_place_operations) {
    epilogue = factor_in_place(plan, entries, limits);
  } else {
    program.sparse_factors = plan;
  }
  program.pivots = plan.diagonals;
  program.sizes[Store::factors] = static_cast<int>(entries.size());
  const std::vector<Assignment> tangents = lower_substitution(draft, jacobian, plan);
  Draft::Pending& factor = draft.add(Role::factor).assign(Store::factors, entries);
  factor.epilogue = std::move(epilogue);
  std::erase_if(factor.assignments, [](const Assignment& entry) { return entry.node < 0; });
  if (program.uses_time) factor.assign(Store::time_derivative, jacobian.time_derivative);
  factor.assignments.insert(factor.assignments.end(), tangents.begin(), tangents.end());
  return jacobian;
}

}  // namespace neurvec::detail
