// Any program as a system of kernels/: its members call the emitted routines. With traced numbers they record
// those routines instead, within whatever is being traced.
#pragma once

#include <array>
#include <vector>

#include <neurvec/host/backend/cpu/frame.hpp>
#include <neurvec/host/compile/emit_machine.hpp>
#include <neurvec/host/machine/traced.hpp>
#include <neurvec/host/schemes/scheme.hpp>
#include <neurvec/kernels/adaptive/integrator.hpp>
#include <neurvec/kernels/cpu/pack.hpp>

namespace neurvec::detail {

/// What a driver is traced with, in the place of a Pack<Real>.
template <class Real>
using TracedPack = Traced<Real, NEURVEC_SIMD_BYTES>;

template <class V>
inline constexpr bool is_traced = std::is_same_v<V, TracedPack<RealOf<V>>>;

machine::Target target_of(Precision precision);

/// A program's routines as machine code, and what the drivers ask about it.
struct EmittedProgram {
  /// Emits the routines that this kind of kernel calls.
  EmittedProgram(const Program& program, Precision precision, bool energy_only, const std::string& prefix);

  std::array<int, store_count> sizes = {};
  int given;
  int directions;
  bool uses_time;
  bool tabulated;
  bool guarded;
  bool has_siphons;
  bool has_sigmoids;
  std::vector<bool> is_screened;
  std::vector<bool> is_guarded;
  std::vector<bool> in_siphon;
  std::vector<bool> sums_sigmoids;
  EventFacts events;
  ReverseFacts reverse;
  std::vector<int> pivots;
  std::optional<Elimination> sparse_factors;
  std::vector<int> ranks;
  /// By role, and then by event.
  std::array<std::vector<machine::Function>, role_count> functions;
  machine::Routines routines;
};

/// What all packs of a launch share.
struct Environment {
  const EmittedProgram& emitted;
  Scheme scheme;
  /// For traced numbers.
  const Program* program = nullptr;
  /// For packs.
  const void* coefficients = nullptr;
  const void* tables = nullptr;
  void* scratch = nullptr;
};

/// Tells the kernels' templates that their arrays get their lengths at run time.
struct SmoothSizes {
  static constexpr bool run_time_sizes = true;
  static constexpr int dimension = size_of(Store::state);
  static constexpr int varying = size_of(Store::parameter);
  static constexpr int factor_entries = size_of(Store::factors);
};

struct HybridSizes : SmoothSizes {
  static constexpr int switches = size_of(Store::modes);
  static constexpr int located = size_of(Store::positions);
  static constexpr int crossings = size_of(Store::crossings);
  static constexpr int functions = size_of(Store::root_values);
  static constexpr int latches = size_of(Store::latched);
  static constexpr int events = size_of(Store::passed);
  static constexpr int marks = size_of(Store::marks);
  static constexpr int outputs = size_of(Store::outputs);
  static constexpr int summaries = size_of(Store::summaries);
  static constexpr int changes = size_of(Store::changes);
  static constexpr int kept = size_of(Store::kept);
  static constexpr int accumulators = size_of(Store::gradient);
  static constexpr int couplings = size_of(Store::couplings);
  static constexpr int weights = size_of(Store::cotangents);
  static constexpr int gradient_size = size_of(Store::summaries);
};

template <class V>
using States = Vec<V, SmoothSizes::dimension>;

/// Says that no later phase reads these, so that a traced one need not store them.
template <class V, int N>
void forget([[maybe_unused]] const Vec<V, N>& array) {
  if constexpr (is_traced<V>) {
    for (int i = 0; i < array.size(); ++i) array[i].forget();
  }
}

/// It has the members that kernels/system.hpp, adaptive/linear.hpp, adaptive/guard.hpp and
/// events/event_state.hpp ask for, and is bound to its own `parameters`.
template <class V>
class EmittedSystem : public HybridSizes {
  const Environment& environment_ = FrameBuilder::environment();
  const EmittedProgram& emitted_ = environment_.emitted;
  const EventFacts& facts_ = emitted_.events;

 public:
  using Values = States<V>;
  using Factors = Vec<V, factor_entries>;
  static constexpr bool stages_in_memory = !is_traced<V>;

  Vec<V, varying> parameters;
  const bool uses_time = emitted_.uses_time;
  const bool guarded = emitted_.guarded;
  const bool has_siphons = emitted_.has_siphons;
  const bool has_sigmoids = emitted_.has_sigmoids;
  const bool jumps = facts_.jumps;
  const bool resumes = facts_.resumes;
  const bool conditional = facts_.conditional;
  const bool plans_by_states = facts_.plans_by_states;
  const bool bounded = facts_.bounded;
  const bool dosed = facts_.dosed;
  const bool run_ins = facts_.run_ins;
  const bool settles = facts_.settles;
  const bool reads_time = facts_.reads_time;
  const bool has_relative_states = facts_.has_relative_states;
  const bool may_stop = facts_.may_stop();
  const bool logs = facts_.logs();
  const bool times_move = facts_.times_move;
  const bool may_be_undefined = facts_.may_be_undefined;
  const int given = emitted_.given;
  const int directions = emitted_.directions;
  const int primal_dimension = emitted_.sizes[static_cast<int>(Store::state)] / (1 + directions);
  const int tangent_marks = facts_.tangent_marks;
  const int integrals = facts_.integrals;
  const int peaks = facts_.peaks;
  const int event_count = static_cast<int>(facts_.stops.size());
  const int output_count = emitted_.reverse.outputs;
  const int summary_count = emitted_.reverse.summaries;
  const int causes = emitted_.reverse.causes;
  const int root_inputs = static_cast<int>(facts_.root_inputs.size());

  EmittedSystem() {
    bases_[machine::base::scratch] = environment_.scratch;
    bases_[machine::base::tables] = environment_.tables;
    bases_[base_of(Store::coefficient)] = environment_.coefficients;
    for (int role = 0; role < role_count; ++role) functions_[role] = emitted_.functions[role].data();
    point_to(Store::parameter, parameters);
    point_to(Store::derived, derived_);
    point_to(Store::assigned, assigned_);
    for (int i = 0; i < scalars_.size(); ++i) bases_[base_of(Store::result) + i] = &scalars_[i];
  }
  EmittedSystem(const EmittedSystem&) = delete;
  EmittedSystem& operator=(const EmittedSystem&) = delete;

  int root_input(int i) const { return facts_.root_inputs[i]; }
  bool is_screened(int i) const { return emitted_.is_screened[i]; }
  bool is_guarded(int i) const { return emitted_.is_guarded[i]; }
  bool in_siphon(int i) const { return emitted_.in_siphon[i]; }
  bool sums_sigmoids(int i) const { return emitted_.sums_sigmoids[i]; }
  bool may_slide(int i) const { return facts_.may_slide[i]; }
  bool is_ranked(int i) const { return facts_.is_ranked[i]; }
  bool is_bounded(int i) const { return facts_.is_bounded[i]; }
  bool is_strict(int i) const { return facts_.is_strict[i]; }
  bool is_linear(int i) const { return facts_.is_linear[i]; }
  bool is_graze(int i) const { return facts_.is_graze[i]; }
  bool is_sampled(int i) const { return facts_.is_sampled[i]; }
  bool is_observed(int i) const { return facts_.is_observed[i]; }
  bool is_compartment(int i) const { return facts_.is_compartment[i]; }
  bool is_accumulator(int i) const { return facts_.is_accumulator[i]; }
  bool is_logged(int i) const { return facts_.is_logged[i]; }
  bool fires_at_start(int i) const { return facts_.fires_at_start[i]; }
  bool persists(int i) const { return facts_.persists[i]; }
  bool sets_states(int i) const { return facts_.sets_states[i]; }
  bool stops(int i) const { return facts_.stops[i]; }
  bool is_jump(int i) const { return facts_.is_jump[i]; }
  bool is_moving(int i) const { return facts_.is_moving[i]; }
  bool is_irregular(int i) const { return facts_.is_irregular[i]; }

  /// Call it whenever `parameters` change.
  void derive() {
    if (derived_.size() > 0) call(Role::derive);
  }

  void derivative(const Values& u, Values& du, const V& t) const {
    point_to(Store::slope, du);
    call_at(Role::derivative, u, t);
  }

  V energy(const Values& u, const V& t) const {
    call_at(Role::invariant, u, t);
    return scalar(Store::result);
  }

  void factor(const Values& u, const V& t, const V& shift, Factors& w, Values& df_dt) const {
    scalar(Store::shift) = shift;
    point_to(Store::factors, w);
    point_to(Store::time_derivative, df_dt);
    if (!is_sparse()) return call_at(Role::factor, u, t);
    if constexpr (!is_traced<V>) {
      for (int i = 0; i < w.size(); ++i) w[i] = V(0);
      call_at(Role::factor, u, t);
      factor_rows(rows(), shift, w, row_);
    }
  }

  void substitute(const Factors& w, Values& x) const {
    point_to(Store::factors, w);
    point_to(Store::solution, x);
    if (!is_sparse()) return call(Role::substitute);
    if constexpr (!is_traced<V>) {
      substitute_rows(rows(), w, x, 0, primal_dimension);
      if (directions > 0) call(Role::substitute);
      substitute_rows(rows(), w, x, primal_dimension, x.size());
    }
  }

  V least_inverse_pivot(const Factors& w) const {
    V least(Limits<RealOf<V>>::largest);
    for (const int entry : emitted_.pivots) least = lower_to(least, neurvec::fabs(w[entry]));
    return least;
  }

  V screen(const Values& u, const Values& near, const Values& far, const Values& next, const V& t,
           const V& h) const {
    const V result = call_on_step(Role::screen, u, near, far, next, t, h);
    forget(near);
    forget(far);
    return result;
  }

  V step_share(const Values& u, const Values& near, const Values& far, const Values& next, const V& t,
               const V& h, const Values& error_weights, const V& brief) const {
    point_to(Store::weights, error_weights);
    scalar(Store::lanes) = brief;
    return call_on_step(Role::step_share, u, near, far, next, t, h);
  }

  void siphon_sizes(const Values& u, const V& t, Values& sizes) const {
    point_to(Store::solution, sizes);
    call_at(Role::siphon_sizes, u, t);
    forget(sizes);
  }

  void term_sizes(const Values& u, const V& t, Values& sizes) const {
    point_to(Store::solution, sizes);
    call_at(Role::term_sizes, u, t);
  }

  void slope_rounding(const Values& u, const V& t, Values& bounds) const {
    point_to(Store::solution, bounds);
    call_at(Role::slope_rounding, u, t);
  }

  void plan(const Values& u, const V& t, Vec<V, switches>& modes, Vec<V, events>& passed, V& next) const {
    point_to(Store::modes, modes);
    point_to(Store::passed, passed);
    call_at(Role::plan, u, t);
    next = scalar(Store::next_jump);
  }

  void conditions(const Values& u, const Vec<V, crossings>& on, Vec<V, events>& holds) const {
    point_to(Store::state, u);
    point_to(Store::crossings, on);
    point_to(Store::conditions, holds);
    call(Role::conditions);
  }

  void root_functions(const Values& u, const Values& du, const V& t, const V& dt, Vec<V, functions>& value,
                      Vec<V, functions>& rate, Vec<V, located>& position) const {
    point_to(Store::positions, position);
    scalar(Store::time_change) = dt;
    point_to(Store::slope, du);
    point_to(Store::root_values, value);
    point_to(Store::root_rates, rate);
    call_at(Role::root_functions, u, t);
  }

  V may_hide_roots(const Values& u, const Values& near, const Values& far, const Values& next, const V& t,
                   const V& h) const {
    return call_on_step(Role::may_hide_roots, u, near, far, next, t, h);
  }

  void place(const Values& u, const V& t, const Vec<V, located>& position, Vec<V, located>& level,
             Vec<V, located>& tolerance) const {
    point_to(Store::positions, position);
    point_to(Store::levels, level);
    point_to(Store::tolerances, tolerance);
    call_at(Role::place, u, t);
  }

  void latch(int event, const V& lanes, const Values& u, const V& t, Vec<V, latches>& latched) const {
    call_event(Role::latch, event, lanes, u, t, latched);
  }
  void fire(int event, const V& lanes, Values& u, const V& t, const Vec<V, latches>& latched) const {
    call_event(Role::fire, event, lanes, u, t, latched);
  }

  void report(const Values& u, const V& t, Vec<V, outputs>& values) const {
    point_to(Store::outputs, values);
    call_at(Role::report, u, t);
  }

  void summarise(const Values& u, const V& t, const Vec<V, marks>& marked, Vec<V, summaries>& values) const {
    point_to(Store::marks, marked);
    point_to(Store::summaries, values);
    call_at(Role::summarise, u, t);
  }

  void cause_tangents(int cause, const Values& u, const Values& du, const V& t, const V& planned,
                      Vec<V, changes>& found) const {
    point_to(Store::slope, du);
    scalar(Store::shift) = planned;
    point_to(Store::changes, found);
    call_at(Role::cause_tangents, u, t, cause);
  }

  void peak_tangents(int peak, const Values& u, const V& t, Vec<V, changes>& found) const {
    point_to(Store::changes, found);
    call_at(Role::peak_tangents, u, t, peak);
  }

  void irregularity(int event, const Values& u, const V& t, Vec<V, changes>& found) const {
    point_to(Store::changes, found);
    call_at(Role::irregularity, u, t, event);
  }

  // The rest serve kernels/reverse.
  using Gradient = Vec<V, accumulators>;

  void linearise(const Values& u, const V& t, Values& du, Vec<V, kept>& values) const {
    point_to(Store::slope, du);
    point_to(Store::kept, values);
    call_at(Role::linearise, u, t);
  }

  void pull_back(const Vec<V, kept>& values, const Values& bar, Values& u_bar, Gradient& gradient) const {
    point_to(Store::kept, values);
    point_to(Store::slope, bar);
    point_to_adjoints(u_bar, gradient);
    call(Role::pull_back);
  }

  void substitute_transposed(const Factors& w, Values& x) const {
    point_to(Store::factors, w);
    point_to(Store::solution, x);
    if (!is_sparse()) return call(Role::substitute_transposed);
    if constexpr (!is_traced<V>) substitute_rows_transposed(rows(), w, x);
  }

  void couple(const Values& z, const Values& k, Vec<V, couplings>& jacobian_bar) const {
    point_to(Store::solution, z);
    point_to(Store::slope, k);
    point_to(Store::couplings, jacobian_bar);
    call(Role::couple);
  }

  void pull_back_factor(const Values& u, const V& t, const Vec<V, couplings>& jacobian_bar,
                        const Values& df_dt_bar, Values& u_bar, Gradient& gradient) const {
    point_to(Store::couplings, jacobian_bar);
    point_to(Store::time_derivative, df_dt_bar);
    point_to_adjoints(u_bar, gradient);
    call_at(Role::pull_back_factor, u, t);
  }

  void pull_back_outputs(const V& lanes, const Values& u, const V& t, const Vec<V, weights>& cotangents,
                         Values& u_bar, Vec<V, 1>& time_bar, Gradient& gradient) const {
    point_to_map(lanes, cotangents, time_bar);
    point_to_adjoints(u_bar, gradient);
    call_at(Role::pull_back_outputs, u, t);
    forget(assigned_);
  }

  void pull_back_map(int map, const V& lanes, const Values& u, const Values& du, const V& t, const V& planned,
                     const Vec<V, marks>& marked, const Vec<V, weights>& cotangents, Values& u_bar,
                     Vec<V, 1>& time_bar, Vec<V, latches>& latched_bar, Vec<V, marks>& mark_bars,
                     Gradient& gradient) const {
    point_to_map(lanes, cotangents, time_bar);
    point_to_adjoints(u_bar, gradient);
    point_to(Store::slope, du);
    scalar(Store::shift) = planned;
    point_to(Store::marks, marked);
    point_to(Store::latched, latched_bar);
    point_to(Store::mark_adjoints, mark_bars);
    call_at(Role::pull_back_map, u, t, map);
  }

  void finish(const Gradient& gradient, Vec<V, gradient_size>& derivatives) const {
    point_to(Store::gradient, gradient);
    point_to(Store::summaries, derivatives);
    call(Role::finish);
  }

 private:
  void point_to_adjoints(const Values& u_bar, const Gradient& gradient) const {
    point_to(Store::adjoint, u_bar);
    point_to(Store::gradient, gradient);
  }

  void point_to_map(const V& lanes, const Vec<V, weights>& cotangents, const Vec<V, 1>& time_bar) const {
    scalar(Store::lanes) = lanes;
    point_to(Store::cotangents, cotangents);
    bases_[base_of(Store::time_adjoint)] = time_bar.values;
  }

  bool is_sparse() const { return emitted_.sparse_factors.has_value(); }
  SparseRows rows() const {
    const Elimination& plan =
        *emitted_.sparse_factors;  // NOLINT(bugprone-unchecked-optional-access): is_sparse
    return {plan.starts.data(), plan.diagonals.data(), plan.columns.data(), emitted_.ranks.data(),
            plan.size()};
  }

  V& scalar(Store store) const { return scalars_[static_cast<int>(store) - static_cast<int>(Store::result)]; }

  template <int N>
  void point_to(Store store, const Vec<V, N>& array) const {
    bases_[base_of(store)] = array.data();
  }

  void call(Role role, int event = 0) const {
    if constexpr (is_traced<V>) {
      Places places = own_places();
      for (machine::Address& place : places) {
        if (!place.uniform) place = machine::Recording::address_of(bases_[place.base]);
      }
      inline_routine(*environment_.program, *environment_.program->find(role),
                     target_of(precision_of<RealOf<V>>), places);
      forget(scalars_);
    } else {
      functions_[static_cast<int>(role)][event](bases_.data());
    }
  }

  void call_at(Role role, const Values& u, const V& t, int event = 0) const {
    point_to(Store::state, u);
    scalar(Store::time) = t;
    call(role, event);
  }

  V call_on_step(Role role, const Values& u, const Values& near, const Values& far, const Values& next,
                 const V& t, const V& h) const {
    point_to(Store::near_point, near);
    point_to(Store::far_point, far);
    point_to(Store::next_state, next);
    scalar(Store::time_change) = h;
    call_at(role, u, t);
    return scalar(Store::result);
  }

  void call_event(Role role, int event, const V& lanes, const Values& u, const V& t,
                  const Vec<V, latches>& latched) const {
    scalar(Store::lanes) = lanes;
    point_to(Store::latched, latched);
    call_at(role, u, t, event);
  }

  Vec<V, size_of(Store::derived)> derived_;
  Vec<V, size_of(Store::assigned)> assigned_;
  mutable Values row_;
  std::array<const machine::Function*, role_count> functions_ = {};
  /// The stores that are one value, in their order.
  mutable Vec<V, static_cast<int>(Store::state) - static_cast<int>(Store::result)> scalars_;
  mutable std::array<const void*, store_bases> bases_ = {};
};

template <Swept Sizes, class V>
  requires Sizes::run_time_sizes
struct Binding<Sizes, V> {
  using Bound = EmittedSystem<V>;
  Bound bound;
  Vec<V, Sizes::varying>& parameters = bound.parameters;

  void update(const Sizes& /*system*/) { bound.derive(); }
  const Bound& of(const Sizes* /*system*/) const { return bound; }
};

}  // namespace neurvec::detail
