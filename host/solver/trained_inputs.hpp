// A run whose weights differ by trajectory has an input that no corrector knows: each trajectory's row of
// them.
#pragma once

#include <neurvec/host/solver/dynamics.hpp>

namespace neurvec::detail {

/// With no derivatives, and without that input.
inline System trained_system(System system) {
  system.sensitivities = nullptr;
  std::erase_if(system.parameters, [](const Parameter& parameter) { return parameter.hidden; });
  return system;
}

class TrainedInputs {
 public:
  TrainedInputs(const Dynamics& dynamics, Index capacity)
      : trained(dynamics.variant({"trained", nullptr}, trained_system)),
        inputs_(dynamics.device(), trained.system().inputs(), capacity) {}

  /// They are valid until the next call.
  Matrix<double> of(Matrix<double> inputs) const {
    const Matrix<double> own = inputs_.first_columns(inputs.columns);
    copy(trained.device(), own, inputs.row_range(0, own.rows));
    if (trained.system().equations.use_time)
      copy(trained.device(), own.row_range(own.rows - 1, 1), inputs.row_range(inputs.rows - 1, 1));
    return own;
  }

  const Dynamics& trained;

 private:
  Buffer<double> inputs_;
};

}  // namespace neurvec::detail
