#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/systems/pendulum.hpp>

namespace neurvec::detail {
namespace {

std::vector<Parameter> pendulum_parameters(int /*links*/) {
  return {{.name = "g", .value = Distribution::constant(Pendulum<double, 1>{}.g)}};
}

Symbol pendulum_equations(const Symbols& coefficients, const Symbols& u, Symbols& du) {
  const int links = static_cast<int>(u.size()) / 2;
  PendulumRods<Symbols> rods{
      .tension = Symbols(links), .coupling = Symbols(links), .bend_sine = Symbols(links)};
  pendulum_slopes<0, Symbol>(links, coefficients[0], u, du, rods);
  return pendulum_energy<Symbol>(links, coefficients[0], u);
}

}  // namespace

const Descriptor& pendulum_descriptor() {
  static const Descriptor descriptor{
      .name = "pendulum",
      .type = "Pendulum",
      .size = {.counts = "links", .usual = 2, .least = 1, .most = 256},
      .states = [](int links) { return numbered({"theta", "omega"}, links); },
      .parameters = pendulum_parameters,
      .initial = [](const System& system, int state) { return pendulum_initial(state, system.size); },
      .equations = pendulum_equations,
      .defaults = {.step = 0.1, .train_duration = 10, .evaluate_duration = 8.5},
      .array_words_per_size = Pendulum<double, 1>::array_words,
      .has_energy = true};
  return descriptor;
}

}  // namespace neurvec::detail
