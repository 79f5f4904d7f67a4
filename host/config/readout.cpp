#include <fmt/ranges.h>
#include <algorithm>

#include <nlohmann/json.hpp>

#include <neurvec/host/config/names.hpp>
#include <neurvec/host/config/readout.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

constexpr std::size_t max_label_bytes = 200;

/// In the order of Summary::Kind.
std::vector<std::string> summary_kinds() {
  return {"max", "min", "argmax", "argmin", "integral", "last", "count", "first_time", "mean"};
}

/// A label heads a column, and may be any line of text.
void claim_label(const std::string& label, const Field& field, std::set<std::string>& taken) {
  const bool has_control = std::any_of(label.begin(), label.end(), [](unsigned char c) { return c < ' '; });
  if (trimmed(label).empty() || label.size() > max_label_bytes || has_control) {
    fail_input(
        R"({}: {} cannot head a column. Label it with one line of up to {} bytes, as in {{"label": ...}})",
        printable(field.path()), in_quotes(label), max_label_bytes);
  }
  if (!taken.insert(label).second) {
    fail_input("{}: another column of the same file is called {}. Choose another label",
               printable(field.path()), in_quotes(label));
  }
}

std::vector<Output> read_outputs(const Field& section, Equations& equations) {
  std::vector<std::pair<std::string, Field>> fields;
  const auto add = [&](const Field& item) {
    if (item.is_text()) fields.emplace_back(trimmed(item.text()), item);
    if (item.is_number() || item.is_list() || !item)
      item.fail_expecting(R"(a list of expressions, or {"label": "expression"})");
    if (item.is_text()) return;
    for (const auto& member : item.members()) fields.push_back(member);
  };
  for (const Field& item : section.is_list() ? section.items() : std::vector{section}) add(item);
  if (fields.empty() || fields.size() > max_outputs)
    section.fail_expecting(
        fmt::format("from 1 to the limit of {} expressions, or left out to save the states", max_outputs));
  std::vector<Output> outputs;
  std::set<std::string> taken = {"trajectory", "t"};
  for (const auto& [label, field] : fields) {
    const Formula formula = formula_in(field);
    outputs.push_back(
        {.name = label, .text = formula.text, .node = parse(formula, equations.scope, equations.graph)});
    claim_label(label, field, taken);
  }
  return outputs;
}

int event_named(const Field& field, const std::vector<Event>& events) {
  std::vector<std::string> names;
  for (const Event& event : events) {
    if (event.name.empty()) continue;
    if (event.name == field.text()) return static_cast<int>(&event - events.data());
    names.push_back(event.name);
  }
  fail_input("{}: no event has the name {}. {}", printable(field.path()), in_quotes(field.text()),
             names.empty() ? R"(Give one of system.events a "name")" : suggestion(names, field.text()));
}

std::optional<Summary::Bound> read_bound(const Field& field, Equations& equations) {
  if (!field) return std::nullopt;
  return Summary::Bound{.text = formula_in(field).text, .node = parse_constant(field, equations)};
}

/// Of a window that is given in numbers.
void check_window(const Summary& summary, const Field& field, const Graph& graph, bool backward) {
  if (!summary.from || !summary.to) return;
  const Node& from = graph.nodes()[summary.from->node];
  const Node& to = graph.nodes()[summary.to->node];
  if (from.op == Operator::constant && to.op == Operator::constant &&
      !(backward ? to.value < from.value : from.value < to.value))
    fail_input(R"({}: its window is empty. "from" must come before "to", as time runs)",
               printable(field.path()));
}

Summary read_summary(const std::string& name, const Field& field, Equations& equations) {
  const std::vector<std::string> kinds = summary_kinds();
  const std::string expected =
      fmt::format(R"(such as {{"max": "x"}}, with one of {})", fmt::join(kinds, ", "));
  if (!field || field.is_text() || field.is_number() || field.is_list()) field.fail_expecting(expected);
  std::vector<std::string> keys = kinds;
  keys.insert(keys.end(), {"from", "to"});
  std::vector<std::pair<std::string, Field>> members = field.allow(keys).members();
  std::erase_if(members, [&](const auto& member) { return !find_name(kinds, member.first); });
  if (members.size() != 1) field.fail_expecting(expected);
  const auto& [kind, subject] = members.front();
  Summary summary{.name = name,
                  .kind = static_cast<Summary::Kind>(find_name(kinds, kind).value_or(0)),
                  .text = formula_in(subject).text,
                  .subject = 0};
  summary.subject = summary.of_event() ? event_named(subject, equations.events)
                                       : parse(formula_in(subject), equations.scope, equations.graph);
  summary.from = read_bound(field["from"], equations);
  summary.to = read_bound(field["to"], equations);
  return summary;
}

}  // namespace

Readout read_readout(const Field& simulate, System& system, bool backward) {
  std::vector<std::pair<std::string, Field>> summaries = simulate["summaries"].members();
  Readout readout;
  if (!simulate["outputs"] && summaries.empty()) return readout;
  if (system.spectral()) {
    fail_input("{} has no fused kernel to work out simulate.outputs or simulate.summaries in. Remove them",
               system.name());
  }
  Equations& equations = system.equations;
  if (system.builtin())
    equations.scope = make_scope(equations.graph, system.states, system.parameter_names());
  if (simulate["outputs"]) readout.outputs = read_outputs(simulate["outputs"], equations);
  if (summaries.size() > max_summaries)
    fail_input("simulate.summaries has more than the limit of {} entries", max_summaries);
  std::sort(summaries.begin(), summaries.end(),
            [](const auto& a, const auto& b) { return alphabetically(a.first, b.first); });
  const std::vector<std::string> varying = system.varying_names();
  std::set<std::string> taken(varying.begin(), varying.end());
  taken.insert("trajectory");
  for (const auto& [name, field] : summaries) {
    claim_label(name, field, taken);
    readout.summaries.push_back(read_summary(name, field, equations));
    check_window(readout.summaries.back(), field, equations.graph, backward);
  }
  return readout;
}

void add_readout(const Readout& readout, Json& simulate) {
  for (const Output& output : readout.outputs)
    simulate["outputs"].push_back(output.name == output.text ? Json(output.text)
                                                             : Json{{output.name, output.text}});
  for (const Summary& summary : readout.summaries) {
    Json& entry = simulate["summaries"][summary.name];
    entry[summary_kinds()[static_cast<int>(summary.kind)]] = summary.text;
    if (summary.from) entry["from"] = summary.from->text;
    if (summary.to) entry["to"] = summary.to->text;
  }
}

}  // namespace neurvec::detail
