// The systems and schemes against SciPy and NumPy.
#include <nlohmann/json.hpp>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

Values end_states(const Dynamics& dynamics, const Method& method, double duration, const Values& inputs,
                  Precision precision = Precision::float64) {
  const Trace result = trace(dynamics, {method}, precision, make_timeline(0, duration, method.step), inputs);
  return {result.last().data, result.last().data + inputs.size()};
}

}  // namespace

TEST_CASE("every system follows SciPy's trajectories, derivatives and energies", "[reference]") {
  const Json references = read_json(data_path("trajectories.json"));
  REQUIRE(references.size() == 7);
  for (const auto& item : references.items()) {
    INFO(item.key());
    const Json& reference = item.value();
    const auto by_state = [](const Json& rows) { return transposed(flattened(rows), std::ssize(rows)); };
    const Dynamics dynamics(tested_device(), read_config({{"system", reference["system"]}}).system);
    const Values initial = by_state(reference["initial"]);
    const bool stiff = dynamics.system().spectral();
    const Method accurate = stiff ? Method{Scheme::etdrk4, 0.02} : Method{Scheme::rk4, 0.001};
    // On the emulator's GEMMs, only the first time.
    for (std::size_t i = 0; i < (stiff && &tested_device() != &cpu_device() ? 1 : reference["times"].size());
         ++i) {
      CHECK(max_difference(end_states(dynamics, accurate, reference["times"][i].get<double>(), initial),
                           by_state(reference["states"][i])) < (stiff ? 2e-5 : 2e-8));
    }
    // One step adds the derivative: exactly for Euler, and to first order for a tiny step of ETDRK4.
    const double h = stiff ? 1e-8 : 1;
    Values slopes = end_states(dynamics, {stiff ? Scheme::etdrk4 : Scheme::euler, h}, h, initial);
    for (std::size_t i = 0; i < slopes.size(); ++i) slopes[i] = (slopes[i] - initial[i]) / h;
    CHECK(max_difference(slopes, by_state(reference["derivative"])) < (stiff ? 1e-3 : 1e-13));
    if (!stiff) CHECK(max_difference(dynamics.energies(initial), flattened(reference["energy"])) < 1e-12);
  }
}

TEST_CASE("one step of each of the paper's schemes is NumPy's, at either precision", "[reference]") {
  const Json references = read_json(data_path("steps.json"));
  int checked = 0;
  for (const auto& item : references.items()) {
    const Dynamics dynamics(tested_device(), read_config({{"system", {{"name", item.key()}}}}).system);
    const auto step = item.value()["step"].get<double>();
    for (const Scheme scheme : schemes_for(dynamics.system())) {
      const std::string name(name_of(scheme));
      if (!item.value().contains(name)) continue;
      INFO(name);
      const Values initial = flattened(item.value()["initial"]);
      CHECK(max_difference(end_states(dynamics, {scheme, step}, step, initial),
                           flattened(item.value()[name])) < 1e-12);
      CHECK(max_difference(end_states(dynamics, {scheme, step}, step, initial, Precision::float32),
                           flattened(item.value()[name])) < 5e-6);
      ++checked;
    }
  }
  CHECK(checked == 5);
}

}  // namespace neurvec::detail
