#include <algorithm>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/events.hpp>
#include <neurvec/host/config/names.hpp>
#include <neurvec/host/config/tables.hpp>
#include <neurvec/host/problem/conditions.hpp>
#include <neurvec/host/problem/motion.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// Each of these is code, where a list of plain numbers is data.
constexpr std::size_t max_schedules = 1000;

std::vector<Field> events_in(const Field& section) {
  std::vector<Field> events = section ? section.items() : std::vector<Field>{};
  if (events.size() > max_events) {
    fail_input("system.events has more than the limit of {} events. One event can fire at a list of times",
               max_events);
  }
  for (const Field& event : events)
    event.allow({"name", "at", "every", "count", "when", "set", "stop", "at_start", "exact", "latched",
                 "persistent"});
  return events;
}

class EventReader {
 public:
  explicit EventReader(System& system) : system_(system), graph_(system.equations.graph) {}

  Event read(const Field& field) {
    Event event{.name = field["name"] ? field["name"].text() : "", .place = field.path()};
    if (field["name"]) {
      if (event.name.empty() || !names_.insert(event.name).second)
        field["name"].fail_expecting("a name that no other event has");
      event.place += fmt::format(" ({})", in_quotes(event.name));
    }
    if (static_cast<bool>(field["when"]) == (field["at"] || field["every"])) {
      fail_input(
          R"({} needs either "at", for times, or "when", for a condition. For both, write the time into "when" or use if() in "set")",
          event.place);
    }
    if (field["count"] && !field["every"])
      fail_input(R"({}: "count" limits the repeats of "every". Add "every", or remove "count")", event.place);
    read_manner(field, event);
    if (field["when"]) {
      event.condition = read_condition(field["when"], event.exact);
    } else {
      read_schedules(field, event);
    }
    for (const auto& [name, value] : field["set"].members()) {
      const auto state =
          std::find(system_.states.begin(), system_.states.end(), name) - system_.states.begin();
      event.assignments.emplace_back(static_cast<int>(state), node_of(value));
    }
    field["stop"].read(event.stops);
    if (event.assignments.empty() && !event.stops && event.name.empty())
      fail_input(R"({} does nothing. Give it "set" or "stop", or a "name" for a summary to count)",
                 event.place);
    return event;
  }

 private:
  int node_of(const Field& field) { return parse(formula_in(field), system_.equations.scope, graph_); }

  static void read_manner(const Field& field, Event& event) {
    for (const auto& [key, value] :
         {std::pair{"at_start", &event.at_start}, std::pair{"exact", &event.exact},
          std::pair{"latched", &event.latched}, std::pair{"persistent", &event.persistent}}) {
      if (field[key] && !field["when"])
        fail_input(R"({}: "{}" is for an event that has "when". Remove it)", event.place, key);
      field[key].read(*value);
    }
  }

  int read_condition(const Field& field, bool exact) {
    const int node = node_of(field);
    if (!graph_.is_truth(node) && graph_.nodes()[node].op != Operator::constant && !is_flag(node))
      field.fail_expecting(R"(a condition, such as "x < 0" or "v > 30 and t > 5")");
    const int condition = graph_.truth(node);
    if (tests_equality(graph_, system_, condition, exact)) {
      fail_input("{}: a value that moves steps over == and !=. Compare with <, <=, > or >=, as in \"x <= 0\"",
                 field.path());
    }
    return condition;
  }

  /// Whether only events change it.
  bool is_flag(int node) const { return !Motion(graph_, system_).moves(node); }

  /// A number or an expression of the parameters.
  int steady_node(const Field& field) {
    const int node = node_of(field);
    if (graph_.nodes()[node].dynamic) {
      field.fail_expecting(
          R"(a number or an expression of parameters that no event sets (for any other time, use "when": "t >= ..."))");
    }
    return node;
  }

  void read_schedules(const Field& field, Event& event) {
    Schedule pattern;
    if (const Field every = field["every"]) {
      if (every.is_number()) every.number(field["count"] ? Sign::not_negative : Sign::positive);
      pattern.every = steady_node(every);
    }
    if (const Field count = field["count"]) {
      if (count.is_number()) count.count(0, Index{1} << 53);
      pattern.count = steady_node(count);
    }
    const Field at = field["at"];
    if (!at) at.fail_expecting(R"(the first time of an event that repeats, as in "at": 0)");
    std::vector<double> times;
    for (const Field& time : at.is_list() ? at.items() : std::vector{at}) {
      if (at.is_list() && time.is_number() && !pattern.every) {
        times.push_back(time.number());
        continue;
      }
      if (++schedules_ > max_schedules) {
        fail_input("{}: the events have more than the limit of {} times that repeat or are expressions",
                   event.place, max_schedules);
      }
      pattern.first = steady_node(time);
      event.schedules.push_back(pattern);
    }
    if (times.empty()) return;
    std::sort(times.begin(), times.end());
    require_room(graph_, std::ssize(times), at.path());
    event.schedules.push_back({.table = graph_.add_table("", times, {}, false).offset});
  }

  System& system_;
  Graph& graph_;
  std::set<std::string> names_;
  std::size_t schedules_ = 0;
};

}  // namespace

std::set<int> parameters_set_by(const Field& section, const System& system) {
  const std::vector<std::string> parameters = system.parameter_names();
  std::set<int> promoted;
  for (const Field& event : events_in(section)) {
    for (const auto& [name, value] : event["set"].members()) {
      if (std::count(system.states.begin(), system.states.end(), name) > 0) continue;
      const auto place = std::find(parameters.begin(), parameters.end(), name);
      if (place == parameters.end()) {
        std::vector<std::string> known = system.states;
        known.insert(known.end(), parameters.begin(), parameters.end());
        fail_input("{}: unknown name {}. An event sets states and parameters. {}", event["set"].path(),
                   in_quotes(name), suggestion(known, name));
      }
      promoted.insert(static_cast<int>(place - parameters.begin()));
    }
  }
  return promoted;
}

void read_events(const Field& section, System& system) {
  EventReader reader(system);
  for (const Field& field : events_in(section)) system.equations.events.push_back(reader.read(field));
  if (!system.equations.events.empty()) system.equations.events_text = section.json().dump();
}

}  // namespace neurvec::detail
