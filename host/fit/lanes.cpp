#include <neurvec/host/fit/lanes.hpp>

#include <fmt/core.h>

#include <algorithm>
#include <numeric>
#include <unordered_map>

#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/problem/tangent_system.hpp>

namespace neurvec::detail::fitting {
namespace {

/// In units of what a direction costs: a lane's work on its states and factors, and a whole reverse gradient.
constexpr double lane_cost = 1.5;
constexpr double reverse_cost = 6;
constexpr double reverse_cost_on_gpu = 20;

double forward_cost(const std::vector<int>& counts, int width) {
  double cost = 0;
  for (const int count : counts) cost += std::max(1, (count + width - 1) / width) * (lane_cost + width);
  return cost;
}

/// 0 if no experiment has a direction.
int best_width(const std::vector<int>& counts, int widest) {
  int best = std::min(1, std::ranges::max(counts));
  for (int width = 2; best > 0 && width <= widest; ++width) {
    if (forward_cost(counts, width) < forward_cost(counts, best)) best = width;
  }
  return best;
}

/// Of the pre-equilibrations, and then of the experiments. `keys_of(node)` has the parameters that a node
/// reads.
template <class KeysOf>
std::vector<std::map<int, std::vector<int>>> directions_of(const Problem& problem, const KeysOf& keys_of) {
  std::vector<std::map<int, std::vector<int>>> all;
  for (const std::vector<Experiment>* const list : {&problem.preequilibrations, &problem.experiments}) {
    for (const Experiment& experiment : *list) {
      std::map<int, std::vector<int>> found;
      bool carries = false;
      for (int row = 0; row < std::ssize(experiment.inputs); ++row) {
        if (!experiment.influential[row]) continue;
        if (experiment.inputs[row] == Experiment::carried) {
          carries = true;
          continue;
        }
        for (const auto& [key, slope] : keys_of(experiment.inputs[row])) {
          std::vector<int>& rows = found[key];
          if (row >= problem.system.dimension()) rows.push_back(row);
        }
      }
      if (carries) {
        for (const auto& [key, rows] : all[experiment.preequilibration]) found[key];
      }
      all.push_back(std::move(found));
    }
  }
  return all;
}

std::vector<int> counts_of(const std::vector<std::map<int, std::vector<int>>>& all) {
  std::vector<int> counts(all.size());
  std::ranges::transform(all, counts.begin(), [](const auto& each) { return static_cast<int>(each.size()); });
  return counts;
}

}  // namespace

LanePlan::LanePlan(const Problem& problem, Gradients& gradients, Mode mode, bool on_gpu)
    : system(problem.system) {
  const Gradients::Gradient none;
  const std::vector<Directions> all = directions_of(problem, [&](int node) -> const Gradients::Gradient& {
    return mode == Mode::value ? none : gradients(node);
  });
  width_ = mode == Mode::reverse ? 1 : best_width(counts_of(all), widest_group(system, on_gpu));
  for (const Directions& directions : all) {
    std::vector<std::vector<Slots>>& lanes =
        preequilibrations.size() < problem.preequilibrations.size() ? preequilibrations : experiments;
    lanes.push_back(mode == Mode::reverse ? std::vector<Slots>{{mix}} : share_out(directions));
    for (const auto& [key, rows] : directions) {
      for (const int row : rows) {
        if (mode == Mode::reverse) seeded_[row].insert(0);
      }
    }
  }
  add_tangents(problem, mode);
}

/// A parameter's tangent is code in each slot that it has, so like directions keep to one.
std::vector<Slots> LanePlan::share_out(const Directions& directions) {
  const auto count = static_cast<int>(directions.size());
  std::vector<Slots> lanes(count == 0 ? 1 : (count + width_ - 1) / width_, Slots(width_, -1));
  std::vector<int> filled(width_);
  std::vector<int> waiting;
  const auto place = [&](int key, int slot) {
    lanes[filled[slot]++][slot] = key;
    for (const int row : directions.at(key)) seeded_[row].insert(slot);
  };
  for (const auto& [key, rows] : directions) {
    const auto usual = usual_slots_.find(rows);
    if (usual != usual_slots_.end() && filled[usual->second] < std::ssize(lanes)) {
      place(key, usual->second);
    } else {
      waiting.push_back(key);
    }
  }
  for (const int key : waiting) {
    const auto slot = static_cast<int>(std::ranges::min_element(filled) - filled.begin());
    place(key, slot);
    if (!directions.at(key).empty()) usual_slots_.try_emplace(directions.at(key), slot);
  }
  return lanes;
}

void LanePlan::add_tangents(const Problem& problem, Mode mode) {
  const std::vector<int> own = problem.system.varying();
  std::map<int, Varying> by_position;
  for (int i = 0; i < std::ssize(own); ++i) by_position[own[i]] = {.row = system.dimension() + i};
  if (width_ > 0) {
    Graph& graph = system.equations.graph;
    TangentPlan plan{
        .seeds = std::vector(width_, TangentPlan::Seeds{.parameters = {}, .scale = graph.constant(1)}),
        .reported = mode == Mode::forward};
    for (const auto& [row, slots] : seeded_) {
      const int parameter = own[row - system.dimension()];
      plan.gradient_parameters.push_back(parameter);
      gradient_rows.push_back(row);
      for (const int slot : slots) {
        // Its name sorts after those of the infusions' rates, whose places the records hold.
        const auto position = static_cast<int>(system.parameters.size());
        system.parameters.push_back(
            {.name = fmt::format("(tangent {})", position), .value = {}, .varies = true, .hidden = true});
        plan.seeds[slot].parameters[parameter] = graph.input(Operator::parameter, position);
        by_position[position] = {.row = row, .slot = slot};
      }
    }
    if (mode != Mode::reverse) plan.gradient_parameters.clear();
    system.tangents = std::move(plan);
  }
  if (mode == Mode::reverse) by_position[system.row_parameter()] = {};
  for (const int position : system.varying()) varying.push_back(by_position.at(position));
}

bool suits_reverse(const Problem& problem, bool on_gpu) {
  // The pass takes no weights for a log of observations, and needs the last parameter for its own rows.
  if (problem.system.data_rows() > 0) return false;
  const Graph& graph = problem.graph;
  using Keys = std::map<int, bool>;
  std::unordered_map<int, Keys> keys;
  const auto given = [&](int id) -> std::optional<Keys> {
    const Node& leaf = graph.nodes()[id];
    if (leaf.operands[0] >= 0) return std::nullopt;
    return leaf.op == Operator::parameter ? Keys{{leaf.index, true}} : Keys{};
  };
  const std::vector<int> counts = counts_of(directions_of(problem, [&](int node) {
    return fold_graph(graph, node, keys, given, [](int /*id*/, Keys first, const Keys& second) {
      first.insert(second.begin(), second.end());
      return first;
    });
  }));
  const int width = best_width(counts, widest_group(problem.system, on_gpu));
  return width > 0 && forward_cost(counts, width) >
                          (on_gpu ? reverse_cost_on_gpu : reverse_cost) * static_cast<double>(counts.size());
}

}  // namespace neurvec::detail::fitting
