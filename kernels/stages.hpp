// Weighted sums of Runge-Kutta stages, for fixed and adaptive steps alike.
//
// A `Row` has `static constexpr double weight(int j)`, such as a row a_ij of a Butcher tableau. The weights
// are known when compiling, so zeros cost nothing. A sum is kept in units of its first weight that is not 0,
// which saves a multiplication for each state: h sum_j a_j k_j = (h a_first) sum_j (a_j / a_first) k_j.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

/// The row a_ij of an explicit tableau for i = `Stage`. The row after the last stage is the update's, b_j.
template <class Scheme, int Stage>
struct StageRow {
  static NEURVEC_HD constexpr double weight(int column) {
    constexpr auto tableau = Scheme::tableau();
    if constexpr (Stage < Scheme::stages) {
      return tableau.a[Stage][column];
    } else {
      return tableau.b[column];
    }
  }
};

/// The node c = sum_j a_j of a row with that many columns.
template <class Row>
NEURVEC_HD constexpr double node_of(int columns) {
  double sum = 0;
  for (int column = 0; column < columns; ++column) sum += Row::weight(column);
  return sum;
}

template <class Row>
NEURVEC_HD constexpr int first_used() {
  int column = 0;
  while (Row::weight(column) == 0) ++column;
  return column;
}

#if defined(__CUDACC__)
template <double Value>
static __constant__ double stored_coefficient = Value;
#endif

/// A GPU's instruction has no room for a double. It takes two more to form one, or one to read it from
/// constant memory.
template <class V, double Value>
NEURVEC_HD V coefficient() {
#if defined(__CUDA_ARCH__)
  if constexpr (sizeof(RealOf<V>) == 8 && static_cast<long long>(Value * 1024) != Value * 1024) {
    return V(stored_coefficient<Value>);
  }
#endif
  return V(RealOf<V>(Value));
}

/// `factor` times the row's unit, a_first.
template <class Row, class V>
NEURVEC_HD V times_unit(const V& factor) {
  return factor * coefficient<V, Row::weight(first_used<Row>())>();
}

/// sum += a_j k_j for j = `Column`. With `InUnits`, it adds (a_j / a_first) k_j, and the first term starts
/// the sum.
template <class Row, int Column, bool InUnits, class V>
NEURVEC_HD void add_stage([[maybe_unused]] const V& stage, [[maybe_unused]] V& sum) {
  constexpr int first = first_used<Row>();
  [[maybe_unused]] constexpr double weight = Row::weight(Column) / (InUnits ? Row::weight(first) : 1);
  if constexpr (InUnits && Column == first) {
    sum = stage;
  } else if constexpr (weight == 1) {
    sum += stage;
  } else if constexpr (weight != 0) {
    sum = mul_add(coefficient<V, weight>(), stage, sum);
  }
}

/// sum_j (a_j / a_first) k_j[i]. The newest stage comes last, since the others need not wait for it.
template <class Row, class V, int D, int S, int... Column>
NEURVEC_HD V weighted(const Vec<Vec<V, D>, S>& k, int i, Indices<Column...> /*columns*/) {
  V sum;
  (add_stage<Row, Column, true>(k[Column][i], sum), ...);
  return sum;
}

/// The same sum, of which `begun` has the columns before `From`.
template <class Row, int From, class V, int D, int S, int... Later>
NEURVEC_HD V completed(const V& begun, [[maybe_unused]] const Vec<Vec<V, D>, S>& k, [[maybe_unused]] int i,
                       Indices<Later...> /*columns*/) {
  static_assert(first_used<Row>() < From);
  V sum;
  sum = begun;
  (add_stage<Row, From + Later, true>(k[From + Later][i], sum), ...);
  return sum;
}

template <class System>
concept StagesInMemory = System::stages_in_memory;

/// Where the stages lie in memory, the pass over them for one row also begins the sums of the next two. This
/// is the row whose pass serves `row`, or 0 for one of the first few, which have too little to share.
template <class System>
NEURVEC_HD constexpr int leading_row(int row, int last_row) {
  if constexpr (StagesInMemory<System>) {
    const int leading = row - 2 + (last_row - row) % 3;
    return leading >= 4 ? leading : 0;
  } else {
    return 0;
  }
}

/// first + sum_j a_j k_j[i].
template <class Row, class V, int D, int S, int... Column>
NEURVEC_HD V plus_weighted(const V& first, [[maybe_unused]] const Vec<Vec<V, D>, S>& k,
                           [[maybe_unused]] int i, Indices<Column...> /*columns*/) {
  V sum;
  sum = first;
  (add_stage<Row, Column, false>(k[Column][i], sum), ...);
  return sum;
}

/// point = u + h sum_j a_j k_j over the first `Columns` stages, for the first `count` states. `h` is one
/// number for all lanes, or one for each. `point` may be `u`.
template <class Row, int Columns, class V, int D, int S, class Step>
NEURVEC_HD void form_stage(Vec<V, D>& point, const Vec<V, D>& u, const Vec<Vec<V, D>, S>& k, const Step& h,
                           int count) {
  const V scale(times_unit<Row>(h));
  NEURVEC_SIZED_LOOP(D)
  for (int i = 0; i < count; ++i)
    point[i] = mul_add(scale, weighted<Row>(k, i, IndicesBelow<Columns>{}), u[i]);
}

}  // namespace neurvec::detail
