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

Equilibrator::Equilibrator(const Dynamics& dynamics, const Method& method, Index capacity)
    : dynamics_(dynamics.equilibrating()),
      inputs_(dynamics.device(), dynamics.system().inputs(), capacity),
      states_(dynamics.device(), dynamics_.system().outputs(), capacity),
      solver_(dynamics_, settling_method(method), 0, {infinity}, capacity) {}

Matrix<double> Equilibrator::run(Matrix<double> inputs) {
  const Matrix<double> own = inputs_.first_columns(inputs.columns);
  const Matrix<double> states = states_.first_columns(inputs.columns);
  copy(dynamics_.device(), own, inputs);
  solver_.start(own);
  solver_.advance(states);
  const Index count = dynamics_.system().dimension();
  const Index tangents = states.rows - count;
  copy(dynamics_.device(), own.row_range(0, count), states.row_range(0, count));
  if (tangents > 0) copy(dynamics_.device(), own.row_range(own.rows - tangents, tangents), states.row_range(count, tangents));
  return own;
}

void Equilibrator::explain(std::vector<Failure>& failures) const {
  for (const Failure& own : solver_.failures()) {
    const auto found = std::ranges::lower_bound(failures, own.trajectory, {}, &Failure::trajectory);
    if (found != failures.end() && found->trajectory == own.trajectory) found->cause = own.cause;
  }
}

}  // namespace neurvec::detail
