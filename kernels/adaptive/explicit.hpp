// An explicit Runge-Kutta step with its dense output, and with its error estimate if the scheme is an
// embedded pair.
#pragma once

#include <neurvec/kernels/adaptive/stepper.hpp>
#include <neurvec/kernels/step.hpp>

namespace neurvec::detail {

/// A scheme that is no embedded pair has no error estimate. Its dense output is the cubic Hermite
/// interpolant.
template <class Scheme>
struct PairOf {
  static constexpr int extra_stages = 0;
  static constexpr int estimates = 0;
  static constexpr int terms = 0;
  static constexpr int error_order = 0;
};

template <Embedded Scheme>
struct PairOf<Scheme> : Embedding<Scheme> {};

template <class Scheme>
concept Explicit = requires { Scheme::tableau(); };

template <Explicit Scheme, class System, class V>
struct Stepper<Scheme, System, V> {
  using Pair = PairOf<Scheme>;
  using Values = State<System, V>;
  static constexpr int states = System::dimension;
  static constexpr int stages = Scheme::stages;
  static constexpr int all_stages = stages + 1 + Pair::extra_stages;
  static constexpr int error_order = Pair::error_order;

  Vec<Values, all_stages> k;
  Values point;
  Values next;
  /// The dense output at theta = s is u + s (terms[0] + (1 - s) (terms[1] + s (terms[2] + (1 - s) (...)))).
  /// The first three terms are the cubic Hermite interpolant's.
  Vec<Values, 3 + Pair::terms> terms;

  NEURVEC_HD const Values& point_slope() const { return k[stages - 1]; }
  NEURVEC_HD const Values& next_slope() const { return k[stages]; }

  NEURVEC_HD void take(const System& system, const Values& u, const Values& slope, const V& t, const V& h) {
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) k[0][i] = slope[i];
    run_stages(system, u, t, h, IndicesBelow<stages>{});
  }

  NEURVEC_HD V error(const Values& weights, const V& h,
                     [[maybe_unused]] const Relative<RealOf<V>>& rtol) const {
    const V first = sum_of_squares<Pair::extra_stages>(weights, h);
    if constexpr (Pair::estimates == 1) {
      return first;
    } else {
      // As in Hairer's DOP853, estimates E5 and E3 of orders 5 and 3 combine into E5^2 / (E5 + 0.01 E3). All
      // are sums of squares.
      using Real = RealOf<V>;
      const V second = sum_of_squares<Pair::extra_stages + 1>(weights, h);
      const V combined = first * (first / (mul_add(second, V(Real(0.01)), first) + V(Limits<Real>::least)));
      // Across a kink E5 can vanish by chance. So (0.01 rtol E3)^2 / n is added, which has the same order as
      // the error.
      const V square = second * V(Real(0.01) * rtol.tolerance);
      return mul_add(square, square * V(Real(1) / states), combined);
    }
  }

  NEURVEC_SELDOM void prepare(const System& system, const Values& u, const V& t, const V& h) {
    run_extra_stages(system, u, t, h, IndicesBelow<Pair::extra_stages>{});
    fit<true>(u, h);
  }
  NEURVEC_SELDOM void prepare_unobserved(const Values& u, const V& h) { fit<false>(u, h); }

  NEURVEC_HD V interpolate(const Values& u, int i, const V& s) const {
    const V rest = V(1) - s;
    V sum = terms[2 + Pair::terms][i];
    NEURVEC_UNROLL(Pair::terms + 2)
    for (int term = 1 + Pair::terms; term >= 0; --term)
      sum = mul_add(sum, term % 2 == 0 ? rest : s, terms[term][i]);
    return mul_add(sum, s, u[i]);
  }

  NEURVEC_HD V rate(const Values& /*u*/, int i, const V& s) const {
    const V rest = V(1) - s;
    V sum = terms[2 + Pair::terms][i];
    V change(0);
    NEURVEC_UNROLL(Pair::terms + 2)
    for (int term = 1 + Pair::terms; term >= 0; --term) {
      change = term % 2 == 0 ? mul_add(change, rest, -sum) : mul_add(change, s, sum);
      sum = mul_add(sum, term % 2 == 0 ? rest : s, terms[term][i]);
    }
    return mul_add(change, s, sum);
  }

 private:
  template <int Row>
  struct PairRow {
    static NEURVEC_HD constexpr double weight(int column) { return Pair::weights().rows[Row][column]; }
  };

  template <int Term>
  using TermRow = PairRow<Pair::extra_stages + Pair::estimates + Term>;

  template <int Stage>
  NEURVEC_HD void run_stage(const System& system, const Values& u, const V& t, const V& h) {
    constexpr auto offset = RealOf<V>(Stage < stages ? node_of<StageRow<Scheme, Stage>>(Stage) : 1);
    Values& at = Stage < stages ? point : next;
    constexpr int needed = Stage + 1 < stages ? fed_back<System> : states;
    form_stage<StageRow<Scheme, Stage>, Stage, needed>(at, u, k, h);
    evaluate(system, at, k[Stage], mul_add(V(offset), h, t));
  }

  template <int... Before>
  NEURVEC_HD void run_stages(const System& system, const Values& u, const V& t, const V& h,
                             Indices<Before...> /*stages*/) {
    (run_stage<Before + 1>(system, u, t, h), ...);
  }

  template <int Row>
  NEURVEC_HD V sum_of_squares(const Values& weights, const V& h) const {
    const V scale = times_unit<PairRow<Row>>(h);
    V sum(0);
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      const V scaled = weighted<PairRow<Row>>(k, i, IndicesBelow<stages + 1>{}) * (scale * weights[i]);
      sum = mul_add(scaled, scaled, sum);
    }
    return sum;
  }

  /// A further stage that only the dense output needs. `terms[0]` is not yet in use, and holds its point.
  template <int Extra>
  NEURVEC_HD void run_extra_stage(const System& system, const Values& u, const V& t, const V& h) {
    constexpr auto offset = RealOf<V>(node_of<PairRow<Extra>>(all_stages));
    form_stage<PairRow<Extra>, stages + 1 + Extra, fed_back<System>>(terms[0], u, k, h);
    // A system with events needs the interpolant in most steps.
    if constexpr (requires { System::events; } && states <= tuning::max_register_states) {
      evaluate(system, terms[0], k[stages + 1 + Extra], mul_add(V(offset), h, t));
    } else {
      evaluate_apart(system, terms[0], k[stages + 1 + Extra], mul_add(V(offset), h, t));
    }
  }

  template <int... Extra>
  NEURVEC_HD void run_extra_stages([[maybe_unused]] const System& system, [[maybe_unused]] const Values& u,
                                   [[maybe_unused]] const V& t, [[maybe_unused]] const V& h,
                                   Indices<Extra...> /*stages*/) {
    (run_extra_stage<Extra>(system, u, t, h), ...);
  }

  template <bool Observed>
  NEURVEC_HD void fit(const Values& u, const V& h) {
    for (int i = 0; i < states; ++i) {
      if (is_observed<System>(i) != Observed) continue;
      terms[0][i] = next[i] - u[i];
      terms[1][i] = h * k[0][i] - terms[0][i];
      terms[2][i] = terms[0][i] - h * k[stages][i] - terms[1][i];
      set_terms(i, h, IndicesBelow<Pair::terms>{});
    }
  }

  /// An extra stage may leave the domain of f after the step has been accepted. Its terms are then dropped,
  /// which leaves the cubic.
  template <int... Term>
  NEURVEC_HD void set_terms([[maybe_unused]] int i, [[maybe_unused]] const V& h, Indices<Term...> /*terms*/) {
    ((terms[3 + Term][i] = finite_or_zero(times_unit<TermRow<Term>>(h) *
                                          weighted<TermRow<Term>>(k, i, IndicesBelow<all_stages>{}))),
     ...);
  }
};

}  // namespace neurvec::detail
