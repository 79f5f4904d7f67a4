#include <cmath>
#include <nlohmann/json.hpp>
#include <set>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/config/grids.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
Field::operator bool() const {
  return value_ != nullptr && !value_->is_null();
}
bool Field::is_number() const {
  return *this && value_->is_number();
}
bool Field::is_text() const {
  return *this && value_->is_string();
}
bool Field::is_list() const {
  return *this && value_->is_array();
}

void Field::fail_expecting(const std::string& expected) const {
  const std::string place = path_.empty() ? "the document" : printable(path_);
  if (!*this) fail_input("{} is missing. It must be {}", place, expected);
  fail_input("{} must be {}, not {}", place, expected,
             printable(value_->dump(-1, ' ', false, Json::error_handler_t::replace), 60));
}

const Field& Field::allow(const std::vector<std::string>& keys) const {
  std::set<int> seen;
  for (const auto& [key, member] : members()) {
    const std::optional<int> known = find_name(keys, key);
    if (!known) fail_input("unknown key {}. {}", in_quotes(member.path()), suggestion(keys, key));
    if (!seen.insert(*known).second)
      fail_input("duplicate key {}, in another letter case. Keep one of them", in_quotes(member.path()));
  }
  return *this;
}

Field Field::operator[](const std::string& key) const {
  for (const auto& [name, member] : members()) {
    if (lower_case(name) == key) return member;
  }
  return child(key, nullptr);
}

std::vector<std::pair<std::string, Field>> Field::members() const {
  std::vector<std::pair<std::string, Field>> found;
  if (!*this) return found;
  if (!value_->is_object()) fail_expecting("an object in braces");
  for (auto item = value_->begin(); item != value_->end(); ++item)
    found.emplace_back(item.key(), child(item.key(), &*item));
  return found;
}

std::vector<Field> Field::items() const {
  if (!is_list()) fail_expecting("a list in square brackets");
  std::vector<Field> found;
  for (const Json& item : *value_) found.emplace_back(&item, fmt::format("{}[{}]", path_, found.size()));
  return found;
}

std::vector<double> Field::numbers() const {
  if (!is_list()) fail_expecting("a list of numbers in square brackets");
  std::vector<double> found;
  for (const Json& item : *value_)
    found.push_back(item.is_number() ? item.get<double>() : items()[found.size()].number());
  return found;
}

double Field::number(Sign sign) const {
  if (!is_number()) fail_expecting("a number");
  const auto value = value_->get<double>();
  if (sign == Sign::positive && value <= 0) fail_expecting("a positive number");
  if (sign == Sign::not_negative && value < 0) fail_expecting("0 or more");
  return value;
}

double Field::number_or_infinity() const {
  if (is_number()) return number();
  const std::optional<int> which =
      is_text() ? find_name({"infinity", "-infinity", "inf", "-inf"}, trimmed(text())) : std::nullopt;
  if (!which) fail_expecting(R"(a number, or "infinity")");
  return *which % 2 == 0 ? infinity : -infinity;
}

Json number_to_json(double value) {
  return std::isinf(value) ? Json(value > 0 ? "infinity" : "-infinity") : Json(value);
}

Index Field::count(Index least, Index most) const {
  if (!is_number() || number() != std::floor(number()) || number() < static_cast<double>(least) ||
      number() > static_cast<double>(most)) {
    fail_expecting(fmt::format("a whole number from {} to the limit of {}", least, most));
  }
  return static_cast<Index>(number());
}

unsigned long long Field::bits() const {
  return *this && value_->is_number_unsigned() ? value_->get<unsigned long long>()
                                               : static_cast<unsigned long long>(count(0, Index{1} << 53));
}

bool Field::flag() const {
  if (!*this || !value_->is_boolean()) fail_expecting("true or false");
  return value_->get<bool>();
}

std::string Field::text() const {
  if (!is_text()) fail_expecting("text in quotes");
  return value_->get<std::string>();
}

int Field::choice(const std::vector<std::string>& names) const {
  if (!is_text()) fail_expecting("one of " + listed(names));
  const std::optional<int> found = find_name(names, trimmed(text()));
  if (!found) fail_input("{}: unknown name {}. {}", path_, in_quotes(text()), suggestion(names, text()));
  return *found;
}

}  // namespace neurvec::detail
