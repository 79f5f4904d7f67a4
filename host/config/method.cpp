#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/method.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::vector<std::string> spectral_systems() {
  std::vector<std::string> names;
  for (const Descriptor* const descriptor : builtin_systems()) {
    if (descriptor->spectrum) names.emplace_back(descriptor->name);
  }
  return names;
}

bool is_adaptive(const Field& section, const MethodDefaults& defaults) {
  if (section["rtol"]) return true;
  const bool has_no_step = defaults.prefer_adaptive && !section["step"];
  if (!section["scheme"]) return has_no_step && !section["substeps"];
  const SchemeFacts& facts = scheme_facts[section["scheme"].choice(scheme_names())];
  return !facts.fixed || (has_no_step && facts.adaptive && defaults.fixed.step == 0);
}

double read_atol(const Field& field) {
  if (!field.is_number() || field.number() <= 0)
    field.fail_expecting("a positive number, or left out so that it follows each state's own size");
  return field.number();
}

void read_control(const Field& section, const System& system, Method& method) {
  if (!facts_of(method.scheme).adaptive) {
    fail_input(
        "{0}.rtol asks for adaptive steps, which {1} cannot take. Set {0}.scheme to auto, tsit5, dop853 or "
        "{2}",
        section.path(), name_of(method.scheme), name_of(stiff_scheme));
  }
  if (method.substeps > 1)
    fail_input("{}.substeps is for fixed steps, and these are adaptive. Remove it", section.path());
  section["rtol"].read(method.rtol, Sign::positive);
  if (method.rtol >= 1) section["rtol"].fail_expecting("a relative error below 1, such as 1e-6");
  section["max_step"].read(method.max_step, Sign::positive);
  section["max_steps"].read(method.max_steps, 1, 1000000000000);
  const Field atol = section["atol"];
  if (atol.is_number() || atol.is_text() || atol.is_list()) {
    method.atol = read_atol(atol);
    return;
  }
  for (const auto& [name, member] : atol.members()) {
    const std::optional<int> state = find_name(system.states, name);
    if (!state)
      fail_input("{}: there is no state {}. {}", atol.path(), in_quotes(name),
                 suggestion(system.states, name));
    method.state_atols.push_back({.state = *state, .name = system.states[*state], .atol = read_atol(member)});
  }
}

}  // namespace

Scheme Method::first_scheme(Precision precision) const {
  if (scheme != Scheme::automatic) return scheme;
  // In float32 the stages of Dop853 magnify rounding so much that it would hide stiffness.
  return rtol > loosest_high_order_rtol || precision == Precision::float32 ? Scheme::tsit5 : Scheme::dop853;
}

Method Method::spanning(double interval) const {
  if (adaptive()) return *this;
  const double count = std::max(1.0, std::ceil(interval / substep() * (1 - 1e-12)));
  if (!(count <= max_substeps))
    fail_input("a step of {} takes more than the limit of {} substeps of {}. Use a larger one",
               decimal(interval), max_substeps, decimal(substep()));
  return {.scheme = scheme, .step = interval, .substeps = static_cast<int>(count)};
}

Method Method::with_atols(const System& system, const std::vector<double>& sizes) const {
  Method sized = *this;
  for (int state = 0; state < system.dimension(); ++state) {
    if (sizes[state] > least_size)
      sized.state_atols.push_back(
          {.state = state, .name = system.states[state], .atol = rtol * sizes[state]});
  }
  return sized;
}

std::string Method::text() const {
  if (adaptive()) return fmt::format("{} at rtol {:.3g}", name_of(scheme), rtol);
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
  std::vector<Scheme> schemes;
  for (std::size_t i = 0; i < scheme_facts.size(); ++i) {
    if (scheme_facts[i].fixed && scheme_facts[i].spectral() == system.spectral())
      schemes.push_back(static_cast<Scheme>(i));
  }
  std::stable_sort(schemes.begin(), schemes.end(),
                   [](Scheme a, Scheme b) { return facts_of(a).order > facts_of(b).order; });
  return schemes;
}

Method read_method(const Field& section, const System& system, const MethodDefaults& defaults) {
  section.allow({"scheme", "step", "substeps", "rtol", "atol", "max_step", "max_steps"});
  const bool adaptive = is_adaptive(section, defaults);
  Method method = adaptive ? defaults.adaptive : defaults.fixed;
  section["scheme"].read(method.scheme, scheme_names());
  section["step"].read(method.step, Sign::positive);
  if (section["substeps"]) method.substeps = static_cast<int>(section["substeps"].count(1, max_substeps));
  if (system.spectral() && adaptive) {
    fail_input("{}: {} has no adaptive scheme. Give {} and a step, and no rtol", section.path(),
               system.name(), name_of(schemes_for(system).front()));
  }
  if (system.spectral() != facts_of(method.scheme).spectral()) {
    section["scheme"].fail_expecting(
        system.spectral()
            ? fmt::format("{} for {}, which is stiff", name_of(schemes_for(system).front()), system.name())
            : fmt::format("a Runge-Kutta scheme such as rk4 ({} is for {})", name_of(method.scheme),
                          listed(spectral_systems())));
  }
  if (adaptive) read_control(section, system, method);
  for (const char* const key : {"atol", "max_step", "max_steps"}) {
    if (!adaptive && section[key])
      fail_input("{} is for adaptive steps, and these are fixed. Add {}.rtol, or remove it",
                 section[key].path(), section.path());
  }
  return method;
}

void require_reachable(const Method& method, Precision precision, const std::string& section) {
  if (!method.adaptive() || method.rtol >= least_rtol(precision)) return;
  fail_input("{}.rtol is {:g}, a tolerance that {} cannot reach: its least is {:g}. {}", section, method.rtol,
             name_of(precision), least_rtol(precision),
             precision == Precision::float32 ? "Set precision to float64, or raise it" : "Raise it");
}

Json to_json(const Method& method) {
  Json section = {{"scheme", name_of(method.scheme)}};
  if (method.step > 0) section["step"] = method.step;
  if (!method.adaptive()) {
    section["substeps"] = method.substeps;
    return section;
  }
  section["rtol"] = method.rtol;
  if (method.atol > 0) section["atol"] = method.atol;
  for (const StateAtol& given : method.state_atols) section["atol"][given.name] = given.atol;
  if (method.max_step > 0) section["max_step"] = method.max_step;
  section["max_steps"] = method.max_steps;
  return section;
}

}  // namespace neurvec::detail
