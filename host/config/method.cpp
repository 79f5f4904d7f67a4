#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/method.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

Method Method::spanning(double interval) const {
  const double count = std::max(1.0, std::ceil(interval / substep() * (1 - 1e-12)));
  if (!(count <= max_substeps))
    fail_input("a step of {} takes more than the limit of {} substeps of {}. Use a larger one",
               decimal(interval), max_substeps, decimal(substep()));
  return {scheme, interval, static_cast<int>(count)};
}

std::string Method::text() const {
  return fmt::format("{} at step {:.6g}{}", name_of(scheme), step,
                     substeps > 1 ? fmt::format(" in {} substeps", substeps) : "");
}

std::vector<std::string> scheme_names() {
  std::vector<std::string> names;
  names.reserve(scheme_facts.size());
  for (const SchemeFacts& facts : scheme_facts) names.emplace_back(facts.name);
  return names;
}

std::vector<Scheme> schemes_for(const System& system) {
  if (system.family == Family::kuramoto_sivashinsky) return {Scheme::etdrk4};
  return {Scheme::dop853, Scheme::tsit5, Scheme::rk4, Scheme::rk3, Scheme::improved_euler, Scheme::euler};
}

Method read_method(const Field& section, const System& system, Method defaults) {
  section.allow({"scheme", "step", "substeps"});
  section["scheme"].read(defaults.scheme, scheme_names());
  section["step"].read(defaults.step, Sign::positive);
  if (section["substeps"]) defaults.substeps = static_cast<int>(section["substeps"].count(1, max_substeps));
  const bool stiff = system.family == Family::kuramoto_sivashinsky;
  if (stiff != (defaults.scheme == Scheme::etdrk4)) {
    section["scheme"].fail_expecting(
        stiff ? "etdrk4 for kuramoto_sivashinsky, which is stiff"
              : "a Runge-Kutta scheme such as rk4 (etdrk4 is for kuramoto_sivashinsky)");
  }
  return defaults;
}

Json to_json(const Method& method) {
  Json section = {{"scheme", name_of(method.scheme)}};
  if (method.step > 0) section["step"] = method.step;
  section["substeps"] = method.substeps;
  return section;
}

}  // namespace neurvec::detail
