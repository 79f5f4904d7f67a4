#include <algorithm>

#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/problem/system.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

void compare_equations(const System& trained, const System& used, std::vector<std::string>& found) {
  const std::vector<std::string> before = trained.equations.graph.fingerprints(trained.parameter_names());
  const std::vector<std::string> now = used.equations.graph.fingerprints(used.parameter_names());
  for (int state = 0; state < used.dimension(); ++state) {
    if (before[trained.equations.derivatives[state]] != now[used.equations.derivatives[state]]) {
      found.push_back(fmt::format("another equation for {} ({}, with its definitions)", used.states[state],
                                  in_quotes(trained.equations.derivative_texts[state])));
    }
  }
  if (found.empty() && trained.equations.use_time != used.equations.use_time)
    found.emplace_back("another use of t in the invariant");
}

void compare_parameter(const Parameter& trained, const Parameter& used, std::vector<std::string>& found) {
  const auto text = [](const Parameter& parameter) {
    if (!parameter.formula.empty()) return std::string("a formula");
    return parameter.varies ? "varying" : fmt::format("{}", parameter.value.first);
  };
  if (text(trained) != text(used))
    found.push_back(fmt::format("parameter {} = {} (not {})", trained.name, text(trained), text(used)));
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): the quantities may be the names
void add_derivatives(std::vector<std::string>& names, std::vector<std::string> quantities,
                     const Sensitivities& wanted) {
  for (const Direction& direction : wanted.directions) {
    for (const std::string& quantity : quantities)
      names.push_back(fmt::format("d({})/d({})", quantity, direction.name));
  }
}

}  // namespace

std::string System::name() const {
  return std::string(descriptor->name);
}

bool System::spectral() const {
  return descriptor->spectrum.has_value();
}

bool System::has_energy() const {
  return descriptor->has_energy || equations.invariant.has_value();
}

std::vector<int> System::varying() const {
  std::vector<int> positions;
  for (int i = 0; i < std::ssize(parameters); ++i) {
    if (parameters[i].varies) positions.push_back(i);
  }
  const auto group = [&](int i) {
    return parameters[i].name == row_name ? 2 : static_cast<int>(parameters[i].hidden);
  };
  std::sort(positions.begin(), positions.end(), [&](int a, int b) {
    return group(a) != group(b) ? group(a) < group(b)
                                : alphabetically(parameters[a].name, parameters[b].name);
  });
  return positions;
}

std::vector<std::string> System::parameter_names() const {
  std::vector<std::string> names;
  names.reserve(parameters.size());
  for (const Parameter& parameter : parameters) names.push_back(parameter.name);
  return names;
}

std::vector<std::string> System::varying_names() const {
  std::vector<std::string> names;
  for (const int position : varying()) {
    if (!parameters[position].hidden) names.push_back(parameters[position].name);
  }
  return names;
}

std::vector<std::string> System::input_names() const {
  std::vector<std::string> names = states;
  for (const int position : varying()) names.push_back(parameters[position].name);
  if (equations.use_time) names.emplace_back("t");
  return names;
}

int System::output_directions() const {
  if (sensitivities) return sensitivities->reverse ? 0 : static_cast<int>(sensitivities->directions.size());
  return tangents && tangents->reported ? tangent_count() : 0;
}

int System::summaries() const {
  const auto own = static_cast<int>(readout.summaries.size());
  if (!sensitivities) return own * (1 + output_directions());
  return own + (sensitivities->cotangents ? 1 : own) * static_cast<int>(sensitivities->directions.size());
}

std::vector<std::string> System::output_names() const {
  std::vector<std::string> names;
  names.reserve(outputs());
  for (const Output& output : readout.outputs) names.push_back(output.name);
  if (names.empty()) names = states;
  if (sensitivities && !sensitivities->reverse) add_derivatives(names, names, *sensitivities);
  return names;
}

std::vector<std::string> System::summary_names() const {
  std::vector<std::string> names;
  names.reserve(summaries());
  for (const Summary& summary : readout.summaries) names.push_back(summary.name);
  if (sensitivities)
    add_derivatives(names, sensitivities->cotangents ? std::vector<std::string>{"weighted sum"} : names,
                    *sensitivities);
  return names;
}

std::vector<double> System::coefficients() const {
  std::vector<double> values;
  values.reserve(parameters.size() + 1);
  for (const Parameter& parameter : parameters)
    values.push_back(parameter.reciprocal ? 1 / parameter.value.first : parameter.value.first);
  if (values.empty()) values.push_back(0);  // a struct cannot be empty
  return values;
}

Formulas System::definitions() const {
  Formulas formulas;
  for (const auto& [name, text] : equations.definition_texts)
    formulas.emplace(name, Formula{printable("system.definitions." + name), text});
  return formulas;
}

Formulas System::parameter_formulas() const {
  Formulas formulas;
  for (const Parameter& parameter : parameters) {
    if (!parameter.formula.empty())
      formulas.emplace(parameter.name,
                       Formula{printable("system.parameters." + parameter.name), parameter.formula});
  }
  return formulas;
}

void System::vary(int parameter) {
  if (!parameters[parameter].formula.empty()) {
    fail_input("system.parameters.{} is a formula, so it cannot vary by itself. Give it a distribution",
               parameters[parameter].name);
  }
  if (spectral()) {
    fail_input(
        "{0}'s {1} cannot vary by trajectory, because it shapes the scheme's operators. Run each {1} apart",
        name(), parameters[parameter].name);
  }
  parameters[parameter].varies = true;
}

int System::row_parameter() {
  const auto position = std::ranges::find(parameters, row_name, &Parameter::name) - parameters.begin();
  if (position == std::ssize(parameters))
    parameters.push_back({.name = std::string(row_name),
                          .value = {.kind = Distribution::Kind::index},
                          .varies = true,
                          .hidden = true});
  return static_cast<int>(position);
}

Index System::data_rows() const {
  Index rows = records ? records->subjects() : 0;
  for (const auto& [place, data] : equations.graph.rows()) {
    if (data.rows > 1 && data.rows != rows && (rows > 1 || records)) {
      fail_input("a table has {} rows, and {} {}. Give each a row for every trajectory", data.rows,
                 records ? "the subjects of the records are" : "another has", rows);
    }
    rows = std::max(rows, data.rows);
  }
  return rows;
}

std::string System::beyond_correctors() const {
  if (records) return "dosing records";
  if (!equations.graph.rows().empty()) return "a table with a row for each trajectory";
  if (settles || equilibration) return "a steady state";
  if (logging) return "a log of events";
  const auto counts_in_window = [](const Summary& summary) {
    return summary.of_event() && summary.has_window();
  };
  return std::ranges::any_of(readout.summaries, counts_in_window) ? "a summary of events within a window"
                                                                  : "";
}

std::vector<std::string> differences(const System& trained, const System& used) {
  if (trained.descriptor != used.descriptor)
    return {fmt::format("the system {} (not {})", trained.name(), used.name())};
  if (trained.size != used.size) return {fmt::format("size {} (not {})", trained.size, used.size)};
  if (trained.states != used.states)
    return {fmt::format("the states {} (not {})", listed(trained.states), listed(used.states))};
  std::vector<std::string> found;
  if (!used.builtin()) compare_equations(trained, used, found);
  const std::vector<std::string> names = used.parameter_names();
  for (const Parameter& parameter : trained.parameters) {
    const auto place = std::find(names.begin(), names.end(), parameter.name);
    if (place != names.end()) compare_parameter(parameter, used.parameters[place - names.begin()], found);
  }
  if (found.empty() && trained.varying_names() != used.varying_names()) {
    found.push_back(fmt::format("the varying parameters {} (not {})", listed(trained.varying_names()),
                                listed(used.varying_names())));
  }
  return found;
}

}  // namespace neurvec::detail
