#include <neurvec/host/fit/observables.hpp>

#include <algorithm>
#include <numbers>

#include <neurvec/host/config/names.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

void read_noise(const Field& field, Observable& observable) {
  field.allow({"formula", "noise", "distribution", "scale"});
  if (field["formula"]) observable.formula = formula_in(field["formula"]);
  if (field["noise"]) observable.noise = formula_in(field["noise"]);
  if (field["noise"].is_number()) field["noise"].number(Sign::positive);
  const int kind = field["distribution"]
                       ? field["distribution"].choice({"normal", "laplace", "lognormal", "loglaplace"})
                       : 0;
  observable.laplace = kind % 2 == 1;
  if (kind >= 2) observable.scale = Scale::log;
  read_scale(field["scale"], observable.scale);
  if (kind >= 2 && observable.scale == Scale::lin)
    field["scale"].fail_expecting("log or log10, for that distribution");
}

}  // namespace

double Observable::constant_term(double measured) const {
  return std::log((laplace ? 2 : std::sqrt(2 * std::numbers::pi)) * slope_from_scale(scale, measured));
}

Observable plain_observable(const std::string& name, const Readout& readout) {
  const auto output = std::ranges::find(readout.outputs, name, &Output::name);
  return {.name = name,
          .formula = {printable("fit.observables." + name),
                      output != readout.outputs.end() ? output->text : name}};
}

std::vector<Observable> read_observables(const Field& section, const Readout& readout) {
  std::vector<Observable> all;
  if (section.is_list()) {
    for (const Field& name : section.items()) all.push_back(plain_observable(name.text(), readout));
    return all;
  }
  for (const auto& [name, field] : section.members()) {
    if (!field) continue;
    Observable& observable = all.emplace_back(plain_observable(name, readout));
    if (field.is_text()) {
      observable.formula = formula_in(field);
    } else {
      read_noise(field, observable);
    }
  }
  return all;
}

std::vector<std::string> names_read_by(const std::vector<Observable>& observables) {
  std::vector<std::string> names;
  for (const Observable& observable : observables) {
    for (const Formula& formula : {observable.formula, observable.noise}) {
      const std::vector<Token> tokens = tokenise(formula);
      for (std::size_t i = 0; i + 1 < tokens.size(); ++i) {
        if (tokens[i].kind == Token::Kind::name && tokens[i + 1].text != "(") names.push_back(tokens[i].text);
      }
    }
  }
  return names;
}

std::vector<int> outputs_for(const Graph& graph, const std::vector<int>& roots,
                             const std::vector<bool>& known, const std::vector<bool>& moving) {
  using enum Operator;
  std::vector<bool> moves;
  std::vector<bool> savable;
  for (const Node& node : graph.nodes()) {
    const auto [first, last] = node.operands;
    const int second = last < 0 ? first : last;
    if (first < 0) {
      moves.push_back(node.op == state || (node.op == parameter && moving[node.index]));
      savable.push_back(node.op == parameter ? known[node.index] : node.op != Operator::time);
      continue;
    }
    moves.push_back(moves[first] || moves[second]);
    const bool polynomial = node.op == add || node.op == subtract || node.op == negate || node.op == multiply;
    savable.push_back(savable[first] && savable[second] && (polynomial || !moves.back()));
  }
  const std::vector<bool> needed = graph.needed_by(roots, savable);
  std::vector<int> outputs;
  for (int id = 0; id < std::ssize(needed); ++id) {
    if (needed[id] && savable[id] && moves[id]) outputs.push_back(id);
  }
  return outputs;
}

}  // namespace neurvec::detail::fitting
