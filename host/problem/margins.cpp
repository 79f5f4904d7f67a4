#include <algorithm>
#include <cmath>
#include <numbers>
#include <set>

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/conditions.hpp>
#include <neurvec/host/problem/gates.hpp>
#include <neurvec/host/problem/kinks.hpp>
#include <neurvec/host/problem/margins.hpp>

namespace neurvec::detail {
namespace {

using Kind = Summary::Kind;

class MarginFinder {
 public:
  explicit MarginFinder(const System& system) : found_{system, {}}, graph_(found_.system.equations.graph) {
    found_.system.equations.code_cache = nullptr;
  }

  Margins run(const System& system, const std::vector<double>& times) && {
    std::vector<int> flowing = system.equations.derivatives;
    std::vector<int> sampled = read_at_frames(times);
    std::vector<int> conditions;
    for (const Event& event : system.equations.events) {
      if (event.condition) conditions.push_back(*event.condition);
      for (const auto& [state, value] : event.assignments) sampled.push_back(value);
    }
    for (const Output& output : system.readout.outputs) flowing.push_back(output.node);
    for (const Summary& summary : system.readout.summaries) {
      if (!summary.of_event()) flowing.push_back(summary.subject);
    }
    std::vector<int> values = flowing;
    values.insert(values.end(), sampled.begin(), sampled.end());
    const Motion motion(graph_, system);
    clamps_ = find_kinks(graph_, motion, values).clamps;
    flowing.insert(flowing.end(), conditions.begin(), conditions.end());
    const std::vector<bool> logic = logic_of(graph_, conditions);
    const auto matters = [&](int id) {
      return !keeps_sign(id) && (graph_.nodes()[id].dynamic || varies(id));
    };
    for (const auto& [roots, graze] :
         {std::pair{flowing, Kind::graze}, std::pair{sampled, Kind::sampled_graze}}) {
      const std::vector<std::set<int>> gates = gates_of(graph_, motion, roots, matters);
      for (const int id : graph_.subgraph(roots)) note_switch(id, {gates[id], graze}, logic[id]);
    }
    for (int i = 0; i < std::ssize(system.equations.events); ++i)
      note_event(system.equations.events[i], i, times.back());
    return std::move(found_);
  }

 private:
  /// Where a switch acts, and the kind of graze that suits when it does.
  struct Use {
    const std::set<int>& gates;
    Kind graze;
  };

  Term term(int id) { return {graph_, id}; }

  bool varies(int root) const {
    return std::ranges::any_of(graph_.subgraph({root}), [&](int id) {
      const Node& node = graph_.nodes()[id];
      return node.op == Operator::state ||
             (node.op == Operator::parameter && found_.system.parameters[node.index].varies);
    });
  }

  /// Whether it is a clamp that only keeps a state's sign.
  bool keeps_sign(int id) const {
    const auto [first, second] = graph_.nodes()[id].operands;
    if (!clamps_.contains(id)) return false;
    if (graph_.op(id) == Operator::abs) return graph_.op(first) == Operator::state;
    return (graph_.is_constant(first, 0) || graph_.is_constant(second, 0)) &&
           (graph_.op(first) == Operator::state || graph_.op(second) == Operator::state);
  }

  void add(Kind kind, int subject, const Thresholds& thresholds) {
    if (!added_.emplace(kind, subject, thresholds.points, thresholds.whole_numbers).second) return;
    found_.system.readout.summaries.push_back(
        {.name = "margin", .kind = kind, .text = "", .subject = subject});
    found_.thresholds.push_back(thresholds);
    if (kind != Kind::first_time && !thresholds.graze) found_.thresholds.back().subject = subject;
  }

  /// Its greatest and its least value; and for an event's, which may be about to fire, its last.
  void watch(const Term& margin, const Thresholds& thresholds, bool of_event = false) {
    if (!varies(margin.id)) return;
    const bool moves = graph_.nodes()[margin.id].dynamic;
    if (moves) add(Kind::max, margin.id, thresholds);
    if (moves) add(Kind::min, margin.id, thresholds);
    if (!moves || of_event) add(Kind::last, margin.id, thresholds);
  }

  /// For one more crossing, or one fewer, of a threshold that is crossed anyway.
  void watch_graze(Kind graze, const Term& margin, const Term& subject) {
    if (!varies(margin.id) || !graph_.nodes()[margin.id].dynamic) return;
    add(graze, margin.id, {.graze = true, .subject = subject.id});
  }

  /// Whether it is ever positive while the gate is open.
  void watch_gated(Kind graze, const Term& margin, const Term& gate) {
    const Term joint = gate.call(Operator::min, margin);
    if (gate.id == margin.id || gate.id == (-margin).id || !varies(joint.id)) return;
    if (!graph_.nodes()[joint.id].dynamic) return add(Kind::last, joint.id, {});
    add(Kind::max, joint.id, {.resolution = 1e-6});
    add(Kind::amplitude, joint.id, {.points = {}});
    watch_graze(graze, joint, joint);
  }

  /// For what its extremes do not show. A sampled graze is the same for both signs.
  void watch_crossings(const Term& margin, const Use& use) {
    for (const int gate : use.gates) {
      if (gate == always_open) {
        watch_graze(use.graze, margin, margin);
        if (use.graze == Kind::graze) watch_graze(use.graze, -margin, margin);
      } else {
        watch_gated(use.graze, margin, term(gate));
        watch_gated(use.graze, -margin, term(gate));
      }
    }
  }

  void watch_zero(const Term& margin, const Use& use, bool of_event = false) {
    watch(margin, {}, of_event);
    watch_crossings(margin, use);
  }

  void watch_whole_numbers(const Term& position, const Use& use) {
    watch(position, {.points = {}, .whole_numbers = true});
    watch_crossings((std::numbers::pi * position).call(Operator::sin), use);
  }

  /// The distance from the nearest of the points, with a sign that changes at each.
  Term signed_distance(const Term& x, const std::vector<double>& points) {
    if (points.size() == 1) return x - x.number(points[0]);
    const double width = points.back() - points.front();
    std::vector<double> middles = {points.front() - width};
    std::vector<double> heights = {-width};
    for (std::size_t i = 0; i < points.size(); ++i) {
      const double half = i + 1 < points.size() ? (points[i + 1] - points[i]) / 2 : width;
      middles.push_back(points[i] + half);
      heights.push_back(i % 2 == 0 ? half : -half);
    }
    return term(graph_.look_up(graph_.add_table("", middles, heights, true), x.id));
  }

  void watch_table(const Term& x, const Lookup& table, const Use& use) {
    const std::span<const double> given = graph_.x_of(table);
    const std::vector<double> points(given.begin(), given.end());
    watch(x, {.points = points});
    if (table.jumps() && varies(x.id)) watch_crossings(signed_distance(x, points), use);
  }

  void note_switch(int id, const Use& use, bool of_event) {
    using enum Operator;
    const Node node = graph_.nodes()[id];
    const auto [first, second] = node.operands;
    if (keeps_sign(id)) return;
    if (node.op == is_below || node.op == is_at_most || node.op == min || node.op == max)
      watch_zero(term(second) - term(first), use, of_event);
    if (node.op == sign || node.op == abs) watch_zero(term(first), use);
    if (node.op == floor || node.op == ceil) watch_whole_numbers(term(first), use);
    if (node.op == mod) watch_whole_numbers(term(first) / term(second), use);
    if (node.op == table_rank) watch_table(term(first), graph_.table_at(node.index), use);
  }

  void note_event(const Event& event, int index, double end) {
    if (event.condition) add(Kind::first_time, index, {.points = {end}});
    for (const Schedule& schedule : event.schedules) {
      if (schedule.table) continue;
      const Term since = term(graph_.input(Operator::time)) - term(schedule.first);
      const Thresholds whole{.points = {}, .whole_numbers = true};
      schedule.every ? watch(since / term(*schedule.every), whole) : watch(since, {});
      if (schedule.count) watch(term(*schedule.count), whole);
    }
  }

  /// An output that jumps is read at the saved times. If there is one, this returns the outputs, and adds an
  /// idle event at those times to sample them.
  std::vector<int> read_at_frames(std::vector<double> times) {
    std::vector<int> outputs;
    outputs.reserve(found_.system.readout.outputs.size());
    for (const Output& output : found_.system.readout.outputs) outputs.push_back(output.node);
    const auto jumps = [&](int id) {
      const bool stepped = graph_.op(id) == Operator::table_rank
                               ? graph_.table_at(graph_.nodes()[id].index).jumps()
                               : graph_.is(id, trait::stepped);
      return (stepped || graph_.op(id) == Operator::mod) && graph_.nodes()[id].dynamic && varies(id);
    };
    if (std::ranges::none_of(graph_.subgraph(outputs), jumps)) return {};
    std::ranges::sort(times);
    found_.system.equations.events.push_back(
        {.name = "", .place = "", .schedules = {{.table = graph_.add_table("", times, {}, false).offset}}});
    return outputs;
  }

  Margins found_;
  Graph& graph_;
  std::set<int> clamps_;
  std::set<std::tuple<Kind, int, std::vector<double>, bool>> added_;
};

}  // namespace

double Thresholds::beyond(double value, int side) const {
  if (whole_numbers) return side > 0 ? std::floor(value) + 1 : std::ceil(value) - 1;
  const auto next =
      side > 0 ? std::ranges::upper_bound(points, value) : std::ranges::lower_bound(points, value);
  if (side > 0) return next != points.end() ? *next : infinity;
  return next != points.begin() ? *std::prev(next) : -infinity;
}

Margins margins_of(const System& system, const std::vector<double>& times) {
  return MarginFinder(system).run(system, times);
}

}  // namespace neurvec::detail
