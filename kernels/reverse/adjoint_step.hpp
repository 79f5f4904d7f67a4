// The transpose of a step's derivative, with its length held still. A bar marks an adjoint: the derivative of
// the one number that is differentiated. The system has:
//
//   linearise(u, t, du, kept)               f, and those of its intermediate values that the next reads
//   pull_back(kept, bar, u_bar, gradient)   u_bar = J^T bar, and adds the like for the parameters
//
// An `AdjointStep<Scheme, System, V>` takes these in turn:
//
//   retake(system, u, t, h)                 the stages again
//   prepare(system, u, t, h)                the dense output, if anything is to `inject` through it
//   pull_dense(system, h, adjoint)          what was injected, back to the stages
//   pull(system, u, t, h, adjoint)          `adjoint.state`, from the step's end to its start
#pragma once

#include <neurvec/kernels/adaptive/explicit.hpp>
#include <neurvec/kernels/adaptive/rosenbrock.hpp>

namespace neurvec::detail {

template <class System, class V>
struct Adjoint {
  State<System, V> state;
  /// What the dense output adds to that at the step's start. It is 0 between steps.
  State<System, V> start;
  Vec<V, System::accumulators> gradient;
};

/// The system as a Stepper sees it, which keeps each evaluation's values in the next of `Slots` arrays. One
/// past the `limit` is left out.
template <class System, class V, int Slots>
struct Keeping {
  using Values = State<System, V>;
  static constexpr bool run_time_sizes = true;
  static constexpr int dimension = System::dimension;
  static constexpr int factor_entries = System::factor_entries;

  const System& system;
  Vec<Vec<V, System::kept>, Slots>& kept;
  int limit;
  mutable int slot;
  bool uses_time = system.uses_time;

  NEURVEC_HD void derivative(const Values& u, Values& du, const V& t) const {
    if (slot < limit) system.linearise(u, t, du, kept[slot++]);
  }

  template <class Entries>
  NEURVEC_HD void factor(const Values& u, const V& t, const V& shift, Entries& w, Values& df_dt) const {
    system.factor(u, t, shift, w, df_dt);
  }

  template <class Entries>
  NEURVEC_HD void substitute(const Entries& w, Values& x) const {
    system.substitute(w, x);
  }
};

/// Column `Column` of the rows `Rows<0>` to `Rows<Count - 1>`, as a row of stages.hpp. It ends in a 1, so
/// that it has a first weight even if all the others are 0.
template <template <int> class Rows, int Count, int Column>
struct TransposedRow {
  static NEURVEC_HD constexpr double weight(int row) { return pick_row(row, IndicesBelow<Count>{}); }

  template <class V, int D, int S>
  static NEURVEC_HD V add_to(const V& first, const Vec<Vec<V, D>, S>& bars, int i) {
    return plus_weighted<TransposedRow>(first, bars, i, IndicesBelow<Count>{});
  }

 private:
  template <int... Row>
  static NEURVEC_HD constexpr double pick_row(int row, Indices<Row...> /*rows*/) {
    return ((row == Row ? Rows<Row>::weight(Column) : 0) + ... + (row == Count ? 1 : 0));
  }
};

/// Adds the adjoint `bar` of state i at theta = s to those of the terms of `dense_value`.
template <class Values, class V>
NEURVEC_HD void inject(Values* term_bars, int terms, int i, const V& s, V bar) {
  NEURVEC_SIZED_LOOP(8)
  for (int term = 0; term < terms; ++term) {
    bar *= term % 2 == 0 ? s : V(1) - s;
    term_bars[term][i] += bar;
  }
}

template <class V, int D, int S>
NEURVEC_HD void clear(Vec<Vec<V, D>, S>& arrays) {
  NEURVEC_SIZED_LOOP(S)
  for (int j = 0; j < S; ++j) {
    NEURVEC_SIZED_LOOP(D)
    for (int i = 0, n = arrays[j].size(); i < n; ++i) arrays[j][i] = V(0);
  }
}

/// first + sum_j U_j-bar[i], from the last stage to the first.
template <class V, int D, int S, int... Later>
NEURVEC_HD V sum_of_points(const Vec<Vec<V, D>, S>& bars, int i, const V& first,
                           Indices<Later...> /*stages*/) {
  return (first + ... + bars[int{sizeof...(Later)} - 1 - Later][i]);
}

template <class Scheme, class System, class V>
struct AdjointStep;

/// With U_j the stages' points, k_j-bar = h (b_j next-bar + sum_i a_ij U_i-bar), and U_j-bar = J^T k_j-bar.
template <Explicit Scheme, class System, class V>
struct AdjointStep<Scheme, System, V> {
  using Pair = PairOf<Scheme>;
  using Values = State<System, V>;
  static constexpr int stages = Scheme::stages;
  static constexpr int all_stages = stages + 1 + Pair::extra_stages;
  static constexpr int term_count = 3 + Pair::terms;
  static constexpr bool stiff = false;
  using Kept = Keeping<System, V, all_stages>;

  Stepper<Scheme, Kept, V> stepper;
  /// They are 0 between steps.
  Vec<Values, term_count> term_bars;

  NEURVEC_HD void begin() {
    clear(term_bars);
    clear_dense();
  }

  /// After a step whose dense output was pulled back.
  NEURVEC_HD void clear_dense() { clear(seeds_); }

  NEURVEC_HD void retake(const System& system, const Values& u, const V& t, const V& h) {
    const Kept keeping{system, kept_, stages, 0};
    keeping.derivative(u, stepper.k[0], t);
    stepper.take(keeping, u, stepper.k[0], t, h);
  }

  NEURVEC_HD void prepare(const System& system, const Values& u, const V& t, const V& h) {
    const Kept keeping{system, kept_, all_stages, stages};
    keeping.derivative(stepper.next, stepper.k[stages], t + h);
    stepper.prepare(keeping, u, t, h);
  }

  NEURVEC_HD void pull_dense(const System& system, const V& h, Adjoint<System, V>& adjoint) {
    if constexpr (Pair::extra_stages > 0) drop_failed_stages();
    pull_extra_stages(system, h, adjoint, IndicesBelow<Pair::extra_stages>{});
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = bar_.size(); i < n; ++i) bar_[i] = h * (through_dense<stages>(i) - term_bars[2][i]);
    system.pull_back(kept_[stages], bar_, point_bars_[0], adjoint.gradient);
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = bar_.size(); i < n; ++i) {
      // The cubic's terms are next - u; h k_0 less that; and the first less the second, less h f(next).
      const V bend = term_bars[1][i] - term_bars[2][i];
      const V change = term_bars[0][i] + term_bars[2][i] - bend;
      adjoint.state[i] += point_bars_[0][i] + change;
      adjoint.start[i] -= change;
      seed(i, h, IndicesBelow<stages>{});
      seeds_[0][i] = mul_add(h, bend, seeds_[0][i]);
    }
    clear(term_bars);
  }

  NEURVEC_HD void pull(const System& system, const Values& /*u*/, const V& /*t*/, const V& h,
                       Adjoint<System, V>& adjoint) {
    point_bars_[stages] = adjoint.state;
    pull_stages(system, h, adjoint, IndicesBelow<stages>{});
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = bar_.size(); i < n; ++i) {
      adjoint.state[i] += sum_of_points(point_bars_, i, adjoint.start[i], IndicesBelow<stages>{});
      adjoint.start[i] = V(0);
    }
  }

  /// Calls `visit` on each array that no later phase reads after `pull`.
  template <class Visit>
  NEURVEC_HD void each_spent(const Visit& visit) {
    visit(bar_);
    for (int j = 0; j <= stages; ++j) visit(point_bars_[j]);
  }

 private:
  template <int Row>
  struct ExtraRow {
    static NEURVEC_HD constexpr double weight(int column) {
      if constexpr (Row < Pair::extra_stages) return Pair::weights().rows[Row][column];
      return 0;
    }
  };

  template <int Term>
  struct TermRow {
    static NEURVEC_HD constexpr double weight(int column) {
      if constexpr (Term >= 3)
        return Pair::weights().rows[Pair::extra_stages + Pair::estimates + Term - 3][column];
      return 0;
    }
  };

  template <int Stage>
  using PointRow = StageRow<Scheme, Stage>;

  /// A stage's adjoint over h, from the extra stages and the terms past the cubic.
  template <int Stage>
  NEURVEC_HD V through_dense(int i) const {
    return TransposedRow<ExtraRow, Pair::extra_stages, Stage>::add_to(
        TransposedRow<TermRow, term_count, Stage>::add_to(V(0), term_bars, i), extra_bars_, i);
  }

  /// As the dense output did, where an extra stage has left the domain of f.
  NEURVEC_HD void drop_failed_stages() {
    V probe(0);
    for (int i = 0; i < bar_.size(); ++i) probe = mul_add(stepper.k[all_stages - 1][i], V(0), probe);
    for (int j = stages + 1; j < all_stages; ++j) {
      for (int i = 0; i < kept_[j].size(); ++i) kept_[j][i] = pick(probe, kept_[0][i], kept_[j][i]);
    }
    for (int term = 3; term < term_count; ++term) {
      for (int i = 0; i < bar_.size(); ++i) term_bars[term][i] = pick(probe, V(0), term_bars[term][i]);
    }
  }

  template <int Extra>
  NEURVEC_HD void pull_extra_stage(const System& system, const V& h, Adjoint<System, V>& adjoint) {
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = bar_.size(); i < n; ++i) bar_[i] = h * through_dense<stages + 1 + Extra>(i);
    system.pull_back(kept_[stages + 1 + Extra], bar_, extra_bars_[Extra], adjoint.gradient);
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = bar_.size(); i < n; ++i) adjoint.start[i] += extra_bars_[Extra][i];
  }

  template <int... Later>
  NEURVEC_HD void pull_extra_stages([[maybe_unused]] const System& system, [[maybe_unused]] const V& h,
                                    [[maybe_unused]] Adjoint<System, V>& adjoint,
                                    Indices<Later...> /*stages*/) {
    (pull_extra_stage<Pair::extra_stages - 1 - Later>(system, h, adjoint), ...);
  }

  template <int... Stage>
  NEURVEC_HD void seed(int i, const V& h, Indices<Stage...> /*stages*/) {
    ((seeds_[Stage][i] = h * through_dense<Stage>(i)), ...);
  }

  template <int Stage>
  NEURVEC_HD void pull_stage(const System& system, const V& h, Adjoint<System, V>& adjoint) {
    using Column = TransposedRow<PointRow, stages + 1, Stage>;
    const V scale = times_unit<Column>(h);
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = bar_.size(); i < n; ++i)
      bar_[i] =
          mul_add(scale, weighted<Column>(point_bars_, i, IndicesBelow<stages + 1>{}), seeds_[Stage][i]);
    system.pull_back(kept_[Stage], bar_, point_bars_[Stage], adjoint.gradient);
    reload_stages();
  }

  template <int... Later>
  NEURVEC_HD void pull_stages(const System& system, const V& h, Adjoint<System, V>& adjoint,
                              Indices<Later...> /*stages*/) {
    (pull_stage<stages - 1 - Later>(system, h, adjoint), ...);
  }

  Vec<Vec<V, System::kept>, all_stages> kept_;
  /// What the dense output adds to each stage's adjoint.
  Vec<Values, stages> seeds_;
  /// Those of the stages' points and then of the step's end; and those of the extra stages' points.
  Vec<Values, stages + 1> point_bars_;
  Vec<Values, Pair::extra_stages> extra_bars_;
  Values bar_;
};

/// Stage j has z_j = W^-T k_j-bar, and U_j-bar = J^T z_j. The step's own J and df/dt get the adjoints
/// sum_j z_j k_j^T and sum_j h d_j z_j. The system also has:
///
///   substitute_transposed(w, x)                            x <- W^-T x
///   couple(z, k, jacobian_bar)                             adds z k^T, on the entries that can change
///   pull_back_factor(u, t, jacobian_bar, df_dt_bar, u_bar, gradient)   adds to the last two
template <Rosenbrock Scheme, class System, class V>
struct AdjointStep<Scheme, System, V> {
  using Real = RealOf<V>;
  using Values = State<System, V>;
  static constexpr int stages = Scheme::stages;
  static constexpr int term_count = 1 + Scheme::terms;
  static constexpr bool stiff = true;
  using Kept = Keeping<System, V, stages>;

  Stepper<Scheme, Kept, V> stepper;
  Vec<Values, term_count> term_bars;

  NEURVEC_HD void begin() {
    clear(term_bars);
    clear_dense();
  }

  NEURVEC_HD void clear_dense() { clear(seeds_); }

  NEURVEC_HD void retake(const System& system, const Values& u, const V& t, const V& h) {
    const Kept keeping{system, kept_, stages, 0};
    keeping.derivative(u, stepper.end_slope, t);
    stepper.take(keeping, u, stepper.end_slope, t, h);
  }

  NEURVEC_HD void prepare(const System& system, const Values& u, const V& t, const V& h) {
    stepper.prepare(Kept{system, kept_, stages, stages}, u, t, h);
  }

  NEURVEC_HD void pull_dense(const System& /*system*/, const V& /*h*/, Adjoint<System, V>& adjoint) {
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = time_bar_.size(); i < n; ++i) {
      adjoint.state[i] += term_bars[0][i];
      adjoint.start[i] -= term_bars[0][i];
      seed(i, IndicesBelow<stages>{});
    }
    clear(term_bars);
  }

  NEURVEC_HD void pull(const System& system, const Values& u, const V& t, const V& h,
                       Adjoint<System, V>& adjoint) {
    NEURVEC_SIZED_LOOP(System::couplings)
    for (int i = 0, n = jacobian_bar_.size(); i < n; ++i) jacobian_bar_[i] = V(0);
    point_bars_[stages] = adjoint.state;
    pull_stages(system, normal_reciprocal(h), adjoint, IndicesBelow<stages>{});
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = time_bar_.size(); i < n; ++i) {
      adjoint.state[i] += sum_of_points(point_bars_, i, adjoint.start[i], IndicesBelow<stages>{});
      adjoint.start[i] = V(0);
      time_bar_[i] =
          system.uses_time ? h * TransposedRow<TimeRow, stages, 0>::add_to(V(0), solutions_, i) : V(0);
    }
    system.pull_back_factor(u, t, jacobian_bar_, time_bar_, adjoint.state, adjoint.gradient);
  }

  template <class Visit>
  NEURVEC_HD void each_spent(const Visit& visit) {
    visit(time_bar_);
    visit(jacobian_bar_);
    for (int j = 0; j <= stages; ++j) visit(point_bars_[j]);
    for (int j = 0; j < stages; ++j) visit(solutions_[j]);
  }

 private:
  /// The row after the last is that of the step's end.
  template <int Stage>
  struct PointRow {
    static NEURVEC_HD constexpr double weight(int column) {
      if (Stage == stages && column == stages - 1) return 1;
      return Scheme::rosenbrock().a[Stage < stages ? Stage : stages - 1][column];
    }
  };

  template <int Stage>
  struct CouplingRow {
    static NEURVEC_HD constexpr double weight(int column) { return Scheme::rosenbrock().c[Stage][column]; }
  };

  template <int Stage>
  struct TimeRow {
    static NEURVEC_HD constexpr double weight(int /*column*/) { return Scheme::rosenbrock().d[Stage]; }
  };

  template <int Term>
  struct TermRow {
    static NEURVEC_HD constexpr double weight(int column) {
      if constexpr (Term > 0) return RosenbrockTermRow<Scheme, Term - 1>::weight(column);
      return 0;
    }
  };

  template <int... Stage>
  NEURVEC_HD void seed(int i, Indices<Stage...> /*stages*/) {
    ((seeds_[Stage][i] = TransposedRow<TermRow, term_count, Stage>::add_to(V(0), term_bars, i)), ...);
  }

  template <int Stage>
  NEURVEC_HD void pull_stage(const System& system, const V& inverse_h, Adjoint<System, V>& adjoint) {
    Values& z = solutions_[Stage];
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = z.size(); i < n; ++i) {
      V sum = TransposedRow<PointRow, stages + 1, Stage>::add_to(seeds_[Stage][i], point_bars_, i);
      if constexpr (Stage + 1 < stages) {
        using Column = TransposedRow<CouplingRow, stages, Stage>;
        sum = mul_add(weighted<Column>(solutions_, i, IndicesBelow<stages>{}), times_unit<Column>(inverse_h),
                      sum);
      }
      z[i] = sum;
    }
    system.substitute_transposed(stepper.factors.w, z);
    system.couple(z, stepper.k[Stage], jacobian_bar_);
    system.pull_back(kept_[Stage], z, point_bars_[Stage], adjoint.gradient);
    reload_stages();
  }

  template <int... Later>
  NEURVEC_HD void pull_stages(const System& system, const V& inverse_h, Adjoint<System, V>& adjoint,
                              Indices<Later...> /*stages*/) {
    (pull_stage<stages - 1 - Later>(system, inverse_h, adjoint), ...);
  }

  Vec<Vec<V, System::kept>, stages> kept_;
  Vec<Values, stages> seeds_;
  Vec<Values, stages + 1> point_bars_;
  Vec<Values, stages> solutions_;
  Vec<V, System::couplings> jacobian_bar_;
  Values time_bar_;
};

}  // namespace neurvec::detail
