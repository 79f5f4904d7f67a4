#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/systems/elastic_pendulum.hpp>

namespace neurvec::detail {
namespace {

std::vector<Parameter> elastic_parameters(int /*size*/) {
  const ElasticPendulum<double> usual;
  return {{.name = "k", .value = Distribution::constant(usual.k)},
          {.name = "m", .value = Distribution::constant(usual.m), .positive = true},
          {.name = "l0", .value = Distribution::constant(usual.l0)},
          {.name = "g", .value = Distribution::constant(usual.g)}};
}

Distribution elastic_start(const System& system, int state) {
  const Parameter& rest_length = system.parameters[2];
  return elastic_pendulum_initial(
      state, rest_length.varies ? ElasticPendulum<double>{}.l0 : rest_length.value.first);
}

}  // namespace

const Descriptor& elastic_pendulum_descriptor() {
  static const Descriptor descriptor{
      .name = "elastic_pendulum",
      .type = "ElasticPendulum",
      .states = [](int /*size*/) { return std::vector<std::string>{"theta", "r", "theta_dot", "r_dot"}; },
      .parameters = elastic_parameters,
      .initial = elastic_start,
      .equations = equations_of<ElasticPendulum>,
      .defaults = {.step = 0.1, .train_duration = 50, .evaluate_duration = 8.5},
      .has_energy = true};
  return descriptor;
}

}  // namespace neurvec::detail
