#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <optional>

#include <neurvec/host/system/loops.hpp>

namespace neurvec::detail {
namespace {

/// A longer expression is seldom repeated, and a shorter loop saves nothing.
constexpr std::size_t max_expression_nodes = 128;
constexpr std::size_t least_members = 8;

/// Generated places are an element, as `u[3]`, a literal, as `R(0x1p+0)`, or a name.
std::string array_of(const std::string& place) {
  return place.starts_with("R(") ? "R" : place.substr(0, place.find('['));
}

std::string entry_of(const std::string& place) {
  const std::size_t open = place.find('[');
  return open == std::string::npos ? place : place.substr(open + 1, place.size() - open - 2);
}

/// An expression with its elements and literals left open.
struct Pattern {
  std::string text;
  /// The nodes that it has, each after its operands, and those of them that are at hand.
  std::vector<int> nodes;
  std::vector<int> leaves;
};

std::optional<Pattern> pattern_of(const Graph& graph, const Operands& operands,
                                  const Assignment& assignment) {
  Pattern pattern{.text = array_of(assignment.target), .nodes = {}, .leaves = {}};
  const auto position = [&](int id) {
    return std::find(pattern.nodes.begin(), pattern.nodes.end(), id) - pattern.nodes.begin();
  };
  const auto is_new = [&](int id) { return id >= 0 && position(id) == std::ssize(pattern.nodes); };
  for (std::vector<int> path = {assignment.node}; !path.empty();) {
    if (pattern.nodes.size() + path.size() > max_expression_nodes) return std::nullopt;
    const int id = path.back();
    const Node& node = graph.nodes()[id];
    const auto [first, second] = node.operands;
    if (!operands.places[id].empty()) {
      pattern.text += " " + array_of(operands.places[id]);
      pattern.leaves.push_back(id);
    } else if (is_new(first) || is_new(second)) {
      path.push_back(is_new(first) ? first : second);
      continue;
    } else {
      pattern.text += fmt::format(" {}:{}({},{})", static_cast<int>(node.op), node.index, position(first),
                                  position(second));
    }
    pattern.nodes.push_back(id);
    path.pop_back();
  }
  return pattern;
}

/// Returns the place by which the loop reads or writes `places`, which has one for each member.
std::string tabulate(const std::vector<std::string>& places, Loop& loop) {
  if (std::count(places.begin(), places.end(), places[0]) == std::ssize(places)) return places[0];
  std::vector<std::string> entries(places.size());
  std::transform(places.begin(), places.end(), entries.begin(), entry_of);
  const std::string array = array_of(places[0]);
  const std::string table = fmt::format("table{}", loop.places.size());
  loop.head += fmt::format("    static const {} {}[] = {{{}}};\n", array == "R" ? "R" : "int", table,
                           fmt::join(entries, ","));
  return array == "R" ? table + "[member]" : fmt::format("{}[{}[member]]", array, table);
}

}  // namespace

std::vector<Loop> find_loops(const Graph& graph, const Operands& operands,
                             const std::vector<Assignment>& assignments) {
  std::vector<Pattern> patterns(assignments.size());
  std::map<std::string, std::vector<std::size_t>> groups;
  for (std::size_t i = 0; i < assignments.size(); ++i) {
    std::optional<Pattern> pattern = pattern_of(graph, operands, assignments[i]);
    if (!pattern) continue;
    groups[pattern->text].push_back(i);
    patterns[i] = std::move(*pattern);
  }
  std::vector<Loop> loops;
  for (const auto& [text, members] : groups) {
    if (members.size() < least_members) continue;
    const Pattern& first = patterns[members[0]];
    Loop loop{.head = "    {\n", .body = assignments[members[0]], .places = {}, .members = members};
    std::vector<std::string> places(members.size());
    for (std::size_t leaf = 0; leaf < first.leaves.size(); ++leaf) {
      for (std::size_t i = 0; i < members.size(); ++i)
        places[i] = operands.places[patterns[members[i]].leaves[leaf]];
      std::string place = tabulate(places, loop);
      loop.places.emplace_back(first.leaves[leaf], std::move(place));
    }
    for (std::size_t i = 0; i < members.size(); ++i) places[i] = assignments[members[i]].target;
    loop.body.target = tabulate(places, loop);
    loop.head += fmt::format("    for (int member = 0; member < {}; ++member) {{\n", members.size());
    loops.push_back(std::move(loop));
  }
  return loops;
}

}  // namespace neurvec::detail
