// The functions of the expression language that C lacks, or that math.hpp does not make public.
//
// A truth is a number: comparisons give 1 or 0, and anything but 0 counts as true.
#pragma once

#include <neurvec/kernels/placement.hpp>
#include <neurvec/kernels/rough.hpp>

namespace neurvec::detail {

template <class V>
NEURVEC_HD V pick(const V& truth, const V& yes, const V& no) {
  return Math<V>::choose_if_equal(truth, V(0), no, yes);
}

template <class V>
NEURVEC_HD V is_equal(const V& x, const V& y) {
  return Math<V>::choose_if_equal(x, y, V(1), V(0));
}

template <class V>
NEURVEC_HD V is_at_most(const V& x, const V& y) {
  return Math<V>::choose_if_less(x, y, V(1), is_equal(x, y));
}

/// These two take 1 or 0.
template <class V>
NEURVEC_HD V both(const V& x, const V& y) {
  return x * y;
}

template <class V>
NEURVEC_HD V either(const V& x, const V& y) {
  return rough_raise_to(x, y);
}

/// The two halves of an `if`, which add up to it. A half that is not taken is 0, even if `x` is NaN.
template <class V>
NEURVEC_HD V keep_if(const V& truth, const V& x) {
  return pick(truth, x, V(0));
}

template <class V>
NEURVEC_HD V keep_unless(const V& truth, const V& x) {
  return pick(truth, V(0), x);
}

/// Bounds that only ever undo rounding, so that their derivative counts as 1.
template <class V>
NEURVEC_HD V not_before(const V& x, const V& earliest) {
  return raise_to(x, earliest);
}

template <class V>
NEURVEC_HD V not_after(const V& x, const V& latest) {
  return lower_to(x, latest);
}

/// x, unless it is NaN.
template <class V>
NEURVEC_HD V or_else(const V& x, const V& otherwise) {
  return Math<V>::choose_if_equal(x, x, x, otherwise);
}

/// What rounding takes from x y, and from x / y.
template <class V>
NEURVEC_HD V product_error(const V& x, const V& y) {
  return mul_add(x, y, -(x * y));
}

template <class V>
NEURVEC_HD V quotient_error(const V& x, const V& y) {
  return mul_add(-(x / y), y, x) / y;
}

template <class V>
NEURVEC_HD V round_down(const V& x) {
  using M = Math<V>;
  // From here on every number is whole, so adding it rounds.
  const V all_whole(1 / Limits<RealOf<V>>::epsilon);
  const V shift = M::choose_if_less(x, V(0), -all_whole, all_whole);
  const V nearest = (x + shift) - shift;
  return M::choose_if_less(neurvec::fabs(x), all_whole, nearest - is_below(x, nearest), x);
}

template <class V>
NEURVEC_HD V round_up(const V& x) {
  return V(0) - round_down(-x);
}

/// With the sign of the period, as Python's % has.
template <class V>
NEURVEC_HD V modulo(const V& x, const V& period) {
  const V rest = mul_add(-round_down(x / period), period, x);
  // The quotient may have rounded up to a whole number.
  return Math<V>::choose_if_less(rest / period, V(0), rest + period, rest);
}

template <class V>
NEURVEC_HD V sign_of(const V& x) {
  return Math<V>::choose_if_less(V(0), x, V(1), Math<V>::choose_if_less(x, V(0), V(-1), x));
}

template <class V>
NEURVEC_HD V error_function(const V& x) {
  return Math<V>::erf(x);
}

template <class V>
NEURVEC_HD V exp_minus_one(const V& x) {
  return Math<V>::choose_if_equal(x, V(0), x, Math<V>::expm1(x));  // -0 keeps its sign
}

template <class V>
NEURVEC_HD V log_one_plus(const V& x) {
  return Math<V>::log1p(x);
}

template <class V>
NEURVEC_HD V common_log(const V& x) {
  return Math<V>::log10(x);
}

template <class V>
NEURVEC_HD V area_sine(const V& x) {
  return Math<V>::asinh(x);
}

template <class V>
NEURVEC_HD V area_cosine(const V& x) {
  return Math<V>::acosh(x);
}

template <class V>
NEURVEC_HD V area_tangent(const V& x) {
  return Math<V>::atanh(x);
}

/// The exponent if it is a whole number from 1 to 8, and else 0.
template <class V>
NEURVEC_HD V small_whole_exponent(const V& exponent) {
  const V all_whole(1 / Limits<RealOf<V>>::epsilon);
  const V nearest = (lower_to(V(8), raise_to(V(1), exponent)) + all_whole) - all_whole;
  return Math<V>::choose_if_equal(nearest, exponent, nearest, V(0));
}

/// For an exponent that all trajectories share, as a Hill coefficient's often is. A small whole one takes a
/// few products where pow takes some eighty instructions.
template <class V>
NEURVEC_HD V shared_power(const V& x, RealOf<V> exponent) {
  const auto whole = static_cast<int>(small_whole_exponent(exponent));
  if (whole == 0) return neurvec::pow<V>(x, V(exponent));
  V product = x;
  for (int factors = 1; factors < whole; ++factors) product *= x;
  return product;
}

/// NaN unless x is a whole number, 0 or more.
template <class V>
NEURVEC_SELDOM V factorial(const V& x) {
  using Real = RealOf<V>;
  if constexpr (requires { Math<V>::factorial(x); }) {
    return Math<V>::factorial(x);
  } else {
    constexpr int first_to_overflow = 171;
    V product(1);
    for (int k = 2; k <= first_to_overflow && Math<V>::lanes_less(V(Real(k - 1)), x) != 0; ++k)
      product = Math<V>::choose_if_less(x, V(Real(k)), product, product * V(Real(k)));
    return Math<V>::choose_if_equal(round_down(x), neurvec::fabs(x), product,
                                    V(Limits<Real>::not_a_number()));
  }
}

/// (exp(x) - 1) / x, which is 1 at 0. It overflows where exp does.
template <class V>
NEURVEC_HD V exprel(const V& x) {
  using Range = Limits<RealOf<V>>;
  const V quotient = Math<V>::expm1(x) / lower_to(x, V(Range::largest));
  return Math<V>::choose_if_less(neurvec::fabs(x), V(Range::epsilon), V(1), quotient);
}

/// Its reciprocal, for one division.
template <class V>
NEURVEC_HD V inverse_exprel(const V& x) {
  return Math<V>::choose_if_less(neurvec::fabs(x), V(Limits<RealOf<V>>::epsilon), V(1),
                                 x / Math<V>::expm1(x));
}

/// How many of a table's points lie at or below x, or NaN for NaN. `table` has their count, then the points.
template <class V>
NEURVEC_SELDOM V table_rank(const RealOf<V>* table, const V& x) {
  V ranks = x;
  for (int lane = 0; lane < Math<V>::width; ++lane) {
    const RealOf<V> value = Math<V>::lane(x, lane);
    int rank = 0;
    for (auto left = static_cast<int>(table[0]); left > 1; left -= left / 2)
      rank += table[rank + left / 2] <= value ? left / 2 : 0;
    rank += table[rank + 1] <= value ? 1 : 0;
    Math<V>::set_lane(ranks, lane, RealOf<V>(rank));
  }
  return Math<V>::choose_if_equal(x, x, ranks, x);
}

/// An array with a row for each trajectory, or with a stride of 0 one for all. It lies outside the table
/// data, which holds this in its place.
struct RowArray {
  /// The room that it is given there, in numbers of either precision.
  static constexpr int words = 4;

  const double* values;
  int columns;
  int stride;

  template <class Real>
  static NEURVEC_HD RowArray at(const Real* place) {
    return *reinterpret_cast<const RowArray*>(place);
  }

  template <class Real>
  NEURVEC_HD const double* row(Real number) const {
    return values + static_cast<Index>(number) * stride;
  }
};

/// As `table_rank`, for the points in each lane's `row` of a RowArray. They are rounded as x is.
template <class V>
NEURVEC_SELDOM V row_rank(const RealOf<V>* place, const V& x, const V& row) {
  using Real = RealOf<V>;
  const RowArray array = RowArray::at(place);
  V ranks = x;
  for (int lane = 0; array.values != nullptr && lane < Math<V>::width; ++lane) {
    const Real value = Math<V>::lane(x, lane);
    const double* const points = array.row(Math<V>::lane(row, lane));
    int rank = 0;
    for (int left = array.columns; left > 1; left -= left / 2)
      rank += Real(points[rank + left / 2 - 1]) <= value ? left / 2 : 0;
    rank += Real(points[rank]) <= value ? 1 : 0;
    Math<V>::set_lane(ranks, lane, Real(rank));
  }
  return Math<V>::choose_if_equal(x, x, ranks, x);
}

/// The entry of the point that has this rank, or of the nearest; NaN for NaN.
template <class V>
NEURVEC_SELDOM V row_entry(const RealOf<V>* place, const V& rank, const V& row) {
  using Real = RealOf<V>;
  const RowArray array = RowArray::at(place);
  V entries = rank;
  for (int lane = 0; array.values != nullptr && lane < Math<V>::width; ++lane) {
    const Real point = lower_to(Math<V>::lane(rank, lane), Real(array.columns));
    const int column = point >= 1 ? static_cast<int>(point) - 1 : 0;
    Math<V>::set_lane(entries, lane, Real(array.row(Math<V>::lane(row, lane))[column]));
  }
  return Math<V>::choose_if_equal(rank, rank, entries, rank);
}

/// `column[rank]`, or NaN for NaN.
template <class V>
NEURVEC_SELDOM V table_entry(const RealOf<V>* column, const V& rank) {
  V entries = rank;
  for (int lane = 0; lane < Math<V>::width; ++lane) {
    const RealOf<V> place = Math<V>::lane(rank, lane);
    if (place >= 0) Math<V>::set_lane(entries, lane, column[static_cast<int>(place)]);
  }
  return entries;
}

}  // namespace neurvec::detail
