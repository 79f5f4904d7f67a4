#include <algorithm>
#include <cmath>

#include <neurvec/host/solver/stiffness_probe.hpp>

namespace neurvec::detail {
namespace {

constexpr int most_crude_steps = 400;
/// Of nodes, in all.
constexpr Index most_crude_work = 4000000;
/// About as many as make `auto` hand a trajectory over.
constexpr int held_steps_if_stiff = 60;

class Slopes {
 public:
  Slopes(const System& system, const std::vector<double>& inputs) : equations_(system.equations) {
    for (const Parameter& parameter : system.parameters) parameters_.push_back(parameter.value.first);
    Index row = system.dimension();
    for (const int position : system.varying()) parameters_[position] = inputs[row++];
  }

  void operator()(const std::vector<double>& u, double t, std::vector<double>& du) {
    equations_.graph.evaluate(u, parameters_, t, values_);
    for (std::size_t i = 0; i < u.size(); ++i) du[i] = values_[equations_.derivatives[i]];
  }

 private:
  const Equations& equations_;
  std::vector<double> parameters_;
  std::vector<double> values_;
};

}  // namespace

bool looks_stiff(const System& system, const std::vector<double>& inputs, double start, double span) {
  if (system.builtin()) return false;
  Slopes slopes(system, inputs);
  std::vector<double> u(inputs.begin(), inputs.begin() + system.dimension());
  std::vector<double> first(u.size());
  std::vector<double> second(u.size());
  std::vector<double> euler(u.size());
  const Index tries =
      std::min<Index>(most_crude_steps, most_crude_work / (2 * std::ssize(system.equations.graph.nodes())));
  double done = 0;
  double share = 1e-6;
  int held = 0;
  // Heun's steps, with Euler's for their error.
  for (Index tried = 0; tried < tries && done < 1 && held < held_steps_if_stiff; ++tried) {
    const double h = share * span;
    slopes(u, start + done * span, first);
    double largest = 0;
    for (std::size_t i = 0; i < u.size(); ++i) {
      euler[i] = u[i] + h * first[i];
      largest = std::max(largest, std::abs(euler[i]));
    }
    slopes(euler, start + done * span + h, second);
    double change = 0;
    double error = 0;
    for (std::size_t i = 0; i < u.size(); ++i) {
      const double weight =
          h / (0.05 * std::max(std::abs(u[i]), std::abs(euler[i])) + 1e-7 * largest + 1e-300);
      change = std::hypot(change, weight * first[i]);
      error = std::hypot(error, weight * (second[i] - first[i]) / 2);
    }
    if (error < 1) {
      for (std::size_t i = 0; i < u.size(); ++i) u[i] += h * (first[i] + second[i]) / 2;
      done += share;
      held += 2 * error > change ? 1 : 0;
    }
    share *= std::isfinite(error) ? std::clamp(0.8 / std::sqrt(error), 0.2, 4.0) : 0.2;
  }
  return held == held_steps_if_stiff;
}

}  // namespace neurvec::detail
