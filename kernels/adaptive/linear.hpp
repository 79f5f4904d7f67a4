// The matrix W = shift I - J of a Rosenbrock step, where shift = 1 / (gamma h) and J = df/du. Its LU factors
// are found without pivoting: a bad pivot shows as a rejected step, and a shorter step makes W diagonally
// dominant.
//
// A compiled system brings its own factors, exact and sparse:
//
//   static constexpr int factor_entries;
//   void factor(const State& u, const V& t, const V& shift, Vec<V, factor_entries>& w, State& df_dt) const;
//   void substitute(const Vec<V, factor_entries>& w, State& x) const;   // x <- W^-1 x
//   V least_inverse_pivot(const Vec<V, factor_entries>& w) const;       // in size; optional
//
// Any other system gets a dense J, by forward differences.
#pragma once

#include <neurvec/kernels/adaptive/stepper.hpp>

namespace neurvec::detail {

/// The entries of a sparse matrix and of its fill, row by row in the order of elimination. Row r belongs to
/// state `columns[diagonals[r]]`, and its entries run from `starts[r]` to `starts[r + 1]` in that order too.
/// State s has row `ranks[s]`.
struct SparseRows {
  const int* starts;
  const int* diagonals;
  const int* columns;
  const int* ranks;
  int count;
};

/// Turns J into the factors of W, in place: L with a unit diagonal, the pivots' reciprocals, and the rest of
/// U. `row` is scratch space.
template <int D, class V, int N>
NEURVEC_HD void factor_rows(const SparseRows& rows, const V& shift, Vec<V, N>& w, Vec<V, D>& row) {
  const auto [starts, diagonals, columns, ranks, count] = rows;
  for (int r = 0; r < count; ++r) {
    const int state = columns[diagonals[r]];
    for (int entry = starts[r]; entry < starts[r + 1]; ++entry) row[columns[entry]] = -w[entry];
    row[state] += shift;
    for (int entry = starts[r]; entry < diagonals[r]; ++entry) {
      const int above = ranks[columns[entry]];
      const V multiplier = w[entry] = row[columns[entry]] * w[diagonals[above]];
      for (int upper = diagonals[above] + 1; upper < starts[above + 1]; ++upper)
        row[columns[upper]] = mul_add(-multiplier, w[upper], row[columns[upper]]);
    }
    w[diagonals[r]] = normal_reciprocal(row[state]);
    for (int entry = diagonals[r] + 1; entry < starts[r + 1]; ++entry) w[entry] = row[columns[entry]];
  }
}

/// x <- W^-1 x, for each of the blocks of `rows.count` elements from `first` up to `end`.
template <int D, class V, int N>
NEURVEC_HD void substitute_rows(const SparseRows& rows, const Vec<V, N>& w, Vec<V, D>& x, int first,
                                int end) {
  const auto [starts, diagonals, columns, ranks, count] = rows;
  for (; first < end; first += count) {
    for (int r = 0; r < count; ++r) {
      V sum = x[first + columns[diagonals[r]]];
      for (int entry = starts[r]; entry < diagonals[r]; ++entry)
        sum = mul_add(-w[entry], x[first + columns[entry]], sum);
      x[first + columns[diagonals[r]]] = sum;
    }
    for (int r = count - 1; r >= 0; --r) {
      V sum = x[first + columns[diagonals[r]]];
      for (int entry = starts[r + 1] - 1; entry > diagonals[r]; --entry)
        sum = mul_add(-w[entry], x[first + columns[entry]], sum);
      x[first + columns[diagonals[r]]] = sum * w[diagonals[r]];
    }
  }
}

/// x <- W^-T x.
template <int D, class V, int N>
NEURVEC_HD void substitute_rows_transposed(const SparseRows& rows, const Vec<V, N>& w, Vec<V, D>& x) {
  const auto [starts, diagonals, columns, ranks, count] = rows;
  for (int r = 0; r < count; ++r) {
    const V own = x[columns[diagonals[r]]] *= w[diagonals[r]];
    for (int entry = diagonals[r] + 1; entry < starts[r + 1]; ++entry)
      x[columns[entry]] = mul_add(-w[entry], own, x[columns[entry]]);
  }
  for (int r = count - 1; r >= 0; --r) {
    const V own = x[columns[diagonals[r]]];
    for (int entry = starts[r]; entry < diagonals[r]; ++entry)
      x[columns[entry]] = mul_add(-w[entry], own, x[columns[entry]]);
  }
}

template <class System>
concept Factored = System::factor_entries > 0;

template <class System, class V>
struct Factors {
  using Real = RealOf<V>;
  using Values = State<System, V>;
  static constexpr int states = System::dimension;

  Vec<V, states * states> entries;
  Values time_derivative;

  NEURVEC_HD V& w(int row, int column) { return entries[row * states + column]; }
  NEURVEC_HD const V& w(int row, int column) const { return entries[row * states + column]; }

  /// `slope` is f(t, u). A difference that is not finite counts as 0, which the error estimate makes good.
  NEURVEC_SELDOM void factor(const System& system, const Values& u, const Values& slope, const V& t,
                             const V& h, const V& shift) {
    constexpr auto nudge = Real(sizeof(Real) == 4 ? 0x1p-11 : 0x1p-26);
    Values moved = u;
    for (int j = 0; j < states; ++j) {
      // A state at rest at 0 has no scale for the difference, and any will do: while it stays at 0, its
      // column multiplies 0.
      const V size = raise_to(neurvec::fabs(u[j]), neurvec::fabs(h * slope[j]));
      moved[j] = mul_add(Math<V>::choose_if_equal(size, V(0), V(nudge), size), V(nudge), u[j]);
      evaluate_apart(system, moved, time_derivative, t);
      const V inverse = V(1) / (moved[j] - u[j]);
      for (int i = 0; i < states; ++i) w(i, j) = finite_or_zero((slope[i] - time_derivative[i]) * inverse);
      w(j, j) += shift;
      moved[j] = u[j];
    }
    if constexpr (TimeDependent<System, V>) {
      const V later =
          t + raise_to(neurvec::fabs(h) * V(16 * nudge), neurvec::fabs(t) * V(4 * Limits<Real>::epsilon));
      evaluate_apart(system, u, time_derivative, later);
      for (int i = 0; i < states; ++i)
        time_derivative[i] = finite_or_zero((time_derivative[i] - slope[i]) / (later - t));
    }
    for (int pivot = 0; pivot < states; ++pivot) {
      w(pivot, pivot) = normal_reciprocal(w(pivot, pivot));
      for (int i = pivot + 1; i < states; ++i) {
        const V multiplier = w(i, pivot) *= w(pivot, pivot);
        for (int j = pivot + 1; j < states; ++j) w(i, j) = mul_add(-multiplier, w(pivot, j), w(i, j));
      }
    }
  }

  NEURVEC_SELDOM void substitute(const System& /*system*/, Values& x) const {
    for (int i = 1; i < states; ++i) {
      for (int j = 0; j < i; ++j) x[i] = mul_add(-w(i, j), x[j], x[i]);
    }
    for (int i = states - 1; i >= 0; --i) {
      for (int j = states - 1; j > i; --j) x[i] = mul_add(-w(i, j), x[j], x[i]);
      x[i] *= w(i, i);
    }
  }

  NEURVEC_HD V least_inverse_pivot(const System& /*system*/) const {
    V least(Limits<Real>::largest);
    for (int i = 0; i < states; ++i) least = lower_to(least, neurvec::fabs(w(i, i)));
    return least;
  }
};

template <Factored System, class V>
struct Factors<System, V> {
  using Values = State<System, V>;

  Vec<V, System::factor_entries> w;
  Values time_derivative;

  NEURVEC_HD void factor(const System& system, const Values& u, const Values& /*slope*/, const V& t,
                         const V& /*h*/, const V& shift) {
    system.factor(u, t, shift, w, time_derivative);
  }
  NEURVEC_HD void substitute(const System& system, Values& x) const { system.substitute(w, x); }
  NEURVEC_HD V least_inverse_pivot([[maybe_unused]] const System& system) const {
    if constexpr (requires { system.least_inverse_pivot(w); }) {
      return system.least_inverse_pivot(w);
    } else {
      return V(Limits<RealOf<V>>::largest);
    }
  }
};

}  // namespace neurvec::detail
