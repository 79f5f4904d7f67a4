#include <algorithm>
#include <cmath>

#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/compile/summary_plan.hpp>
#include <neurvec/host/expr/jacobian.hpp>
#include <neurvec/host/expr/rounding.hpp>
#include <neurvec/host/problem/conditions.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/problem/schedule.hpp>
#include <neurvec/host/problem/sliding.hpp>
#include <neurvec/host/problem/switches.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

/// More times than this are searched in a table, which takes no time to compile.
constexpr std::size_t max_written_instants = 12;

/// What a hybrid system follows along its steps: first as nodes of its own graph, and then from the modes.
struct Followed : SummaryPlan {
  Followed(Graph& graph, const System& system) : SummaryPlan(graph, system) {
    std::vector<int> observers = integrands;
    observers.insert(observers.end(), peaks.begin(), peaks.end());
    std::vector<int> conditions;
    for (const Event& event : events) {
      const int condition = event.condition.value_or(graph.constant(0));
      conditions.push_back(event.exact ? exact_condition(graph, system, condition) : condition);
    }
    switches = hold_switches(graph, system, observers, conditions);
    const auto first_peak = switches.held.begin() + system.dimension() + std::ssize(integrands);
    held_slopes.assign(switches.held.begin(), first_peak);
    held_peaks.assign(first_peak, first_peak + std::ssize(peaks));
    held_conditions.assign(first_peak + std::ssize(peaks), switches.held.end());
  }

  Switches switches;
  /// Of the states, and then of the integrals.
  std::vector<int> held_slopes;
  std::vector<int> held_peaks;
  std::vector<int> held_conditions;
};

class EventLowering : Followed {
 public:
  EventLowering(const System& system, Draft& draft)
      : Followed(draft.program.graph, system),
        system_(system),
        draft_(draft),
        graph_(draft.program.graph),
        facts_(draft.program.events.emplace()),
        motion_(graph_, system),
        sliding_(graph_, system, switches.located, held_slopes) {}

  void run() {
    lower_slopes();
    lower_plan();
    lower_levels();
    lower_conditions();
    lower_root_functions();
    lower_bounds();
    lower_assignments();
    lower_readout();
    lower_open_ends();
    if (system_.tangents) list_causes();
    const auto first_mode = static_cast<int>(system_.parameters.size());
    for (int i = 0; i < mode::first_switch; ++i) draft_.varying.push_back(first_mode + i);
    for (const Switches::Known& known : switches.known) draft_.varying.push_back(known.parameter);
    draft_.first_tangent_mode = first_mode + mode::first_switch +
                                static_cast<int>(switches.known.size() + 2 * switches.located.size());
    for (int i = 0; i < 2 * system_.tangent_count(); ++i)
      draft_.varying.push_back(draft_.first_tangent_mode + i);
    for (const LocatedSwitch& located : switches.located)
      draft_.varying.insert(draft_.varying.end(), {located.parameter, located.parameter + 1});
    draft_.guarded = {.slopes = held_slopes, .peaks = held_peaks, .clamps = switches.clamps};
    facts_.resumes = system_.resumes;
    facts_.integrals = static_cast<int>(integrands.size());
    facts_.peaks = static_cast<int>(peaks.size());
    facts_.is_graze.resize(peaks.size() - grazes.size(), false);
    facts_.is_sampled = facts_.is_graze;
    facts_.is_graze.resize(peaks.size(), true);
    for (const auto& [function, sampled] : grazes) facts_.is_sampled.push_back(sampled);
    facts_.jumps = events.size() + switches.known.size() + crossings_.size() + peaks.size() > 0 ||
                   facts_.dosed || facts_.settles;
  }

 private:
  void lower_slopes() {
    std::vector<int>& slopes = draft_.slopes;
    slopes.resize(held_slopes.size());
    for (int state = 0; state < std::ssize(slopes); ++state) slopes[state] = sliding_.slope(state);
    const int time = graph_.input(Operator::time);
    draft_.program.uses_time = graph_.needed_by(slopes)[time];
  }

  void lower_plan() {
    const Term direction{graph_, mode_node(graph_, system_, mode::direction)};
    Term soonest = direction.number(infinity);
    const auto consider = [&](const Term& time) { soonest = soonest.call(Operator::min, time * direction); };
    std::vector<int> values;
    // The times that are plain numbers, and the nodes that give each when it is next.
    std::vector<double> instants;
    std::vector<Term> expiries;
    const auto note = [&](const Term& next, std::optional<double> instant) {
      if (!instant || !std::isfinite(*instant)) return consider(next);
      instants.push_back(*instant);
      expiries.push_back(next);
    };
    for (const Switches::Known& known : switches.known) {
      values.push_back(known.value);
      note({graph_, known.expiry}, known.instant);
    }
    std::vector<int> passed;
    for (const Event& event : events) {
      Term total = direction.number(0);
      for (const Schedule& schedule : event.schedules) {
        const Standing standing = standing_in(schedule, direction);
        total = total + standing.passed;
        const bool plain =
            !schedule.table && !schedule.every && graph_.op(schedule.first) == Operator::constant;
        note(standing.next, plain ? std::optional(graph_.nodes()[schedule.first].value) : std::nullopt);
      }
      passed.push_back(total.id);
    }
    if (instants.size() > max_written_instants) {
      std::sort(instants.begin(), instants.end());
      expiries = {standing_in({.table = graph_.add_table("", instants, {}, false).offset}, direction).next};
    }
    for (const Term& next : expiries) consider(next);
    draft_.add(Role::plan)
        .assign(Store::modes, values)
        .assign(Store::passed, passed)
        .assign(Store::next_jump, {(soonest * direction).id});
    facts_.plans_by_states = !graph_.states_read_by(values).empty();
  }

  /// The levels follow from the very positions that the root functions see.
  void lower_levels() {
    std::vector<int> levels;
    std::vector<int> tolerances;
    for (int i = 0; i < std::ssize(switches.located); ++i) {
      const LocatedSwitch& located = switches.located[i];
      levels.push_back(
          Substitution(graph_, located.position, draft_.argument({Store::positions, i}).id)(located.level));
      tolerances.push_back(sliding_.tolerance(i));
      std::ranges::copy(sliding_.crossings(i), std::back_inserter(crossings_));
      facts_.may_slide.push_back(sliding_.may_slide(i));
      facts_.is_ranked.push_back(located.ranked);
    }
    draft_.add(Role::place).assign(Store::levels, levels).assign(Store::tolerances, tolerances);
  }

  void lower_conditions() {
    const std::vector<int> holds =
        split_conditions(graph_, system_, held_conditions, [&](ZeroCrossing crossing) {
          crossing.margin = sliding_.mixed(crossing.margin);
          return draft_.argument({Store::crossings, position_in(crossings_, crossing)}).id;
        });
    draft_.add(Role::conditions).assign(Store::conditions, holds);
    draft_.program.sizes[Store::crossings] = static_cast<int>(crossings_.size());
    for (const ZeroCrossing& crossing : crossings_) facts_.is_strict.push_back(crossing.strict);
  }

  /// dg/du du + dg/dt dt for each g of `functions`.
  std::vector<int> rates_of(const std::vector<int>& functions) {
    const Term dt = draft_.argument({Store::time_change});
    const Jacobian jacobian = differentiate(graph_, functions);
    std::vector<int> rates;
    for (std::size_t i = 0; i < functions.size(); ++i) {
      const Term by_time{graph_, jacobian.time_derivative[i]};
      Term rate = by_time.is(0) ? dt.number(0) : by_time * dt;
      for (const auto& [state, slope] : jacobian.rows[i]) {
        if (motion_.moves(graph_.input(Operator::state, state)))
          rate = rate + Term{graph_, slope} * draft_.argument({Store::slope, state});
      }
      rates.push_back(rate.id);
      facts_.is_linear.push_back(motion_.degree(functions[i]) <= 1);
    }
    return rates;
  }

  void lower_root_functions() {
    std::vector<int> functions;
    std::vector<int> values;
    for (const auto& [margin, strict, dead_band] : crossings_) {
      functions.push_back(margin);
      values.push_back(dead_band ? graph_.apply(Operator::subtract, margin, *dead_band) : margin);
    }
    for (const int peak : held_peaks) values.push_back(functions.emplace_back(sliding_.mixed(peak)));
    std::vector<int> positions;
    positions.reserve(switches.located.size());
    for (const LocatedSwitch& located : switches.located) positions.push_back(located.position);
    const std::vector<int> rates = rates_of(functions);
    draft_.add(Role::root_functions)
        .assign(Store::root_values, values)
        .assign(Store::root_rates, rates)
        .assign(Store::positions, positions);
    facts_.root_inputs = graph_.states_read_by(values);
  }

  void lower_bounds() {
    StepBounds bounds = draft_.step_bounds(motion_);
    Term doubt = bounds.length().number(0);
    for (const ZeroCrossing& crossing : crossings_) {
      facts_.is_bounded.push_back(motion_.degree(crossing.margin) == Motion::nonpolynomial);
      if (facts_.is_bounded.back()) doubt = greatest(doubt, bounds.may_hide_roots(crossing.margin));
    }
    draft_.add(Role::may_hide_roots).assign(Store::result, {doubt.id});
    facts_.bounded = !doubt.is(0);
  }

  void lower_assignments() {
    int latches = 0;
    for (int i = 0; i < std::ssize(events); ++i) {
      const Event& event = events[i];
      std::vector<Assignment> latching;
      std::vector<Assignment> firing;
      for (const auto& [state, value] : event.assignments) {
        if (event.latched) latching.push_back({value, {Store::latched, latches++}});
        firing.push_back(
            {event.latched ? draft_.argument(latching.back().target).id : value, {Store::state, state}});
      }
      draft_.add(Role::latch, i).assignments = latching;
      draft_.add(Role::fire, i).assignments = firing;
      facts_.conditional = facts_.conditional || event.condition.has_value();
      facts_.fires_at_start.push_back(event.at_start && !system_.resumes);
      facts_.persists.push_back(event.persistent);
      facts_.sets_states.push_back(!firing.empty());
      facts_.stops.push_back(event.stops);
      facts_.is_logged.push_back(system_.logging && i < std::ssize(system_.equations.events));
    }
  }

  /// What dosing.hpp and steady_state.hpp ask for.
  void lower_open_ends() {
    const auto states = static_cast<int>(draft_.slopes.size());
    facts_.dosed = system_.records != nullptr;
    facts_.run_ins = facts_.dosed && system_.records->run_ins;
    facts_.settles = system_.settles;
    facts_.is_compartment.assign(system_.own_states().size(), true);
    facts_.is_compartment.resize(states);
    facts_.is_accumulator.assign(states, true);
    for (const int state : graph_.states_read_by(draft_.slopes)) facts_.is_accumulator[state] = false;
    std::vector<int> watched = draft_.slopes;
    for (const ZeroCrossing& crossing : crossings_) watched.push_back(crossing.margin);
    const int time = graph_.input(Operator::time);
    facts_.reads_time = facts_.settles && graph_.needed_by(watched)[time];
    facts_.has_relative_states = facts_.settles && !system_.relative_states.empty();
    const std::vector<int> bounds =
        facts_.settles ? rounding_bounds(graph_, draft_.slopes) : std::vector<int>{};
    draft_.add(Role::slope_rounding).assign(Store::solution, bounds);
    const int dimension = states * (1 + draft_.program.directions);
    draft_.program.sizes[Store::marks] +=
        mark::dosing_count(facts_.dosed, facts_.run_ins, dimension, static_cast<int>(events.size())) +
        (facts_.settles ? mark::settling_count(dimension) : 0);
  }

  /// A known switch changes when it expires, or one that it reads does. So may a condition.
  void list_causes() {
    const Term direction{graph_, mode_node(graph_, system_, mode::direction)};
    Substitution as_planned(graph_, graph_.input(Operator::time), draft_.argument({Store::shift}).id);
    const auto add = [&](const std::vector<int>& read, std::vector<Term> times, bool jumps) {
      const std::vector<int> nodes = graph_.subgraph(read);
      for (const Switches::Known& known : switches.known) {
        if (std::ranges::binary_search(nodes, known.value)) times.emplace_back(graph_, known.expiry);
      }
      Term soonest = direction.number(infinity);
      for (const Term& time : times) soonest = soonest.call(Operator::min, time * direction);
      draft_.causes.push_back({.node = as_planned((soonest * direction).id), .jumps = jumps});
    };
    for (std::size_t i = 0; i < crossings_.size(); ++i)
      draft_.causes.push_back({.node = crossings_[i].margin,
                               .jumps = i >= 2 * switches.located.size() || switches.located[i / 2].jumps});
    for (const Switches::Known& known : switches.known) add({known.value}, {}, known.jumps);
    for (std::size_t i = 0; i < events.size(); ++i) {
      const std::vector<int> nodes = graph_.subgraph({held_conditions[i]});
      std::vector<int> values;
      for (const Switches::Known& known : switches.known) {
        if (std::ranges::binary_search(nodes, graph_.input(Operator::parameter, known.parameter)))
          values.push_back(known.value);
      }
      std::vector<Term> times;
      for (const Schedule& schedule : events[i].schedules)
        times.push_back(standing_in(schedule, direction).next);
      add(values, times, true);
    }
    for (const int peak : held_peaks) draft_.peaks.push_back(sliding_.mixed(peak));
  }

  void lower_readout() {
    std::vector<int> outputs(system_.own_outputs());
    for (int i = 0; i < system_.own_outputs(); ++i)
      outputs[i] = system_.readout.outputs.empty() ? graph_.input(Operator::state, i)
                                                   : sliding_.mixed_output(system_.readout.outputs[i].node);
    std::vector<int> summaries;
    summaries.reserve(system_.readout.summaries.size());
    for (const Summary& summary : system_.readout.summaries)
      summaries.push_back(node_of(
          summary, [&](int place) { return draft_.argument({Store::marks, place}); },
          [&](int node) { return sliding_.mixed_output(node); }));
    draft_.add(Role::report).assign(Store::outputs, outputs);
    draft_.add(Role::summarise).assign(Store::summaries, summaries);
    draft_.program.sizes[Store::marks] =
        mark::count(static_cast<int>(events.size()), static_cast<int>(peaks.size()));
    facts_.is_observed.resize(draft_.slopes.size());
    for (const std::vector<int>& states : {facts_.root_inputs, graph_.states_read_by(outputs)}) {
      for (const int state : states) facts_.is_observed[state] = true;
    }
  }

  const System& system_;
  Draft& draft_;
  Graph& graph_;
  EventFacts& facts_;
  Motion motion_;
  Sliding sliding_;
  std::vector<ZeroCrossing> crossings_;
};

}  // namespace

void lower_events(const System& system, Draft& draft) {
  EventLowering(system, draft).run();
}

}  // namespace neurvec::detail
