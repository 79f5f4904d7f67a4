#include <algorithm>
#include <cmath>
#include <set>

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/conditions.hpp>
#include <neurvec/host/problem/kinks.hpp>
#include <neurvec/host/problem/margins.hpp>

namespace neurvec::detail {
namespace {

class MarginFinder {
 public:
  explicit MarginFinder(const System& system) : found_{system, {}}, graph_(found_.system.equations.graph) {
    found_.system.equations.code_cache = nullptr;
  }

  Margins run(const System& system, double end) && {
    std::vector<int> roots = system.equations.derivatives;
    std::vector<int> conditions;
    for (const Event& event : system.equations.events) {
      if (event.condition) conditions.push_back(*event.condition);
      for (const auto& [state, value] : event.assignments) roots.push_back(value);
    }
    for (const Output& output : system.readout.outputs) roots.push_back(output.node);
    for (const Summary& summary : system.readout.summaries) {
      if (!summary.of_event()) roots.push_back(summary.subject);
    }
    const std::set<int> clamps = find_kinks(graph_, Motion(graph_, system), roots).clamps;
    roots.insert(roots.end(), conditions.begin(), conditions.end());
    const std::vector<bool> logic = logic_of(graph_, conditions);
    for (const int id : graph_.subgraph(roots)) note_switch(id, clamps.contains(id), logic[id]);
    for (int i = 0; i < std::ssize(system.equations.events); ++i)
      note_event(system.equations.events[i], i, end);
    return std::move(found_);
  }

 private:
  Term term(int id) { return {graph_, id}; }

  void add(Summary::Kind kind, int subject, const Thresholds& thresholds) {
    found_.system.readout.summaries.push_back(
        {.name = "margin", .kind = kind, .text = "", .subject = subject});
    found_.thresholds.emplace_back(thresholds).subject = kind == Summary::Kind::first_time ? -1 : subject;
  }

  /// Its greatest and its least value; and for an event's, which may be about to fire, its last.
  void watch(const Term& margin, const Thresholds& thresholds, bool of_event = false) {
    const auto varies = [&](int id) {
      const Node& node = graph_.nodes()[id];
      return node.op == Operator::state ||
             (node.op == Operator::parameter && found_.system.parameters[node.index].varies);
    };
    if (std::ranges::none_of(graph_.subgraph({margin.id}), varies) ||
        !watched_.emplace(margin.id, thresholds.points).second)
      return;
    const bool moves = graph_.nodes()[margin.id].dynamic;
    if (moves) add(Summary::Kind::max, margin.id, thresholds);
    if (moves) add(Summary::Kind::min, margin.id, thresholds);
    if (!moves || of_event) add(Summary::Kind::last, margin.id, thresholds);
  }

  void note_switch(int id, bool clamp, bool of_event) {
    using enum Operator;
    const Node node = graph_.nodes()[id];
    const auto [first, second] = node.operands;
    const Thresholds whole{.points = {}, .whole_numbers = true};
    if (node.op == is_below || node.op == is_at_most || node.op == min || node.op == max) {
      const bool keeps_sign = clamp && (graph_.is_constant(first, 0) || graph_.is_constant(second, 0)) &&
                              (graph_.op(first) == state || graph_.op(second) == state);
      if (!keeps_sign) watch(term(second) - term(first), {}, of_event);
    }
    if (node.op == sign || (node.op == abs && (!clamp || graph_.op(first) != state))) watch(term(first), {});
    if (node.op == floor || node.op == ceil) watch(term(first), whole);
    if (node.op == mod) watch(term(first) / term(second), whole);
    if (node.op == table_rank) {
      const std::span<const double> points = graph_.x_of(graph_.table_at(node.index));
      watch(term(first), {.points = {points.begin(), points.end()}});
    }
  }

  void note_event(const Event& event, int index, double end) {
    if (event.condition) add(Summary::Kind::first_time, index, {.points = {end}});
    for (const Schedule& schedule : event.schedules) {
      if (schedule.table) continue;
      const Term since = term(graph_.input(Operator::time)) - term(schedule.first);
      const Thresholds whole{.points = {}, .whole_numbers = true};
      schedule.every ? watch(since / term(*schedule.every), whole) : watch(since, {});
      if (schedule.count) watch(term(*schedule.count), whole);
    }
  }

  Margins found_;
  Graph& graph_;
  std::set<std::pair<int, std::vector<double>>> watched_;
};

}  // namespace

double Thresholds::beyond(double value, int side) const {
  if (whole_numbers) return side > 0 ? std::floor(value) + 1 : std::ceil(value) - 1;
  const auto next =
      side > 0 ? std::ranges::upper_bound(points, value) : std::ranges::lower_bound(points, value);
  if (side > 0) return next != points.end() ? *next : infinity;
  return next != points.begin() ? *std::prev(next) : -infinity;
}

Margins margins_of(const System& system, double end) {
  return MarginFinder(system).run(system, end);
}

}  // namespace neurvec::detail
