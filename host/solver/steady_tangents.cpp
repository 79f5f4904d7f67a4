#include <neurvec/host/solver/steady_tangents.hpp>

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/solver/formulas.hpp>

namespace neurvec::detail {
namespace {

/// Fewer directions, or fewer tangents in all, are as quick to integrate.
constexpr int least_directions = 3;
constexpr int least_tangents = 24;

Method continuation_method() {
  return {.scheme = stiff_scheme, .rtol = 0.9, .max_steps = 200};
}

/// A state, and its tangents in the blocks of rows from `first_tangent` on.
class StateRows {
 public:
  StateRows(Graph& graph, const System& system, int first_tangent)
      : graph_(graph), system_(system), first_tangent_(first_tangent) {}

  Term row(int index) const { return {graph_, graph_.input(Operator::state, index)}; }

  /// With `sizes`, the tangents count by their absolute values.
  Term mix(int state, bool sizes = false) const {
    Term sum{graph_, graph_.constant(0)};
    for (int d = 0; d < system_.tangent_count(); ++d) {
      const Term tangent = row(first_tangent_ + d * system_.dimension() + state);
      sum = sum + mixing_weight(d) * (sizes ? tangent.call(Operator::abs) : tangent);
    }
    return sum;
  }

 private:
  Graph& graph_;
  const System& system_;
  int first_tangent_;
};

std::vector<int> mixed_inputs(Graph& graph, const System& system) {
  const int shared = system.inputs() - system.tangent_count() * system.dimension();
  const StateRows rows(graph, system, shared);
  std::vector<int> nodes(shared + system.dimension());
  for (int row = 0; row < std::ssize(nodes); ++row)
    nodes[row] = (row < shared ? rows.row(row) : rows.mix(row - shared)).id;
  return nodes;
}

/// 0 if the mixes agree, and otherwise above 1. Where the solution is right they do so far within the
/// tolerance, since both end in Newton's iterations. They are held to that, or a weak direction could hide in
/// the mix. A state whose rest is 0 keeps none of its digits in the continuation, and has the scale of all.
int mismatch(Graph& graph, const System& system, double rtol) {
  const int count = system.dimension();
  const StateRows rows(graph, system, 4 * count);
  const auto size = [&](int i) {
    return rows.row(i).call(Operator::abs) + rows.row(count + i).call(Operator::abs);
  };
  const double share = 0.01 * rtol + 1024 * Limits<double>::epsilon;
  Term total{graph, graph.constant(0)};
  Term misses = total;
  for (int i = 0; i < count; ++i) total = total + size(i);
  for (int i = 0; i < count; ++i) {
    const Term rest = rows.row(count + i);
    const Term vanishes =
        0.5 * rest.call(Operator::abs) < (rest - rows.row(3 * count + i)).call(Operator::abs);
    const Term tolerance = share * (choose(vanishes, total, size(i)) + rows.mix(i, true));
    misses = misses + (1 - ((rows.mix(i) - rows.row(2 * count + i)).call(Operator::abs) <= tolerance));
  }
  return (2 * misses).id;
}

}  // namespace

bool SteadyTangents::suits(const Dynamics& dynamics, const Method& method) {
  const int directions = dynamics.system().tangent_count();
  return directions >= least_directions && directions * dynamics.system().dimension() >= least_tangents &&
         !method.strict && dynamics.equilibrating().can_be_stiff();
}

SteadyTangents::SteadyTangents(const Dynamics& dynamics, const Method& method, Index capacity)
    : dynamics_(dynamics),
      mixed_(dynamics.variant({"mixed", nullptr}, with_mixed_tangent)),
      mixed_inputs_(mixed_inputs(graph_, dynamics.system())),
      mismatch_{mismatch(graph_, dynamics.system(), method.rtol)},
      integrator_(mixed_, method, 0, {infinity}, capacity),
      continuation_(dynamics, continuation_method(), 0, {infinity}, capacity),
      inputs_(dynamics.device(), dynamics.system().inputs(), capacity),
      compared_(dynamics.device(), 3 * dynamics.system().dimension() + dynamics.system().outputs(), capacity),
      lists_(dynamics.device(), 2, capacity) {}

Matrix<Index> SteadyTangents::solve(Matrix<double> inputs, Matrix<double> steady) {
  Device& device = dynamics_.device();
  const System& system = dynamics_.system();
  const Index count = system.dimension();
  const Matrix<double> own = inputs_.first_columns(inputs.columns);
  const Matrix<double> compared = compared_.first_columns(inputs.columns);
  const Matrix<double> integrated = compared.row_range(count, 2 * count);
  const Matrix<double> solved = compared.row_range(3 * count, steady.rows);
  copy(device, compared.row_range(0, count), inputs.row_range(0, count));

  const Matrix<double> mixed = own.row_range(0, mixed_.system().inputs());
  evaluate_formulas(device, system, {graph_, mixed_inputs_, 0}, inputs, mixed);
  integrator_.start(mixed);
  integrator_.advance(integrated);

  copy(device, own, inputs);
  copy(device, own.row_range(0, count), integrated.row_range(0, count));
  continuation_.start(own);
  continuation_.advance(solved);
  copy(device, steady, solved);
  copy(device, steady.row_range(0, count), integrated.row_range(0, count));

  const Matrix<double> misses = own.row_range(0, 1);
  const Matrix<Index> marks = lists_.first_columns(inputs.columns).row_range(0, 1);
  const Matrix<Index> listed = lists_.view().row_range(1, 1);
  evaluate_formulas(device, system, {graph_, mismatch_, 0}, compared, misses);
  device.process(MarkOutside<double>{.marks = marks.data, .excursion = misses});
  return listed.column_range(0, device.select(marks, listed.data));
}

StepCounts SteadyTangents::steps() const {
  StepCounts counts = continuation_.steps();
  counts.add_steps(integrator_.steps());
  return counts;
}

}  // namespace neurvec::detail
