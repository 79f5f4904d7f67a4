// A Rosenbrock step with its error estimate and dense output. RosenbrockTableau gives the stages' formula.
// The last stage's point is the embedded solution, and adding that stage gives the result, so it is the error
// estimate.
#pragma once

#include <neurvec/kernels/adaptive/linear.hpp>
#include <neurvec/kernels/schemes/rodas5p.hpp>

namespace neurvec::detail {

/// The tableau's dense output is u + s (next - u + (1 - s) (d0 + s (d1 + s d2))), and
/// d1 + s d2 = (d1 + d2) - (1 - s) d2.
template <class Scheme, int Term>
struct RosenbrockTermRow {
  static_assert(Scheme::terms == 3);
  static NEURVEC_HD constexpr double weight(int column) {
    const double last = Scheme::rosenbrock().dense[2][column];
    return Term == 2 ? -last : Scheme::rosenbrock().dense[Term][column] + Term * last;
  }
};

template <Rosenbrock Scheme, class System, class V>
struct Stepper<Scheme, System, V> {
  using Real = RealOf<V>;
  using Values = State<System, V>;
  static constexpr int states = System::dimension;
  static constexpr int stages = Scheme::stages;
  static constexpr int error_order = Scheme::order;
  static constexpr bool stiff = true;
  static constexpr double gamma = Scheme::rosenbrock().gamma;
  static constexpr int term_count = 1 + Scheme::terms;

  Factors<System, V> factors;
  Vec<Values, stages> k;
  NEURVEC_CARRIED(Values, point);
  Values next;
  NEURVEC_CARRIED(Values, stage_slope);
  Values end_slope;
  Vec<Values, term_count> terms;

  NEURVEC_HD const Values& point_slope() const { return stage_slope; }
  NEURVEC_HD const Values& next_slope() const { return end_slope; }
  NEURVEC_HD const Values& first_stage() const { return k[0]; }

  NEURVEC_HD V take(const System& system, const Values& u, const Values& slope, const V& t, const V& h) {
    constexpr auto inverse_gamma = Real(1 / gamma);
    const V inverse_h = normal_reciprocal(h);
    factors.factor(system, u, slope, t, h, inverse_h * V(inverse_gamma));
    const V damping = factors.least_inverse_pivot(system) * neurvec::fabs(inverse_h * V(inverse_gamma));
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = next.size(); i < n; ++i) k[0][i] = with_time_derivative<0>(system, slope[i], i, h);
    factors.substitute(system, k[0]);
    run_stages(system, u, t, h, inverse_h, IndicesBelow<stages - 1>{});
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = next.size(); i < n; ++i) next[i] = point[i] + k[stages - 1][i];
    evaluate(system, next, end_slope, t + h);
    return damping;
  }

  /// A very stiff state that follows a moving target is exact at the end of any step, however long, and wrong
  /// in between. So the dense output's last term counts as an error too, whether or not the step saves a
  /// frame.
  NEURVEC_HD V error(const Values& weights, const V& /*h*/, const Relative<V>& rtol) const {
    using LastTerm = DenseRow<Scheme::terms - 1>;
    V at_end(0);
    V between(0);
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = next.size(); i < n; ++i) {
      const V scaled = k[stages - 1][i] * weights[i];
      const V term = weighted<LastTerm>(k, i, IndicesBelow<stages>{}) * weights[i];
      at_end = mul_add(scaled, scaled, at_end);
      between = mul_add(term, term, between);
    }
    // The term is of one order lower than the error, so it may be larger by about the fifth root of 1 / rtol.
    const ScalarOf<V> share = Real(0.01) * rtol.eighth_root * rtol.eighth_root * rtol.eighth_root;
    return mul_add(between, V(times_unit<LastTerm>(times_unit<LastTerm>(share))), at_end);
  }

  NEURVEC_SELDOM void prepare(const System& system, const Values& u, const V& /*t*/, const V& /*h*/) {
    fit(system, u, true, IndicesBelow<Scheme::terms>{});
  }
  NEURVEC_SELDOM void prepare_unobserved(const System& system, const Values& u, const V& /*h*/) {
    fit(system, u, false, IndicesBelow<Scheme::terms>{});
  }

 private:
  template <int Stage>
  struct PointRow {
    static NEURVEC_HD constexpr double weight(int column) { return Scheme::rosenbrock().a[Stage][column]; }
    /// Whether the point is that of the stage before, plus that stage.
    static NEURVEC_HD constexpr bool continues() {
      for (int column = 0; column + 1 < Stage; ++column) {
        if (weight(column) != Scheme::rosenbrock().a[Stage - 1][column]) return false;
      }
      return Stage > 1 && weight(Stage - 1) == 1;
    }
  };
  template <int Stage>
  struct CouplingRow {
    static NEURVEC_HD constexpr double weight(int column) { return Scheme::rosenbrock().c[Stage][column]; }
  };
  template <int Term>
  using DenseRow = RosenbrockTermRow<Scheme, Term>;

  template <int Stage>
  NEURVEC_HD V with_time_derivative(const System& system, const V& value, int i, const V& h) const {
    constexpr auto weight = Real(Scheme::rosenbrock().d[Stage]);
    if (weight == 0 || !uses_time<V>(system)) return value;
    return mul_add(h * V(weight), factors.time_derivative[i], value);
  }

  template <int Stage>
  NEURVEC_HD void run_stage(const System& system, const Values& u, const V& t, const V& h,
                            const V& inverse_h) {
    constexpr auto offset = Real(Scheme::rosenbrock().nodes[Stage]);
    constexpr int leading = leading_row<System>(Stage, stages - 1);
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = next.size(); i < n; ++i) {
      if constexpr (Stage == leading) {
        // The couplings that are begun wait in the places of their stages.
        const V sum = plus_weighted<PointRow<Stage>>(u[i], k, i, IndicesBelow<Stage>{});
        const V own = weighted<CouplingRow<Stage>>(k, i, IndicesBelow<Stage>{});
        const V second = weighted<CouplingRow<Stage + 1>>(k, i, IndicesBelow<Stage>{});
        const V third = weighted<CouplingRow<Stage + 2>>(k, i, IndicesBelow<Stage>{});
        point[i] = sum;
        k[Stage][i] = own;
        k[Stage + 1][i] = second;
        k[Stage + 2][i] = third;
      } else if constexpr (PointRow<Stage>::continues()) {
        point[i] += k[Stage - 1][i];
      } else {
        point[i] = plus_weighted<PointRow<Stage>>(u[i], k, i, IndicesBelow<Stage>{});
      }
    }
    evaluate(system, point, stage_slope, mul_add(V(offset), h, t));
    const V scale = times_unit<CouplingRow<Stage>>(inverse_h);
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = next.size(); i < n; ++i) {
      V coupling;
      if constexpr (leading > 0) {
        coupling = completed<CouplingRow<Stage>, leading>(k[Stage][i], k, i, IndicesBelow<Stage - leading>{});
      } else {
        coupling = weighted<CouplingRow<Stage>>(k, i, IndicesBelow<Stage>{});
      }
      k[Stage][i] = with_time_derivative<Stage>(system, mul_add(coupling, scale, stage_slope[i]), i, h);
    }
    factors.substitute(system, k[Stage]);
    reload_stages();
  }

  template <int... Before>
  NEURVEC_HD void run_stages(const System& system, const Values& u, const V& t, const V& h,
                             const V& inverse_h, Indices<Before...> /*stages*/) {
    (run_stage<Before + 1>(system, u, t, h, inverse_h), ...);
  }

  template <int... Term>
  NEURVEC_HD void fit(const System& system, const Values& u, bool observed, Indices<Term...> /*terms*/) {
    for (int i = 0; i < next.size(); ++i) {
      if (is_observed(system, i) != observed) continue;
      set_terms(terms, i, next[i] - u[i],
                times_unit<DenseRow<Term>>(weighted<DenseRow<Term>>(k, i, IndicesBelow<stages>{}))...);
    }
  }
};

}  // namespace neurvec::detail
