// The operation that draws initial states and parameters, written once for both back ends.
#pragma once

#include <neurvec/generated/builtin_systems.hpp>
#include <neurvec/host/backend/quantiles.hpp>
#include <neurvec/kernels/matrix.hpp>
#include <neurvec/kernels/sampling.hpp>

namespace neurvec::detail {

/// A descriptor's energy window, in the form that a device tests.
struct SampleWindow {
  static constexpr int max_coefficients = 4;
  static constexpr int max_tries = 100000;

  /// The system's position in NEURVEC_FOR_EACH_WINDOWED, or -1 for no window.
  int system = -1;
  double lowest = 0;
  double highest = 0;
  /// Each coefficient's row among the drawn ones if it varies, or else -1 and its value.
  Vec<int, max_coefficients> rows = {};
  Vec<double, max_coefficients> values = {};
};

/// One of some inputs that are drawn as standard normals, and then mixed by a row of a Cholesky factor.
struct Correlated {
  int row;
  /// The first input of its block, and where its weights start: one for each from that up to itself.
  int block;
  int weights;
  bool logarithmic;
  double mean;
};

/// Draws a column of values for each trajectory, a row for each distribution.
struct Sample {
  static constexpr bool draws = true;

  Matrix<double> out;
  const Distribution* distributions;
  unsigned long long seed;
  Stream stream;
  /// Column c is trajectory `picked[c]`, or `first + c` if `picked` is null, of `total`.
  Index first;
  const Index* picked = nullptr;
  Index total = 0;
  SampleWindow window = {};
  /// Whether any distribution `is_shaped`, or any input is correlated. Neither goes with a window.
  bool reshaped = false;
  const Correlated* correlated = nullptr;
  int correlated_count = 0;
  const double* weights = nullptr;

  NEURVEC_HD Extent extent() const { return {1, out.columns}; }

  NEURVEC_HD Index trajectory(Index column) const {
    return picked != nullptr ? picked[column] : first + column;
  }

  template <class Generator>
  NEURVEC_HD void draw(Index /*row*/, Index column) const {
    const Index index = trajectory(column);
    Generator generator({.seed = seed, .stream = stream, .index = index});
    for (Index row = 0; row < out.rows; ++row)
      out[row][column] = distributions[row].draw(generator, index, total);
    if (reshaped) reshape(column);
    [[maybe_unused]] int position = 0;
// NOLINTBEGIN(bugprone-macro-parentheses): the argument names a template
#define NEURVEC_REDRAW(Family) \
  if (window.system == position++) redraw<Family<double>>(generator, index, column);
    // NOLINTEND(bugprone-macro-parentheses)
    NEURVEC_FOR_EACH_WINDOWED(NEURVEC_REDRAW)
#undef NEURVEC_REDRAW
  }

  NEURVEC_HD void reshape(Index column) const {
    for (Index row = 0; row < out.rows; ++row) {
      if (distributions[row].is_shaped())
        out[row][column] = quantile_of(distributions[row], out[row][column]);
    }
    for (int i = correlated_count - 1; i >= 0; --i) {
      const Correlated& input = correlated[i];
      double value = input.mean;
      for (int j = input.block; j <= i; ++j)
        value += weights[input.weights + j - input.block] * out[correlated[j].row][column];
      out[input.row][column] = input.logarithmic ? neurvec::exp(value) : value;
    }
  }

  /// Redraws the states until their energy is in the window, or else leaves NaN in the first.
  template <class System, class Generator>
  NEURVEC_HD void redraw(Generator& generator, Index index, Index column) const {
    constexpr int count = sizeof(System) / sizeof(double);
    static_assert(count <= SampleWindow::max_coefficients);
    Vec<double, count> coefficients;
    for (int i = 0; i < count; ++i)
      coefficients[i] = window.rows[i] >= 0 ? out[window.rows[i]][column] : window.values[i];
    const auto system = bit_cast<System>(coefficients);
    for (int tries = 0; tries < SampleWindow::max_tries; ++tries) {
      Vec<double, System::dimension> u;
      for (int row = 0; row < System::dimension; ++row) u[row] = out[row][column];
      const double energy = system.energy(u);
      if (energy >= window.lowest && energy <= window.highest) return;
      for (int row = 0; row < System::dimension; ++row)
        out[row][column] = distributions[row].draw(generator, index, total);
    }
    out[0][column] = bit_cast<double>(0x7ff8000000000000ULL);
  }
};

}  // namespace neurvec::detail
