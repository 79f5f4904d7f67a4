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
      pass_(records ? std::make_unique<ReversePass<double>>(dynamics_, solver_, capacity) : nullptr) {}

Matrix<double> Equilibrator::run(Matrix<double> inputs) {
  const Matrix<double> own = inputs_.first_columns(inputs.columns);
  const Matrix<double> states = states_.first_columns(inputs.columns);
  copy(dynamics_.device(), own, inputs);
  if (pass_) {
    pass_->record(own, states);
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

void Equilibrator::explain(std::vector<Failure>& failures) const {
  for (const Failure& own : solver_.failures()) {
    const auto found = std::ranges::lower_bound(failures, own.trajectory, {}, &Failure::trajectory);
    if (found != failures.end() && found->trajectory == own.trajectory) found->cause = own.cause;
  }
}

}  // namespace neurvec::detail
