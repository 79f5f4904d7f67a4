#include <algorithm>

#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/kernels/cpu/philox.hpp>
#include <neurvec/systems/spring_chain.hpp>

namespace neurvec::detail {
namespace {

/// The draws have a seed of their own: a run's seed must not change the system under its model.
std::vector<Parameter> chain_parameters(int masses) {
  CpuPhilox generator({.seed = 1, .stream = Stream::coefficients, .index = masses});
  const auto value = [&](const Distribution& range, const double* from_paper, int i) {
    return Distribution::constant(masses == paper_chain_size ? from_paper[i] : range.draw(generator, 0, 1));
  };
  std::vector<Parameter> parameters;
  parameters.reserve(2 * masses + 1);
  for (int i = 0; i < masses; ++i) {
    parameters.push_back({.name = "m" + std::to_string(i + 1),
                          .value = value(chain_mass_range, paper_chain_masses, i),
                          .positive = true,
                          .reciprocal = true});
  }
  for (int i = 0; i <= masses; ++i)
    parameters.push_back(
        {.name = "k" + std::to_string(i + 1), .value = value(chain_spring_range, paper_chain_springs, i)});
  return parameters;
}

std::vector<int> chain_couplings(int masses, int state) {
  if (state < masses) return {masses + state};
  std::vector<int> positions;
  for (int mass = std::max(0, state - masses - 1); mass <= std::min(masses - 1, state - masses + 1); ++mass)
    positions.push_back(mass);
  return positions;
}

Symbol chain_equations(const Symbols& coefficients, const Symbols& u, Symbols& du) {
  const int masses = static_cast<int>(u.size()) / 2;
  const Symbol* const inverse_mass = coefficients.data();
  chain_slopes<0, Symbol>(masses, inverse_mass, inverse_mass + masses, u, du);
  return chain_energy<Symbol>(masses, inverse_mass, inverse_mass + masses, u);
}

}  // namespace

const Descriptor& spring_chain_descriptor() {
  static const Descriptor descriptor{
      .name = "spring_chain",
      .type = "SpringChain",
      // Its coefficients must fit a CUDA kernel's arguments, which sets the limit.
      .size = {.counts = "masses", .usual = paper_chain_size, .least = 1, .most = 2000},
      .states = [](int masses) { return numbered({"q", "p"}, masses); },
      .parameters = chain_parameters,
      .initial = [](const System& /*system*/, int /*state*/) { return spring_chain_initial; },
      .equations = chain_equations,
      .defaults = {.step = 0.2, .train_duration = 20, .evaluate_duration = 17},
      .couplings = chain_couplings,
      .has_energy = true,
      .linear = true,
      .parameter_lists = true};
  return descriptor;
}

}  // namespace neurvec::detail
