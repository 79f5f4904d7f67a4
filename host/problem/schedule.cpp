#include <algorithm>
#include <cmath>

#include <neurvec/host/problem/schedule.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {

Standing standing_in(const Schedule& schedule, const Term& direction) {
  Graph& graph = *direction.graph;
  const Term t{graph, graph.input(Operator::time)};
  const Term zero = t.number(0);
  const Term one = t.number(1);
  const auto standing = [&](const Term& passed, const Term& count, const auto& time_of) {
    const Term forward = zero < direction;
    const Term more = choose(forward, passed < count, zero < passed);
    return Standing{passed, choose(more, time_of(passed - one + forward), never(direction))};
  };
  if (const std::optional<int> table = schedule.table) {
    return standing(t.rank_in(*table), t.number(graph.table_data()[*table]),
                    [&](const Term& index) { return index.entry_of(*table + 1); });
  }
  const Term first{graph, schedule.first};
  if (!schedule.every) {
    const Term passed = first <= t;
    // Forward it is still to come unless it has passed, and backward if it has.
    const Term behind = passed.call(Operator::is_equal, zero < direction);
    return {passed, choose(behind * first.call(Operator::is_equal, first), never(direction), first)};
  }
  const Term count = schedule.count ? Term{graph, *schedule.count}.call(Operator::floor) : t.number(infinity);
  // A single time needs no interval, and a dosing table gives it one of 0.
  const Term every = choose(count <= one, one, {graph, *schedule.every});
  const auto time_of = [&](const Term& index) { return first + index * every; };
  // The quotient's rounding must not disagree with the times themselves.
  const Term near = ((t - first) / every + t.number(0.5)).call(Operator::floor).call(Operator::max, zero);
  Standing found = standing(
      (near + (time_of(near) <= t)).call(Operator::min, count).call(Operator::max, zero), count, time_of);
  const Term sound =
      (zero < every) * first.call(Operator::is_equal, first) * count.call(Operator::is_equal, count);
  found.next = choose(sound, found.next, t.number(std::nan("")));
  found.passed = choose(sound, found.passed, zero);
  return found;
}

Index count_known_jumps(const System& system, double start, double end) {
  const Graph& graph = system.equations.graph;
  std::vector<double> parameters;
  parameters.reserve(system.parameters.size());
  for (const Parameter& parameter : system.parameters) parameters.push_back(parameter.value.first);
  std::vector<double> values;
  graph.evaluate(std::vector<double>(system.dimension()), parameters, start, values);
  std::vector<bool> varies;
  for (const Node& node : graph.nodes()) {
    const auto [first, second] = node.operands;
    varies.push_back(node.op == Operator::parameter
                         ? system.parameters[node.index].varies
                         : (first >= 0 && varies[first]) || (second >= 0 && varies[second]));
  }
  double times = 0;
  for (const Event& event : system.equations.events) {
    for (const Schedule& schedule : event.schedules) {
      if (schedule.table) continue;
      const double first = varies[schedule.first] ? start : values[schedule.first];
      if (std::isnan(first)) fail_input("{}: its time is not a number. Check its parameters", event.place);
      if (!schedule.every || varies[*schedule.every]) continue;
      const double every = values[*schedule.every];
      if (schedule.count && (varies[*schedule.count] || values[*schedule.count] < 2)) continue;
      if (!(every > 0)) fail_input(R"({}: "every" comes to {}. Make it positive)", event.place, every);
      const double last = first + every * (schedule.count ? values[*schedule.count] : infinity);
      const double overlap = std::min(last, std::max(start, end)) - std::max(first, std::min(start, end));
      times += overlap > 0 ? overlap / every : 0;
      if (times > max_event_times) {
        fail_input(
            R"({}: events would be due {:.3g} times in each trajectory, more than the limit of {}. Raise "every", or give a "count")",
            event.place, times, max_event_times);
      }
    }
  }
  for (const Lookup& table : graph.tables()) times += table.count;
  return static_cast<Index>(times);
}

}  // namespace neurvec::detail
