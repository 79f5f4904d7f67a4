#include <neurvec/host/config/names.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

Formula formula_in(const Field& field) {
  if (!field.is_number() && !field.is_text())
    field.fail_expecting("a number, or an expression as text in quotes");
  return {printable(field.path()), field.is_number() ? fmt::format("{}", field.number()) : field.text()};
}

int parse_constant(const Field& field, Equations& equations) {
  const int node = parse(formula_in(field), equations.scope, equations.graph);
  if (equations.graph.nodes()[node].dynamic)
    field.fail_expecting("a number, or an expression of parameters that no event sets");
  return node;
}

void claim(const std::string& name, const std::string& place, std::set<std::string>& taken) {
  if (!is_name(name) || name.size() > 500) {
    fail_input(
        "{}: {} is not a name. Use up to 500 letters, digits and underscores, not starting with a digit",
        printable(place), in_quotes(name));
  }
  if (name == "t" || name == "pi" || name == "trajectory")
    fail_input("{}: the name {} is reserved. Choose another", place, in_quotes(name));
  if (!taken.insert(name).second)
    fail_input("{}: the name {} is already in use. Choose another", place, in_quotes(name));
}

std::string stem_of(const std::string& name) {
  return name.substr(0, name.find_last_not_of("0123456789") + 1);
}

std::vector<Field> match_names(const Field& section, const std::vector<std::string>& names, bool by_stem) {
  std::vector<Field> fields(names.size(), Field(nullptr, ""));
  std::vector<bool> named(names.size());
  for (const auto& [key, member] : section.members()) {
    if (const std::optional<int> exact = find_name(names, key)) {
      if (named[*exact])
        fail_input("duplicate key {}, in another letter case. Keep one of them", in_quotes(member.path()));
      named[*exact] = true;
      fields[*exact] = member;
      continue;
    }
    std::vector<std::size_t> group;
    for (std::size_t i = 0; by_stem && i < names.size(); ++i) {
      if (stem_of(names[i]) == lower_case(key)) group.push_back(i);
    }
    if (group.empty() && !member && key.starts_with('[')) continue;
    if (group.empty()) fail_input("unknown key {}. {}", in_quotes(member.path()), suggestion(names, key));
    const std::vector<Field> values = member.is_list() ? member.items() : std::vector(group.size(), member);
    if (values.size() != group.size())
      fail_input("{} has {} values, but this size needs {}", member.path(), values.size(), group.size());
    for (std::size_t i = 0; i < group.size(); ++i) {
      if (!named[group[i]]) fields[group[i]] = values[i];
    }
  }
  return fields;
}

}  // namespace neurvec::detail
