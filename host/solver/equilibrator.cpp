#include <neurvec/host/solver/equilibrator.hpp>

#include <algorithm>

#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// A limit on the run's steps is for its own inputs, and the time stands still here.
Method settling_method(const Method& method) {
  Method settling = method.adaptive() ? method : Method::automatic(1e-9);
  settling.max_step = settling.step = 0;
  return settling;
}

}  // namespace

Equilibrator::Equilibrator(const Dynamics& dynamics, const Method& method, Index capacity, bool records)
    : dynamics_(dynamics.equilibrating()),
      inputs_(dynamics.device(), dynamics.system().inputs(), capacity),
      settled_(dynamics.device(), records ? dynamics.system().inputs() : 0, capacity),
      states_(dynamics.device(), dynamics_.system().outputs(), capacity),
      solver_(dynamics_, settling_method(method), 0, {infinity}, capacity),
      pass_(records ? std::make_unique<ReversePass<double>>(dynamics_, solver_, capacity) : nullptr) {
  if (!records && SteadyTangents::suits(dynamics, method))
    tangents_ = std::make_unique<SteadyTangents>(dynamics_, settling_method(method), capacity);
}

void Equilibrator::solve_for_tangents(Matrix<double> inputs, Matrix<double> states) {
  unsolved_ = tangents_->solve(inputs, states);
  if (unsolved_.columns == 0) return;
  Device& device = dynamics_.device();
  const Buffer<double> memory(device, inputs.rows + states.rows, inputs_.view().columns);
  const Matrix<double> picked = memory.first_columns(unsolved_.columns).row_range(0, inputs.rows);
  const Matrix<double> found = memory.first_columns(unsolved_.columns).row_range(inputs.rows, states.rows);
  device.run(Gather<double, double>{picked, inputs, unsolved_.data});
  solver_.start(picked);
  solver_.advance(found);
  device.process(Scatter<double>{.out = states, .in = found, .places = unsolved_.data});
}

Matrix<double> Equilibrator::run(Matrix<double> inputs) {
  const Matrix<double> own = inputs_.first_columns(inputs.columns);
  const Matrix<double> states = states_.first_columns(inputs.columns);
  copy(dynamics_.device(), own, inputs);
  if (pass_) {
    pass_->record(own, states);
  } else if (tangents_) {
    solve_for_tangents(own, states);
  } else {
    solver_.start(own);
    solver_.advance(states);
  }
  // To record a segment again, the pass needs its inputs as they were.
  const Matrix<double> settled = pass_ ? settled_.first_columns(inputs.columns) : own;
  if (pass_) copy(dynamics_.device(), settled, own);
  const Index count = dynamics_.system().dimension();
  const Index tangents = states.rows - count;
  copy(dynamics_.device(), settled.row_range(0, count), states.row_range(0, count));
  if (tangents > 0)
    copy(dynamics_.device(), settled.row_range(own.rows - tangents, tangents),
         states.row_range(count, tangents));
  return settled;
}

void Equilibrator::pull_back(const double* state_adjoints, Matrix<double> results) {
  pass_->pull_back({.last_states = state_adjoints}, results);
}

template <class Item>
std::vector<Item> Equilibrator::renumbered(std::vector<Item> items) const {
  if (!tangents_ || items.empty()) return items;
  const std::vector<Index> trajectories = download(dynamics_.device(), unsolved_);
  for (Item& item : items) item.trajectory = trajectories[item.trajectory];
  return items;
}

std::vector<Failure> Equilibrator::failures() const {
  return tangents_ && unsolved_.columns == 0 ? std::vector<Failure>{} : renumbered(solver_.failures());
}

std::vector<Doubt> Equilibrator::doubts() const {
  return unsolved_.columns == 0 ? integrator().doubts()
                                : merged(integrator().doubts(), renumbered(solver_.doubts()));
}

StepCounts Equilibrator::steps() const {
  if (!tangents_) return solver_.steps();
  StepCounts counts = tangents_->steps();
  if (unsolved_.columns > 0) counts.add_steps(solver_.steps());
  return counts;
}

void Equilibrator::explain(std::vector<Failure>& failures) const {
  for (const Failure& own : this->failures()) {
    const auto found = std::ranges::lower_bound(failures, own.trajectory, {}, &Failure::trajectory);
    if (found != failures.end() && found->trajectory == own.trajectory) found->cause = own.cause;
  }
}

}  // namespace neurvec::detail
