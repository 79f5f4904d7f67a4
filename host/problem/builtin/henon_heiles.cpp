#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/systems/henon_heiles.hpp>

namespace neurvec::detail {
namespace {

std::vector<Parameter> henon_heiles_parameters(int /*size*/) {
  return {{.name = "lambda", .value = Distribution::constant(HenonHeiles<double>{}.lambda)}};
}

}  // namespace

const Descriptor& henon_heiles_descriptor() {
  static const Descriptor descriptor{
      .name = "henon_heiles",
      .type = "HenonHeiles",
      .states = [](int /*size*/) { return std::vector<std::string>{"qx", "qy", "px", "py"}; },
      .parameters = henon_heiles_parameters,
      .initial = [](const System& /*system*/, int state) { return henon_heiles_initial(state); },
      .equations = equations_of<HenonHeiles>,
      .defaults = {.step = 0.5, .train_duration = 50, .evaluate_duration = 42.5},
      .has_energy = true,
      .energy_window = EnergyWindow{.lowest = henon_heiles_lowest_energy,
                                    .highest = henon_heiles_highest_energy,
                                    .text = "from 1/12 to 1/6"}};
  return descriptor;
}

}  // namespace neurvec::detail
