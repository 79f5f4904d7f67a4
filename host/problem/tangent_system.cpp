#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include <neurvec/host/expr/linearization.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/problem/tangent_system.hpp>

namespace neurvec::detail {
namespace {

/// A group shares the work on the states and the factors. Past these, its stages leave a core's caches, and
/// its code takes too long to compile.
constexpr int max_group_directions = 12;
constexpr int max_group_nodes = 60000;
/// A GPU's thread has the registers for so many states and tangents. It slows with the square of their count
/// until they lie in global memory, as those of a system past the second size do anyway.
constexpr int max_thread_states = 6;
constexpr int max_narrow_system = 32;

/// |x| within bounds that suit float32, and 1 for 0.
Term size_of_value(const Term& x) {
  const Term size = x.call(Operator::abs).call(Operator::max, x.number(0x1p-40));
  return choose(x.call(Operator::finite_or_zero), size.call(Operator::min, x.number(0x1p40)), x.number(1));
}

/// The power of 2 at or below a positive x, by Rump's formula, which float64 must evaluate as it stands.
Term leading_bit(const Term& x) {
  const Term spread = (0x1p52 + 1) * x;
  return (spread - (1 - 0x1p-53) * spread).call(Operator::abs);
}

class TangentBuilder {
 public:
  TangentBuilder(const System& system, bool on_gpu)
      : first_(system),
        on_gpu_(on_gpu),
        wanted_(*system.sensitivities),
        count_(static_cast<int>(wanted_.directions.size())),
        made_{.system = system.builtin() ? as_equations(system) : system, .graph = wanted_.graph} {}

  TangentSystem run() && {
    System& system = made_.system;
    system.sensitivities = nullptr;
    system.equations.use_time = false;  // a hybrid kernel has no row for it
    for (int state = 0; state < system.dimension(); ++state)
      made_.inputs.push_back(made_.graph.input(Operator::state, state));
    if (wanted_.reverse && count_ > 1) {
      mix_directions();
    } else {
      group_directions();
    }
    for (const int parameter : system.varying())
      made_.inputs.push_back(hidden_.contains(parameter) ? hidden_[parameter]
                                                         : made_.graph.input(Operator::parameter, parameter));
    for (const Term& tangent : initial_) made_.inputs.push_back(tangent.id);

    tangents_.memory_bytes = wanted_.memory_bytes;
    tangents_.reported = !wanted_.reverse || has_irregular_readout();
    tangents_.signature = {static_cast<int>(wanted_.reverse), made_.groups};
    for (const Direction& direction : wanted_.directions) {
      tangents_.signature.push_back(direction.parameter.value_or(-1));
      if (wanted_.reverse && direction.parameter)
        tangents_.gradient_parameters.push_back(*direction.parameter);
    }
    system.tangents = std::move(tangents_);
    return std::move(made_);
  }

 private:
  Term input(int node) { return {made_.graph, node}; }
  Term own(int node) { return {made_.system.equations.graph, node}; }
  Term own_parameter(int position) {
    return own(made_.system.equations.graph.input(Operator::parameter, position));
  }

  /// Its name sorts after those of the infusions' rates, whose places the records hold.
  Term add_hidden(const std::string& name, const Term& value) {
    std::vector<Parameter>& parameters = made_.system.parameters;
    const auto position = static_cast<int>(parameters.size());
    parameters.push_back({.name = name, .value = {}, .varies = true, .hidden = true});
    hidden_[position] = value.id;
    return own_parameter(position);
  }

  void group_directions() {
    const int most = widest_group(made_.system, on_gpu_);
    const int groups = made_.groups = (count_ + most - 1) / most;
    const int width = (count_ + groups - 1) / groups;
    const Term group = input(made_.graph.input(Operator::state, first_.inputs()));
    const Term own_group = groups > 1 ? add_hidden("(tangents' group)", group) : own(0).number(0);
    const auto in_group = [&](const Term& number, int direction, const Term& yes, const Term& no) {
      const int wanted = direction / width;
      return groups > 1 ? choose(number.call(Operator::is_equal, number.number(wanted)), yes, no) : yes;
    };
    for (int slot = 0; slot < width; ++slot) {
      Term value = group.number(1);
      std::vector<Term> initial(first_.dimension(), group.number(0));
      for (int d = slot; d < count_; d += width) {
        value = in_group(group, d, input(wanted_.directions[d].value), value);
        for (const auto& [state, node] : wanted_.directions[d].initial)
          initial[state] = in_group(group, d, input(node), initial[state]);
      }
      const Term scale = leading_bit(size_of_value(value));
      for (const Term& derivative : initial)
        initial_.push_back(derivative.is(0) ? derivative : scale * derivative);
      const Term own_scale = add_hidden(fmt::format("(tangent's scale {})", slot), scale);
      TangentPlan::Seeds& seeds =
          tangents_.seeds.emplace_back(TangentPlan::Seeds{.parameters = {}, .scale = own_scale.id});
      for (int d = slot; d < count_; d += width) {
        if (const std::optional<int> parameter = wanted_.directions[d].parameter)
          seeds.parameters[*parameter] = in_group(own_group, d, own_scale, own_scale.number(0)).id;
      }
    }
  }

  void mix_directions() {
    TangentPlan::Seeds& seeds =
        tangents_.seeds.emplace_back(TangentPlan::Seeds{.parameters = {}, .scale = own(0).number(1).id});
    initial_.assign(first_.dimension(), input(0).number(0));
    for (int d = 0; d < count_; ++d) {
      const Direction& direction = wanted_.directions[d];
      if (direction.parameter)
        seeds.parameters[*direction.parameter] =
            (mixing_weight(d) * size_of_value(own_parameter(*direction.parameter))).id;
      for (const auto& [state, node] : direction.initial)
        initial_[state] =
            initial_[state] + mixing_weight(d) * size_of_value(input(direction.value)) * input(node);
    }
  }

  /// Whether an output or a summary may have no derivative where the states have one.
  bool has_irregular_readout() const {
    std::vector<int> roots;
    roots.reserve(first_.readout.outputs.size() + first_.readout.summaries.size());
    for (const Output& output : first_.readout.outputs) roots.push_back(output.node);
    for (const Summary& summary : first_.readout.summaries) {
      if (summary.of_peak_time()) return true;
      if (!summary.of_event()) roots.push_back(summary.subject);
    }
    if (roots.empty()) return false;
    Graph graph = made_.system.equations.graph;
    Linearization linearization(graph, roots);
    Tangent tangent(linearization,
                    [&](const Node& /*leaf*/) { return Term{graph, graph.input(Operator::argument)}; });
    return std::ranges::any_of(roots, [&](int root) { return !tangent.irregularity(root).is(0); });
  }

  const System& first_;
  bool on_gpu_;
  const Sensitivities& wanted_;
  int count_;
  TangentSystem made_;
  TangentPlan tangents_;
  /// In the graph of the inputs: each hidden parameter's node, and the initial tangents.
  std::map<int, int> hidden_;
  std::vector<Term> initial_;
};

}  // namespace

TangentSystem tangent_system(const System& system, bool on_gpu) {
  return TangentBuilder(system, on_gpu).run();
}

int widest_group(const System& system, bool on_gpu) {
  const auto nodes = static_cast<int>(system.equations.graph.nodes().size());
  const int widest = on_gpu && system.dimension() <= max_narrow_system
                         ? std::max(1, max_thread_states / system.dimension() - 1)
                         : max_group_directions;
  return std::clamp(max_group_nodes / (nodes + 8 * system.dimension()), 1, widest);
}

double mixing_weight(int direction) {
  return 0.5 + std::fmod(std::sqrt(2.0 + direction) * (1 + direction) * std::numbers::phi, 1);
}

System with_mixed_tangent(System system) {
  if (!system.tangents) return system;
  Graph& graph = system.equations.graph;
  TangentPlan::Seeds mix{.parameters = {}, .scale = graph.constant(1)};
  for (int d = 0; d < system.tangent_count(); ++d) {
    for (const auto& [parameter, seed] : system.tangents->seeds[d].parameters) {
      int& sum = mix.parameters.try_emplace(parameter, graph.constant(0)).first->second;
      sum = (Term{graph, sum} + mixing_weight(d) * Term{graph, seed}).id;
    }
  }
  system.tangents->seeds = {mix};
  system.tangents->signature.push_back(-2);  // which stands for no direction
  return system;
}

}  // namespace neurvec::detail
