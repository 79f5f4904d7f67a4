#include <neurvec/host/config/names.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

Formula formula_in(const Field& field) {
  if (!field.is_number() && !field.is_text())
    field.fail_expecting("a number, or an expression as text in quotes");
  return {printable(field.path()), field.is_number() ? fmt::format("{}", field.number()) : field.text()};
}

void claim(const std::string& name, const std::string& place, std::set<std::string>& taken) {
  if (!is_name(name) || name.size() > 100) {
    fail_input(
        "{}: {} is not a name. Use up to 100 letters, digits and underscores, not starting with a digit",
        printable(place), in_quotes(name));
  }
  if (name == "t" || name == "pi" || name == "trajectory")
    fail_input("{}: the name {} is reserved. Choose another", place, in_quotes(name));
  if (!taken.insert(name).second)
    fail_input("{}: the name {} is already in use. Choose another", place, in_quotes(name));
}

}  // namespace neurvec::detail
