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
  static constexpr bool stiff = false;
  static constexpr double gamma = 0;
  static constexpr int term_count = 3 + Pair::terms;

  Vec<Values, all_stages> k;
  Values point;
  Values next;
  /// The first three are those of the cubic Hermite interpolant.
  using Terms = Vec<Values, term_count>;
  NEURVEC_CARRIED_FOR_EVENTS(Terms, terms);

  NEURVEC_HD const Values& point_slope() const { return k[stages - 1]; }
  NEURVEC_HD const Values& next_slope() const { return k[stages]; }
  NEURVEC_HD const Values& first_stage() const { return k[0]; }

  NEURVEC_HD V take(const System& system, const Values& u, const Values& slope, const V& t, const V& h) {
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = next.size(); i < n; ++i) k[0][i] = slope[i];
    run_stages(system, u, t, h, IndicesBelow<stages>{});
    return V(1);
  }

  NEURVEC_HD V error(const Values& weights, const V& h, [[maybe_unused]] const Relative<V>& rtol) const {
    V first(0);
    [[maybe_unused]] V second(0);
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = next.size(); i < n; ++i) {
      add_square<Pair::extra_stages>(weights, h, i, first);
      if constexpr (Pair::estimates == 2) add_square<Pair::extra_stages + 1>(weights, h, i, second);
    }
    if constexpr (Pair::estimates == 1) {
      return first;
    } else {
      // As in Hairer's DOP853, estimates E5 and E3 of orders 5 and 3 combine into E5^2 / (E5 + 0.01 E3). All
      // are sums of squares.
      using Real = RealOf<V>;
      const V combined = first * (first / (mul_add(second, V(Real(0.01)), first) + V(Limits<Real>::least)));
      // Across a kink E5 can vanish by chance. So (0.01 rtol E3)^2 / n is added, which has the same order as
      // the error.
      const V square = second * V(Real(0.01) * rtol.tolerance);
      return mul_add(square, square * V(Real(1) / Real(next.size())), combined);
    }
  }

  NEURVEC_SELDOM void prepare(const System& system, const Values& u, const V& t, const V& h) {
    run_extra_stages(system, u, t, h, IndicesBelow<Pair::extra_stages>{});
    fit(system, u, h, true, IndicesBelow<Pair::terms>{});
  }
  NEURVEC_SELDOM void prepare_unobserved(const System& system, const Values& u, const V& h) {
    fit(system, u, h, false, IndicesBelow<Pair::terms>{});
  }

 private:
  template <int Row>
  struct PairRow {
    static NEURVEC_HD constexpr double weight(int column) { return Pair::weights().rows[Row][column]; }
  };

  template <int Term>
  using TermRow = PairRow<Pair::extra_stages + Pair::estimates + Term>;

  /// A sum that is begun waits in the place of its stage.
  template <int Stage, int Leading>
  NEURVEC_HD void form_stage_of_three(Values& at, const Values& u, const V& h) {
    using Row = StageRow<Scheme, Stage>;
    const V scale = times_unit<Row>(h);
    for (int i = 0, n = u.size(); i < n; ++i) {
      if constexpr (Stage == Leading) {
        const V own = weighted<Row>(k, i, IndicesBelow<Stage>{});
        const V second = weighted<StageRow<Scheme, Stage + 1>>(k, i, IndicesBelow<Stage>{});
        const V third = weighted<StageRow<Scheme, Stage + 2>>(k, i, IndicesBelow<Stage>{});
        at[i] = mul_add(scale, own, u[i]);
        k[Stage + 1][i] = second;
        k[Stage + 2][i] = third;
      } else {
        at[i] =
            mul_add(scale, completed<Row, Leading>(k[Stage][i], k, i, IndicesBelow<Stage - Leading>{}), u[i]);
      }
    }
  }

  template <int Stage>
  NEURVEC_HD void run_stage(const System& system, const Values& u, const V& t, const V& h) {
    constexpr auto offset = RealOf<V>(Stage < stages ? node_of<StageRow<Scheme, Stage>>(Stage) : 1);
    Values& at = Stage < stages ? point : next;
    if constexpr (leading_row<System>(Stage, stages) > 0) {
      form_stage_of_three<Stage, leading_row<System>(Stage, stages)>(at, u, h);
    } else {
      form_stage<StageRow<Scheme, Stage>, Stage>(at, u, k, h,
                                                 u.size() - (Stage + 1 < stages ? integrals_of(system) : 0));
    }
    evaluate(system, at, k[Stage], mul_add(V(offset), h, t));
    reload_stages();
  }

  template <int... Before>
  NEURVEC_HD void run_stages(const System& system, const Values& u, const V& t, const V& h,
                             Indices<Before...> /*stages*/) {
    (run_stage<Before + 1>(system, u, t, h), ...);
  }

  template <int Row>
  NEURVEC_HD void add_square(const Values& weights, const V& h, int i, V& sum) const {
    const V scaled =
        weighted<PairRow<Row>>(k, i, IndicesBelow<stages + 1>{}) * (times_unit<PairRow<Row>>(h) * weights[i]);
    sum = mul_add(scaled, scaled, sum);
  }

  /// A further stage that only the dense output needs. `terms[0]` is not yet in use, and holds its point.
  template <int Extra>
  NEURVEC_HD void run_extra_stage(const System& system, const Values& u, const V& t, const V& h) {
    constexpr auto offset = RealOf<V>(node_of<PairRow<Extra>>(all_stages));
    form_stage<PairRow<Extra>, stages + 1 + Extra>(terms[0], u, k, h, u.size() - integrals_of(system));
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

  /// An extra stage may leave the domain of f after the step has been accepted. Its terms are then dropped,
  /// which leaves the cubic.
  template <int... Term>
  // NOLINTNEXTLINE(performance-unnecessary-value-param): no store to `terms` can change a copy of h
  NEURVEC_HD void fit(const System& system, const Values& u, const V h, bool observed,
                      Indices<Term...> /*terms*/) {
    for (int i = 0; i < next.size(); ++i) {
      if (is_observed(system, i) != observed) continue;
      const V change = next[i] - u[i];
      const V bend = mul_add(h, k[0][i], -change);
      set_terms(terms, i, change, bend, mul_add(-h, k[stages][i], change) - bend,
                finite_or_zero(times_unit<TermRow<Term>>(h) *
                               weighted<TermRow<Term>>(k, i, IndicesBelow<all_stages>{}))...);
    }
  }
};

}  // namespace neurvec::detail
