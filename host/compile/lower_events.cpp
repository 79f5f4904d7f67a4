#include <algorithm>
#include <cmath>

#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/expr/jacobian.hpp>
#include <neurvec/host/problem/conditions.hpp>
#include <neurvec/host/problem/schedule.hpp>
#include <neurvec/host/problem/table_extrema.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

/// More times than this are searched in a table, which takes no time to compile.
constexpr std::size_t max_written_instants = 12;

class EventLowering {
 public:
  EventLowering(const System& system, Draft& draft)
      : system_(system),
        events_(system.equations.events),
        draft_(draft),
        graph_(draft.program.graph),
        facts_(draft.program.events.emplace()) {
    for (const Summary& summary : system.readout.summaries) {
      if (summary.kind == Summary::Kind::integral) position_in(integrands_, summary.subject);
      if (summary.of_peak()) position_in(peaks_, peak_of(summary));
    }
    std::vector<int> observers = integrands_;
    observers.insert(observers.end(), peaks_.begin(), peaks_.end());
    for (const Event& event : events_) {
      const int condition = event.condition.value_or(graph_.constant(0));
      conditions_.push_back(event.exact ? exact_condition(graph_, system, condition) : condition);
    }
    switches_ = hold_switches(graph_, system, observers, conditions_);
    for (const Switches::BreakpointTable& table : switches_.breakpoint_tables)
      switches_.known.push_back(table.mode);
  }

  void run() {
    lower_slopes();
    lower_plan();
    lower_conditions();
    lower_root_functions();
    lower_assignments();
    lower_readout();
    const auto first_mode = static_cast<int>(system_.parameters.size());
    for (int i = 0; i < mode::first_switch; ++i) draft_.varying.push_back(first_mode + i);
    for (const Switches::Known& known : switches_.known) draft_.varying.push_back(known.parameter);
    for (const Switches::Located& located : switches_.located) draft_.varying.push_back(located.parameter);
    facts_.integrals = static_cast<int>(integrands_.size());
    facts_.peaks = static_cast<int>(peaks_.size());
    facts_.jumps = events_.size() + switches_.known.size() + crossings_.size() + peaks_.size() > 0;
    facts_.located = static_cast<int>(switches_.located.size());
    facts_.breakpoint_tables = static_cast<int>(switches_.breakpoint_tables.size());
  }

 private:
  /// A minimum is the peak of its negative.
  int peak_of(const Summary& summary) {
    const bool lowest = summary.kind == Summary::Kind::min || summary.kind == Summary::Kind::argmin;
    return lowest ? graph_.apply(Operator::negate, summary.subject) : summary.subject;
  }

  std::vector<int> states_read_by(const std::vector<int>& roots) const {
    std::vector<int> states;
    for (const int id : graph_.subgraph(roots)) {
      if (graph_.op(id) == Operator::state) states.push_back(graph_.nodes()[id].index);
    }
    return states;
  }

  void lower_slopes() {
    std::vector<int>& slopes = draft_.slopes;
    slopes.insert(slopes.end(), integrands_.begin(), integrands_.end());
    for (int& slope : slopes) slope = switches_.held[slope];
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
    for (const Switches::Known& known : switches_.known) {
      values.push_back(known.value);
      note({graph_, known.expiry}, known.instant);
    }
    std::vector<int> passed;
    for (const Event& event : events_) {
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
    facts_.plans_by_states = !states_read_by(values).empty();
  }

  void lower_conditions() {
    for (const Switches::Located& located : switches_.located) {
      const auto [margin, strict] = located.crossing;
      crossings_.insert(crossings_.end(),
                        {located.crossing, {graph_.apply(Operator::negate, margin), !strict}});
    }
    for (const Switches::BreakpointTable& table : switches_.breakpoint_tables)
      crossings_.insert(crossings_.end(), table.crossings.begin(), table.crossings.end());
    std::vector<int> held = conditions_;
    for (int& condition : held) condition = switches_.held[condition];
    const std::vector<int> holds = split_conditions(graph_, system_, held, [&](const ZeroCrossing& crossing) {
      return draft_.argument({Store::crossings, position_in(crossings_, crossing)}).id;
    });
    draft_.add(Role::conditions).assign(Store::conditions, holds);
    draft_.program.sizes[Store::crossings] = static_cast<int>(crossings_.size());
    for (const ZeroCrossing& crossing : crossings_) facts_.is_strict.push_back(crossing.strict);
  }

  /// dg/du du + dg/dt dt for each g of `nodes`. It adds to `linear` whether that gradient is constant in a
  /// step.
  std::vector<int> rates_of(const std::vector<int>& nodes, const Term& dt, std::vector<bool>& linear) {
    const Jacobian jacobian = differentiate(graph_, nodes);
    const std::vector<bool> moving = moving_nodes(graph_, system_);
    std::vector<int> rates;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      const Term by_time{graph_, jacobian.time_derivative[i]};
      Term rate = by_time.is(0) ? dt.number(0) : by_time * dt;
      bool steady = !moving[by_time.id];
      for (const auto& [state, slope] : jacobian.rows[i]) {
        if (!moving[graph_.input(Operator::state, state)]) continue;
        rate = rate + Term{graph_, slope} * draft_.argument({Store::slope, state});
        steady = steady && !moving[slope];
      }
      rates.push_back(rate.id);
      linear.push_back(steady);
    }
    return rates;
  }

  void lower_root_functions() {
    std::vector<int> functions;
    functions.reserve(crossings_.size() + peaks_.size());
    for (const ZeroCrossing& crossing : crossings_) functions.push_back(crossing.margin);
    for (const int peak : peaks_) functions.push_back(switches_.held[peak]);
    const std::vector<int> rates =
        rates_of(functions, draft_.argument({Store::time_change}), facts_.is_linear);
    draft_.add(Role::root_functions).assign(Store::root_values, functions).assign(Store::root_rates, rates);
    facts_.root_inputs = states_read_by(functions);
    lower_step_limit(functions);
  }

  /// No step turns an angle in a root function by more than a radian, or by more than a quarter of the period
  /// of a `mod`, and none strides over a table's extremum.
  void lower_step_limit(const std::vector<int>& functions) {
    const std::vector<bool> moving = moving_nodes(graph_, system_);
    const Term one{graph_, graph_.constant(1)};
    std::vector<std::pair<int, Term>> strides;
    for (const int id : graph_.subgraph(functions)) {
      const auto [x, period] = graph_.nodes()[id].operands;
      if (moving[id] && graph_.is(id, trait::periodic)) strides.emplace_back(x, one);
      if (moving[id] && graph_.op(id) == Operator::mod)
        strides.emplace_back((4 * Term{graph_, x} / Term{graph_, period}).id, one);
    }
    std::vector<int> readers = functions;
    readers.insert(readers.end(), draft_.slopes.begin(), draft_.slopes.end());
    std::vector<int> lookups;
    lookups.reserve(switches_.breakpoint_tables.size());
    for (const Switches::BreakpointTable& table : switches_.breakpoint_tables)
      lookups.push_back(table.lookup);
    for (const int lookup : turning_lookups(graph_, system_, readers)) {
      if (std::ranges::count(lookups, lookup) > 0) continue;
      lookups.push_back(lookup);
      const int place = graph_.nodes()[lookup].operands[0];
      strides.emplace_back(place, longest_stride(graph_, lookup));
    }
    for (const int lookup : lookups)
      std::ranges::copy(wrapping_strides(graph_, moving, lookup), std::back_inserter(strides));

    std::vector<int> limited;
    limited.reserve(strides.size());
    for (const auto& stride : strides) limited.push_back(stride.first);
    std::vector<bool> linear;
    const std::vector<int> rates = rates_of(limited, one, linear);
    Term inverse = one.number(0);
    for (std::size_t i = 0; i < rates.size(); ++i)
      inverse = inverse.call(Operator::max, Term{graph_, rates[i]}.call(Operator::abs) / strides[i].second);
    draft_.add(Role::inverse_step_limit).assign(Store::result, {inverse.id});
    facts_.has_step_limit = !strides.empty();
  }

  void lower_assignments() {
    int latches = 0;
    for (int i = 0; i < std::ssize(events_); ++i) {
      const Event& event = events_[i];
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
      facts_.fires_at_start.push_back(event.at_start);
      facts_.persists.push_back(event.persistent);
      facts_.sets_states.push_back(!firing.empty());
      facts_.stops.push_back(event.stops);
    }
  }

  int node_of(const Summary& summary) {
    using Kind = Summary::Kind;
    const auto marked = [&](int place) { return draft_.argument({Store::marks, place}).id; };
    if (summary.kind == Kind::last) return summary.subject;
    if (summary.kind == Kind::integral)
      return graph_.input(Operator::state, system_.dimension() + position_in(integrands_, summary.subject));
    if (summary.of_event())
      return marked(summary.kind == Kind::count ? mark::firings(summary.subject)
                                                : mark::first_time(summary.subject));
    const auto events = static_cast<int>(events_.size());
    const int peak = position_in(peaks_, peak_of(summary));
    if (summary.kind == Kind::argmax || summary.kind == Kind::argmin)
      return marked(mark::peak_time(events, peak));
    const int height = marked(mark::height(events, peak));
    return summary.kind == Kind::max ? height : graph_.apply(Operator::negate, height);
  }

  void lower_readout() {
    std::vector<int> outputs(system_.outputs());
    for (int i = 0; i < system_.outputs(); ++i)
      outputs[i] = system_.readout.outputs.empty() ? graph_.input(Operator::state, i)
                                                   : system_.readout.outputs[i].node;
    std::vector<int> summaries;
    summaries.reserve(system_.readout.summaries.size());
    for (const Summary& summary : system_.readout.summaries) summaries.push_back(node_of(summary));
    draft_.add(Role::report).assign(Store::outputs, outputs);
    draft_.add(Role::summarise).assign(Store::summaries, summaries);
    draft_.program.sizes[Store::marks] =
        mark::count(static_cast<int>(events_.size()), static_cast<int>(peaks_.size()));
    facts_.is_observed.resize(draft_.slopes.size());
    for (const std::vector<int>& states : {facts_.root_inputs, states_read_by(outputs)}) {
      for (const int state : states) facts_.is_observed[state] = true;
    }
  }

  const System& system_;
  const std::vector<Event>& events_;
  Draft& draft_;
  Graph& graph_;
  EventFacts& facts_;
  /// These three are nodes of the system's own graph, with no modes in them.
  std::vector<int> integrands_;
  std::vector<int> peaks_;
  std::vector<int> conditions_;
  Switches switches_;
  std::vector<ZeroCrossing> crossings_;
};

}  // namespace

void lower_events(const System& system, Draft& draft) {
  EventLowering(system, draft).run();
}

}  // namespace neurvec::detail
