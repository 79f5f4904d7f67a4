#include <nlohmann/json.hpp>

#include <neurvec/host/config/corrector_section.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

constexpr Index max_network_parameters = 200000000;

std::vector<std::string> activation_names() {
  return {"rational", "relu", "tanh", "identity"};
}
std::vector<std::string> skip_names() {
  return {"none", "state", "stages", "banded"};
}
std::vector<std::string> base_names() {
  return {"auto", "none", "grid"};
}

void check_corrector(const Field& section, const System& system, const CorrectorSettings& corrector) {
  if (corrector.span == Span::run) {
    if (corrector.hidden.size() > 1 || (!corrector.hidden.empty() && corrector.hidden[0] > max_run_width))
      section["hidden"].fail_expecting(fmt::format(
          "one layer of up to {} units when the span is run, or left out so that training chooses",
          max_run_width));
    if (corrector.activation != Activation::rational)
      section["activation"].fail_expecting("rational when the span is run");
    if (system.spectral())
      section["span"].fail_expecting(fmt::format("step for {}, which has no adaptive scheme", system.name()));
    return;
  }
  if (section["base"]) fail_input("corrector.base is for the span run. Set corrector.span, or remove it");
  if (corrector.reach > 0 && corrector.skip != Skip::banded)
    fail_input("corrector.reach is for a banded skip. Set corrector.skip to banded, or remove it");
  if (corrector.gate && corrector.skip == Skip::banded)
    fail_input("corrector.gate cannot be combined with a banded skip. Remove one of them");
  if (corrector.align && !system.descriptor->translation_invariant)
    fail_input("corrector.align is for a periodic grid, such as kuramoto_sivashinsky's. Remove it");
}

}  // namespace

Shape shape_of(const CorrectorSettings& corrector, const System& system, Scheme scheme) {
  const int inputs = system.inputs();
  const int stage_features =
      corrector.skip == Skip::stages ? facts_of(scheme).stages * system.dimension() : 0;
  Shape shape{
      .inputs = inputs,
      .hidden = corrector.hidden,
      .outputs = system.dimension(),
      .skip = corrector.skip == Skip::none || corrector.skip == Skip::banded ? 0 : inputs + stage_features,
      .activation = corrector.activation};
  if (shape.hidden.empty() && corrector.skip == Skip::none)
    fail_input(
        "corrector: with no hidden layer and no skip there is nothing to train. Set corrector.skip to state "
        "or stages");
  if (shape.parameter_count() > max_network_parameters) {
    fail_input("corrector: the network has {} parameters, more than the limit of {}. Use narrower layers",
               shape.parameter_count(), max_network_parameters);
  }
  return shape;
}

CorrectorSettings read_corrector(const Field& section, const System& system, CorrectorSettings defaults) {
  section.allow({"hidden", "activation", "skip", "gate", "reach", "align", "span", "base"});
  section["span"].read(defaults.span, {"step", "run"});
  section["skip"].read(defaults.skip, skip_names());
  if (defaults.span == Span::run || defaults.skip == Skip::banded) defaults.hidden.clear();
  if (const Field hidden = section["hidden"]) {
    defaults.hidden.clear();
    for (const Field& width : hidden.is_number() ? std::vector{hidden} : hidden.items())
      defaults.hidden.push_back(static_cast<int>(width.count(1, 65536)));
    if (defaults.hidden.size() > 64) fail_input("{} has more than the limit of 64 layers", hidden.path());
  }
  section["activation"].read(defaults.activation, activation_names());
  section["gate"].read(defaults.gate);
  section["reach"].read(defaults.reach, 1, 1000);
  section["align"].read(defaults.align);
  defaults.align_given = static_cast<bool>(section["align"]);
  section["base"].read(defaults.base, base_names());
  check_corrector(section, system, defaults);
  return defaults;
}

Json to_json(const CorrectorSettings& corrector) {
  if (corrector.span == Span::run) {
    return {{"span", "run"},
            {"hidden", corrector.hidden},
            {"base", base_names()[static_cast<int>(corrector.base)]}};
  }
  Json section = {{"hidden", corrector.hidden},
                  {"activation", activation_names()[static_cast<int>(corrector.activation)]},
                  {"skip", skip_names()[static_cast<int>(corrector.skip)]},
                  {"gate", corrector.gate}};
  if (corrector.reach > 0) section["reach"] = corrector.reach;
  if (corrector.align || corrector.align_given) section["align"] = corrector.align;
  return section;
}

}  // namespace neurvec::detail
