// Levenberg-Marquardt with variable projection: only the hidden layer is iterated, and the output layer is
// solved exactly at every trial.
#include <cmath>

#include <neurvec/nn/detail/least_squares.hpp>
#include <neurvec/nn/detail/loss.hpp>

namespace neurvec::detail {
namespace {

/// The Gauss-Newton system for the hidden layer's weights; `matrix` holds its lower triangle.
struct NormalEquations {
  std::vector<double> matrix;
  std::vector<double> descent;
};

/// With G the hidden units' derivatives by their weights and P the output layer's input, the matrix is the
/// Gram matrix of G less its projection on P, times a tiling of the output weights' Gram matrix. G is
/// projected before it is squared: subtracting the two Gram matrices instead would cancel every digit.
class Linearisation {
 public:
  Linearisation(Compute& compute, const Shape& shape, const OutputSolver<double>& solver)
      : compute_(compute),
        shape_(shape),
        solver_(solver),
        unknowns_(shape.offset(1)),
        overlap_(compute, unknowns_, shape.columns(1)),
        gram_(compute, unknowns_, unknowns_),
        pull_(compute, unknowns_, shape.outputs),
        coordinates_(compute, unknowns_, shape.columns(1)) {
    for (int worker = 0; worker < compute.workers(); ++worker)
      jacobians_.emplace_back(compute, unknowns_, solver.tile());
  }

  /// At `parameters`, which the solver must have just solved.
  NormalEquations at(const std::vector<double>& parameters) const {
    solver_.for_each_tile([&](const HiddenTile& tile) {
      compute_.multiply(Product<double>{.out = overlap_.part(tile.worker),
                                        .left = jacobian(tile),
                                        .right = tile.basis,
                                        .transposed = Transposed::right,
                                        .keep = 1});
    });
    std::vector<double> coordinates = overlap_.take();
    solver_.gram().solve(coordinates);
    upload(compute_, coordinates_.view(), coordinates.data());
    // The ridge acts as extra samples, on which G is 0 and P is sqrt(penalty) times the identity.
    compute_.multiply(Product<double>{.out = gram_.part(0),
                                      .left = coordinates_.view(),
                                      .right = coordinates_.view(),
                                      .transposed = Transposed::right,
                                      .keep = 0,
                                      .scale = solver_.penalty()});
    compute_.multiply(Product<double>{.out = pull_.part(0),
                                      .left = coordinates_.view(),
                                      .right = shape_.layer(solver_.parameters(), 1),
                                      .transposed = Transposed::right,
                                      .keep = 0,
                                      .scale = solver_.penalty()});
    solver_.for_each_tile([&](const HiddenTile& tile) {
      const Matrix<double> projected = jacobian(tile);
      compute_.multiply(Product<double>{.out = projected,
                                        .left = coordinates_.view(),
                                        .right = tile.basis,
                                        .transposed = Transposed::neither,
                                        .keep = 1,
                                        .scale = -1});
      compute_.add_gram(gram_.part(tile.worker), projected);
      solver_.subtract_output(tile);
      compute_.multiply(Product<double>{.out = pull_.part(tile.worker),
                                        .left = projected,
                                        .right = tile.targets,
                                        .transposed = Transposed::right,
                                        .keep = 1});
    });
    return weigh_by_outputs(shape_.layer(parameters.data(), 1).column_range(1, shape_.last_width()));
  }

 private:
  Matrix<double> jacobian(const HiddenTile& tile) const {
    const Index count = tile.basis.columns;
    const Matrix<double> out = jacobians_[tile.worker].first_columns(count);
    compute_.run(UnitJacobian{.out = out,
                              .sums = tile.network.sums_of(0, count),
                              .inputs = tile.network.input_of(0, count),
                              .activation = shape_.activation,
                              .rational = shape_.rationals(solver_.parameters()).data});
    return out;
  }

  NormalEquations weigh_by_outputs(Matrix<const double> weights) const {
    NormalEquations equations{gram_.take(), std::vector<double>(unknowns_)};
    const std::vector<double> pull = pull_.take();
    const Index per_unit = shape_.columns(0);
    for (Index row = 0; row < unknowns_; ++row) {
      const Index unit = row / per_unit;
      for (Index output = 0; output < weights.rows; ++output)
        equations.descent[row] += pull[row * weights.rows + output] * weights[output][unit];
      for (Index other = 0; other <= unit; ++other) {
        double coupling = 0;
        for (Index output = 0; output < weights.rows; ++output)
          coupling += weights[output][unit] * weights[output][other];
        for (Index input = 0; input < per_unit; ++input)
          equations.matrix[row * unknowns_ + other * per_unit + input] *= coupling;
      }
    }
    return equations;
  }

  Compute& compute_;
  const Shape& shape_;
  const OutputSolver<double>& solver_;
  Index unknowns_;
  SharedSum overlap_;
  SharedSum gram_;
  SharedSum pull_;
  Buffer<double> coordinates_;
  std::vector<Buffer<double>> jacobians_;
};

/// Raises `damping` until a step lowers `objective`, and takes it; Nielsen's rule then sets the next damping.
/// Returns false if no step helps.
bool descend(OutputSolver<double>& solver, const NormalEquations& equations, std::vector<double>& parameters,
             double& objective, double& damping) {
  const Index unknowns = std::ssize(equations.descent);
  double growth = 2;
  for (int attempt = 0; attempt < 10; ++attempt, damping *= growth, growth *= 2) {
    // Scaled by the objective, the damping need not follow the loss down through many decades.
    const double shift = damping * objective;
    const Cholesky factor(equations.matrix, unknowns, shift);
    if (!factor.valid()) continue;
    std::vector<double> change = equations.descent;
    factor.solve(change);
    std::vector<double> trial = parameters;
    double predicted = 0;
    for (Index i = 0; i < unknowns; ++i) {
      trial[i] += change[i];
      predicted += change[i] * (equations.descent[i] + shift * change[i]);
    }
    const double reached = solver.solve(trial);
    if (reached < objective) {
      damping *= std::max(1.0 / 3, 1 - std::pow(2 * (objective - reached) / predicted - 1, 3));
      parameters = trial;
      objective = reached;
      return true;
    }
  }
  return false;
}

}  // namespace

void fit_levenberg_marquardt(Compute& compute, const Shape& shape, const Split<double>& data,
                             const LeastSquaresSettings& settings, FitState& state,
                             const FitMonitor& monitor) {
  OutputSolver<double> solver(compute, shape, data.training, settings.ridge);
  const Linearisation linearisation(compute, shape, solver);
  Loss<double> validation(compute, shape, data.validation.count());
  const auto log = [&] {
    record(state, {solver.mean_squared_error(), validation.over(solver.parameters(), data.validation)},
           [&] { return state.parameters; });
  };
  double objective = solver.solve(state.parameters);
  if (!std::isfinite(objective))
    throw FitError("the fit failed at its start. Raise train.ridge or lower solver.step");
  if (state.memory.empty()) {
    state.memory = {10};
    log();
  }
  double& damping = state.memory[0];
  while (state.step < settings.iterations &&
         descend(solver, linearisation.at(state.parameters), state.parameters, objective, damping)) {
    ++state.step;
    log();
    if (monitor.progress(state.step, settings.iterations, state.history)) monitor.save(state);
  }
}

}  // namespace neurvec::detail
