#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include <neurvec/host/hybrid/conditions.hpp>
#include <neurvec/host/hybrid/hybrid_code.hpp>
#include <neurvec/host/hybrid/landmarks.hpp>
#include <neurvec/host/hybrid/schedule.hpp>
#include <neurvec/host/system/jacobian.hpp>
#include <neurvec/kernels/hybrid/ledger.hpp>

namespace neurvec::detail {
namespace {

/// More times than this are searched in a table, which takes no time to compile.
constexpr std::size_t most_written_instants = 12;

template <class Item>
int position_in(std::vector<Item>& items, const Item& item) {
  const auto position = static_cast<int>(std::find(items.begin(), items.end(), item) - items.begin());
  if (position == std::ssize(items)) items.push_back(item);
  return position;
}

std::vector<Assignment> to_array(const char* array, const std::vector<int>& nodes) {
  std::vector<Assignment> assignments;
  assignments.reserve(nodes.size());
  for (const int node : nodes)
    assignments.push_back({.node = node, .target = fmt::format("{}[{}]", array, assignments.size())});
  return assignments;
}

std::string head(const char* type, const char* name, const char* arguments) {
  return fmt::format("  template <class V>\n  NEURVEC_HD {} {}({}) const {{\n", type, name, arguments);
}

class HybridWriter {
 public:
  explicit HybridWriter(const System& system)
      : system_(system),
        events_(system.equations.events),
        graph_(code_.equations.graph = system.equations.graph) {
    std::vector<int> observers;
    for (const Summary& summary : system.readout.summaries) {
      if (summary.kind == Summary::Kind::integral) position_in(integrands_, summary.subject);
      if (summary.of_peak()) position_in(peaks_, peak_of(summary));
    }
    observers = integrands_;
    observers.insert(observers.end(), peaks_.begin(), peaks_.end());
    for (const Event& event : events_) {
      const int condition = event.condition.value_or(graph_.constant(0));
      conditions_.push_back(event.exact ? exact_condition(graph_, system, condition) : condition);
    }
    switches_ = hold_switches(graph_, system, observers, conditions_);
    for (const Switches::Cornered& table : switches_.cornered) switches_.known.push_back(table.mode);
  }

  HybridCode write() && {
    write_equations();
    write_plan();
    write_conditions();
    write_watch();
    write_events();
    write_readout();
    const auto first_mode = static_cast<int>(system_.parameters.size());
    for (int i = 0; i < mode::first_switch; ++i) code_.modes.push_back(first_mode + i);
    for (const Switches::Known& known : switches_.known) code_.modes.push_back(known.parameter);
    for (const Switches::Located& located : switches_.located) code_.modes.push_back(located.parameter);
    count("given", system_.varying().size());
    count("integrals", integrands_.size());
    count("located", switches_.located.size());
    count("cornered", switches_.cornered.size());
    code_.ledger_words = ledger_words(static_cast<int>(events_.size()), static_cast<int>(peaks_.size()),
                                      static_cast<int>(code_.modes.size()), system_.outputs()) +
                         3 * static_cast<int>(integrands_.size());
    // Four readings and the truths of the edges; what the jumps and the ledger note of each event; the
    // frames; and the states of the spare course, the watcher and an event's assignments.
    code_.array_words = static_cast<int>(9 * counts_["edges"] + 10 * counts_["peaks"] +
                                         8 * counts_["events"] + counts_["latches"] + counts_["switches"] +
                                         2 * counts_["outputs"] + counts_["summaries"]) +
                        6 * dimension() + 2;
    return std::move(code_);
  }

 private:
  /// A least value is the peak of its negative.
  int peak_of(const Summary& summary) {
    const bool lowest = summary.kind == Summary::Kind::min || summary.kind == Summary::Kind::argmin;
    return lowest ? graph_.apply(Operator::negate, summary.subject) : summary.subject;
  }
  int dimension() const { return system_.dimension() + static_cast<int>(integrands_.size()); }

  /// The state just past the equations' is a stiff step's shift.
  Term leaf(const std::string& place) {
    const auto [found, added] =
        leaves_.try_emplace(place, dimension() + 1 + static_cast<int>(leaves_.size()));
    if (added) code_.leaves[found->second] = place;
    return {graph_, graph_.input(Operator::state, found->second)};
  }

  void count(const char* name, std::size_t value) {
    counts_[name] = value;
    code_.constants += fmt::format("  static constexpr int {} = {};\n", name, value);
  }
  void flag(const char* name, bool value) {
    code_.constants += fmt::format("  static constexpr bool {} = {};\n", name, value);
  }
  template <class Items, class Test>
  void flags(const char* name, const Items& items, const Test& test) {
    std::string digits;
    for (const auto& item : items) digits += test(item) ? '1' : '0';
    code_.constants +=
        fmt::format("  static NEURVEC_HD bool {}(int i) {{ return \"{}\"[i] == '1'; }}\n", name, digits);
  }

  std::vector<int> states_read_by(const std::vector<int>& roots) const {
    const std::vector<bool> needed = graph_.needed_by(roots);
    std::vector<int> states;
    for (std::size_t id = 0; id < needed.size(); ++id) {
      if (needed[id] && graph_.nodes()[id].op == Operator::state) states.push_back(graph_.nodes()[id].index);
    }
    return states;
  }

  void write_equations() {
    std::vector<int> slopes = system_.equations.derivatives;
    slopes.insert(slopes.end(), integrands_.begin(), integrands_.end());
    for (int& slope : slopes) slope = switches_.held[slope];
    const int time = graph_.input(Operator::time);
    code_.equations.use_time = graph_.needed_by(slopes)[time];
    if (system_.builtin()) slopes.insert(slopes.begin(), system_.dimension(), -1);
    code_.equations.derivatives = slopes;
  }

  void write_plan() {
    const Term direction{graph_, mode_node(graph_, system_, mode::direction)};
    Term soonest = direction.number(infinity);
    const auto consider = [&](const Term& time) { soonest = soonest.call("minimum", time * direction); };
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
            !schedule.table && !schedule.every && graph_.nodes()[schedule.first].op == Operator::constant;
        note(standing.next, plain ? std::optional(graph_.nodes()[schedule.first].value) : std::nullopt);
      }
      passed.push_back(total.id);
    }
    if (instants.size() > most_written_instants) {
      std::sort(instants.begin(), instants.end());
      expiries = {standing_in({.table = graph_.add_table("", instants, {}, false).offset}, direction).next};
    }
    for (const Term& next : expiries) consider(next);
    Passage plan{head("void", "plan",
                      "const Vec<V, dimension>& u, const V& t, Vec<V, switches>& modes, Vec<V, events>& "
                      "passed, V& next"),
                 to_array("modes", values), "  }\n"};
    for (const Assignment& assignment : to_array("passed", passed)) plan.assignments.push_back(assignment);
    plan.assignments.push_back({.node = (soonest * direction).id, .target = "next"});
    code_.passages.push_back(plan);
    count("switches", values.size());
    flag("plans_by_states", !states_read_by(values).empty());
  }

  void write_conditions() {
    for (const Switches::Located& located : switches_.located) {
      edges_.push_back(located.edge);
      edges_.push_back(
          {.margin = graph_.apply(Operator::negate, located.edge.margin), .strict = !located.edge.strict});
    }
    for (const Switches::Cornered& table : switches_.cornered)
      edges_.insert(edges_.end(), table.edges.begin(), table.edges.end());
    std::vector<int> held;
    held.reserve(conditions_.size());
    for (const int condition : conditions_) held.push_back(switches_.held[condition]);
    const std::vector<int> holds = split_conditions(graph_, system_, held, [&](const Edge& edge) {
      return leaf(fmt::format("on[{}]", position_in(edges_, edge))).id;
    });
    code_.passages.push_back(
        {head("void", "conditions",
              "const Vec<V, dimension>& u, const Vec<V, edges>& on, Vec<V, events>& holds"),
         to_array("holds", holds), "  }\n"});
    count("edges", edges_.size());
    flags("is_strict", edges_, [](const Edge& edge) { return edge.strict; });
    flag("conditional", std::any_of(events_.begin(), events_.end(),
                                    [](const Event& event) { return event.condition.has_value(); }));
  }

  /// How each of `nodes` changes as the states change by `du` and the time by `dt`.
  std::vector<int> rates_of(const std::vector<int>& nodes, const Term& dt, std::vector<bool>& linear) {
    const Jacobian jacobian = differentiate(graph_, nodes);
    const std::vector<bool> moving = moving_nodes(graph_, system_);
    std::vector<int> rates;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      Term rate =
          graph_.is_constant(jacobian.drift[i], 0) ? dt.number(0) : Term{graph_, jacobian.drift[i]} * dt;
      bool steady = !moving[jacobian.drift[i]];
      for (const auto& [state, slope] : jacobian.rows[i]) {
        if (!moving[graph_.input(Operator::state, state)]) continue;
        rate = rate + Term{graph_, slope} * leaf(fmt::format("du[{}]", state));
        steady = steady && !moving[slope];
      }
      rates.push_back(rate.id);
      linear.push_back(steady);
    }
    return rates;
  }

  /// What goes round and round among the watched values, in radians or quarters of its period.
  std::vector<int> angles_in(const std::vector<int>& watched) {
    const std::vector<bool> needed = graph_.needed_by(watched);
    const std::vector<bool> moving = moving_nodes(graph_, system_);
    std::vector<int> angles;
    for (int id = 0; id < std::ssize(needed); ++id) {
      if (!needed[id] || !moving[id]) continue;
      const std::string_view name = graph_.function_of(id);
      const auto [first, second] = graph_.nodes()[id].operands;
      if (name == "sin" || name == "cos" || name == "tan") angles.push_back(first);
      if (name == "modulo")
        angles.push_back((Term{graph_, graph_.constant(4)} * Term{graph_, first} / Term{graph_, second}).id);
    }
    return angles;
  }

  void write_watch() {
    std::vector<int> watched;
    watched.reserve(edges_.size() + peaks_.size());
    for (const Edge& edge : edges_) watched.push_back(edge.margin);
    for (const int peak : peaks_) watched.push_back(switches_.held[peak]);
    std::vector<bool> linear;
    Passage watch{head("void", "watch",
                       "const Vec<V, dimension>& u, const Vec<V, dimension>& du, const V& t, const V& dt, "
                       "Vec<V, edges + peaks>& value, Vec<V, edges + peaks>& rate"),
                  to_array("value", watched), "  }\n"};
    for (const Assignment& assignment : to_array("rate", rates_of(watched, leaf("dt"), linear)))
      watch.assignments.push_back(assignment);
    code_.passages.push_back(watch);
    count("peaks", peaks_.size());
    flags("is_linear", linear, [](bool is) { return is; });
    std::vector<int> states = watched_states_ = states_read_by(watched);
    count("watched_states", states.size());
    states.push_back(0);
    code_.constants += fmt::format(
        "  static NEURVEC_HD int watched_state(int i) {{\n    static const int states[] = {{{}}};\n    "
        "return states[i];\n  }}\n",
        fmt::join(states, ","));

    write_pace(watched);
  }

  /// No step turns a watched angle by more than a radian, or strides over a table's landmark.
  void write_pace(const std::vector<int>& watched) {
    std::vector<int> angles = angles_in(watched);
    std::vector<Term> strides(angles.size(), Term{graph_, graph_.constant(1)});
    std::vector<int> readers = watched;
    std::copy_if(code_.equations.derivatives.begin(), code_.equations.derivatives.end(),
                 std::back_inserter(readers), [](int node) { return node >= 0; });
    std::vector<int> lookups;
    lookups.reserve(switches_.cornered.size());
    for (const Switches::Cornered& table : switches_.cornered) lookups.push_back(table.lookup);
    for (const int lookup : turning_lookups(graph_, system_, readers)) {
      if (std::count(lookups.begin(), lookups.end(), lookup) > 0) continue;
      lookups.push_back(lookup);
      angles.push_back(graph_.nodes()[lookup].operands[0]);
      strides.push_back(longest_stride(graph_, lookup));
    }
    for (const int lookup : lookups) {
      for (const auto& [node, stride] : wrapping_strides(graph_, system_, lookup)) {
        angles.push_back(node);
        strides.push_back(stride);
      }
    }
    std::vector<bool> linear;
    Term pace{graph_, graph_.constant(0)};
    const std::vector<int> rates = rates_of(angles, pace.number(1), linear);
    for (std::size_t i = 0; i < rates.size(); ++i)
      pace = pace.call("maximum", Term{graph_, rates[i]}.call("fabs") / strides[i]);
    code_.passages.push_back(
        {head("V", "pace", "const Vec<V, dimension>& u, const Vec<V, dimension>& du, const V& t") +
             "    V value;\n",
         {{.node = pace.id, .target = "value"}},
         "    return value;\n  }\n"});
    flag("has_pace", !angles.empty());
  }

  /// The values of each event, as `latch` leaves them or as they are computed when it fires.
  std::vector<std::vector<int>> write_latches() {
    code_.passages.push_back({head(
        "void", "latch",
        "int event, const V& lanes, const Vec<V, dimension>& u, const V& t, Vec<V, latches>& latched")});
    std::vector<std::vector<int>> all;
    std::size_t latches = 0;
    for (std::size_t i = 0; i < events_.size(); ++i) {
      std::vector<int>& values = all.emplace_back();
      for (const auto& assignment : events_[i].assignments) values.push_back(assignment.second);
      if (!events_[i].latched) continue;
      std::vector<std::string> places(values.size());
      for (std::string& place : places) place = fmt::format("latched[{}]", latches++);
      write_setting(i, values, places);
      std::transform(places.begin(), places.end(), values.begin(),
                     [&](const std::string& place) { return leaf(place).id; });
    }
    code_.passages.push_back({"  }\n"});
    count("latches", latches);
    return all;
  }

  void write_setting(std::size_t event, const std::vector<int>& values,
                     const std::vector<std::string>& places) {
    std::string stores;
    for (std::size_t i = 0; i < places.size(); ++i)
      stores += fmt::format("    set_where(lanes, {}, set[{}]);\n", places[i], i);
    code_.passages.push_back(
        {fmt::format("    if (event == {}) {{\n    Vec<V, {}> set;\n", event, values.size()),
         to_array("set", values), stores + "    }\n"});
  }

  void write_events() {
    const std::vector<std::vector<int>> values = write_latches();
    code_.passages.push_back({head(
        "void", "fire",
        "int event, const V& lanes, Vec<V, dimension>& u, const V& t, const Vec<V, latches>& latched")});
    for (std::size_t i = 0; i < events_.size(); ++i) {
      std::vector<std::string> places;
      for (const auto& assignment : events_[i].assignments)
        places.push_back(fmt::format("u[{}]", assignment.first));
      write_setting(i, values[i], places);
    }
    code_.passages.push_back({"  }\n"});
    flags("fires_at_start", events_, [](const Event& event) { return event.at_start; });
    flags("persists", events_, [](const Event& event) { return event.persistent; });
    count("events", events_.size());
    flags("sets_states", events_, [](const Event& event) { return !event.assignments.empty(); });
    flags("stops", events_, [](const Event& event) { return event.stops; });
  }

  int node_of(const Summary& summary) {
    using Kind = Summary::Kind;
    const auto marked = [&](int place) { return leaf(fmt::format("marks[{}]", place)).id; };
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

  void write_readout() {
    std::vector<int> outputs(system_.outputs());
    for (int i = 0; i < system_.outputs(); ++i)
      outputs[i] = system_.readout.outputs.empty() ? graph_.input(Operator::state, i)
                                                   : system_.readout.outputs[i].node;
    std::vector<int> summaries;
    summaries.reserve(system_.readout.summaries.size());
    for (const Summary& summary : system_.readout.summaries) summaries.push_back(node_of(summary));
    code_.passages.push_back(
        {head("void", "report", "const Vec<V, dimension>& u, const V& t, Vec<V, outputs>& out"),
         to_array("out", outputs), "  }\n"});
    code_.passages.push_back({head("void", "summarise",
                                   "const Vec<V, dimension>& u, const V& t, const Vec<V, 2 * (events + "
                                   "peaks) + 1>& marks, Vec<V, summaries>& out"),
                              to_array("out", summaries), "  }\n"});
    std::vector<bool> observed(dimension());
    for (const std::vector<int>& states : {watched_states_, states_read_by(outputs)}) {
      for (const int state : states) observed[state] = true;
    }
    flags("is_observed", observed, [](bool is) { return is; });
    count("outputs", outputs.size());
    count("summaries", summaries.size());
  }

  const System& system_;
  const std::vector<Event>& events_;
  HybridCode code_;
  std::map<std::string, std::size_t> counts_;
  Graph& graph_;
  /// These three are nodes of the system's own graph.
  std::vector<int> integrands_;
  std::vector<int> peaks_;
  std::vector<int> conditions_;
  Switches switches_;
  std::vector<Edge> edges_;
  std::vector<int> watched_states_;
  std::map<std::string, int> leaves_;
};

}  // namespace

HybridCode write_hybrid(const System& system) {
  return HybridWriter(system).write();
}

}  // namespace neurvec::detail
