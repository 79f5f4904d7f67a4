#include <cmath>
#include <numbers>

#include <neurvec/host/system/builtin.hpp>
#include <neurvec/kernels/cpu/philox.hpp>
#include <neurvec/systems/elastic_pendulum.hpp>
#include <neurvec/systems/henon_heiles.hpp>
#include <neurvec/systems/pendulum.hpp>
#include <neurvec/systems/spring_chain.hpp>

namespace neurvec::detail {
namespace {

std::vector<std::string> numbered(const std::vector<std::string>& stems, int count) {
  std::vector<std::string> names;
  for (const std::string& stem : stems) {
    for (int i = 1; i <= count; ++i) names.push_back(stem + std::to_string(i));
  }
  return names;
}

Parameter any_number(std::string name, double value) {
  return {std::move(name), Distribution::constant(value)};
}

Parameter positive(std::string name, double value, bool reciprocal = false) {
  return {std::move(name), Distribution::constant(value), false, true, reciprocal};
}

/// The draws have a seed of their own: a run's seed must not change the system under its model.
std::vector<Parameter> chain_parameters(int masses) {
  const bool from_paper = masses == paper_chain_size;
  CpuPhilox generator({1, Stream::coefficients, masses});
  std::vector<Parameter> parameters;
  for (int i = 0; i < 2 * masses + 1; ++i) {
    const bool is_mass = i < masses;
    const double drawn = (is_mass ? chain_mass_range : chain_spring_range).draw(generator, 0, 1);
    if (is_mass) {
      parameters.push_back(
          positive("m" + std::to_string(i + 1), from_paper ? paper_chain_masses[i] : drawn, true));
    } else {
      parameters.push_back(any_number("k" + std::to_string(i - masses + 1),
                                      from_paper ? paper_chain_springs[i - masses] : drawn));
    }
  }
  return parameters;
}

}  // namespace

System make_builtin(Family family, int size) {
  const auto system = [&](std::vector<std::string> states, std::vector<Parameter> parameters) {
    return System{family, size, std::move(states), std::move(parameters), {}};
  };
  const ElasticPendulum<double> elastic;
  switch (family) {
    case Family::spring_chain:
      return system(numbered({"q", "p"}, size), chain_parameters(size));
    case Family::henon_heiles:
      return system({"qx", "qy", "px", "py"}, {any_number("lambda", HenonHeiles<double>{}.lambda)});
    case Family::elastic_pendulum:
      return system({"theta", "r", "theta_dot", "r_dot"},
                    {any_number("k", elastic.k), positive("m", elastic.m), any_number("l0", elastic.l0),
                     any_number("g", elastic.g)});
    case Family::pendulum:
      return system(numbered({"theta", "omega"}, size), {any_number("g", Pendulum<double, 1>{}.g)});
    default:
      return system(numbered({"u"}, size), {positive("length", 2 * std::numbers::pi / std::sqrt(0.085))});
  }
}

Distribution default_initial(const System& system, int state) {
  switch (system.family) {
    case Family::spring_chain:
      return spring_chain_initial;
    case Family::henon_heiles:
      return henon_heiles_initial(state);
    case Family::elastic_pendulum:
      return elastic_pendulum_initial(state, system.parameters[2].varies ? ElasticPendulum<double>{}.l0
                                                                         : system.parameters[2].value.first);
    case Family::pendulum:
      return pendulum_initial(state, system.size);
    default:
      // The paper's one start, cos(pi x / L), with noise that makes an ensemble of it.
      return Distribution::normal(std::cos(std::numbers::pi * state / system.size), 0.1);
  }
}

}  // namespace neurvec::detail
