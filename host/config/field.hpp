// Reads one value of a JSON document, and names its place when it is wrong.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <neurvec/host/files/json.hpp>
#include <neurvec/kernels/sampling.hpp>

namespace neurvec::detail {

enum class Sign : unsigned char { any, not_negative, positive };

/// A value that may be absent; null counts as absent. Every reader throws InputError for a wrong or absent
/// one.
class Field {
 public:
  Field(const Json* value, std::string path) : value_(value), path_(std::move(path)) {}

  explicit operator bool() const;
  const std::string& path() const { return path_; }
  bool is_number() const;
  bool is_text() const;
  bool is_list() const;

  /// Checks that the value, if present, is an object with no other keys than these, in any letter case.
  const Field& allow(const std::vector<std::string>& keys) const;
  Field operator[](const std::string& key) const;
  /// Of an object whose keys are the user's own; none if it is absent.
  std::vector<std::pair<std::string, Field>> members() const;
  std::vector<Field> items() const;
  std::vector<double> numbers() const;
  /// It must be present.
  const Json& json() const { return *value_; }

  double number(Sign sign = Sign::any) const;
  /// A whole number, which may be written as 1e5.
  Index count(Index least, Index most) const;
  unsigned long long bits() const;
  bool flag() const;
  std::string text() const;
  /// The position of the text among `names`, in any letter case.
  int choice(const std::vector<std::string>& names) const;
  /// A number, or the text "infinity" or "-infinity".
  double number_or_infinity() const;

  /// Each leaves `value` alone if the field is absent.
  void read(double& value, Sign sign) const { value = *this ? number(sign) : value; }
  void read(Index& value, Index least, Index most) const { value = *this ? count(least, most) : value; }
  void read(bool& value) const { value = *this ? flag() : value; }
  template <class Enum>
  void read(Enum& value, const std::vector<std::string>& names) const {
    value = *this ? static_cast<Enum>(choice(names)) : value;
  }

  [[noreturn]] void fail_expecting(const std::string& expected) const;

 private:
  Field child(const std::string& key, const Json* value) const {
    return {value, path_.empty() ? key : path_ + "." + key};
  }

  const Json* value_;
  std::string path_;
};

/// As `number_or_infinity` reads it.
Json number_to_json(double value);

}  // namespace neurvec::detail
