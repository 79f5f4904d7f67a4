// Small helpers for names and messages.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace neurvec::detail {

/// Empty if the variable is not set.
std::string environment(const std::string& name);

inline bool is_digit(char letter) {
  return letter >= '0' && letter <= '9';
}

/// Changes ASCII letters only.
std::string lower_case(std::string_view text);

constexpr std::string_view trimmed(std::string_view text) {
  const auto is_blank = [](char letter) {
    return letter == ' ' || letter == '\t' || letter == '\r' || letter == '\n';
  };
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

std::vector<std::string> split(std::string_view text, char separator);

/// A user's text as it can safely stand in a message: control characters escaped, and cut short if long.
std::string printable(std::string_view text, std::size_t limit = 200);
/// The same, in quotes.
std::string in_quotes(std::string_view text);

/// The names with commas between them; a list of more than `most` is cut short.
std::string listed(const std::vector<std::string>& names, std::size_t most = 14);

/// The position of `name`; failing that, of the only name that differs from it just in letter case.
std::optional<int> find_name(const std::vector<std::string>& names, std::string_view name);

/// Whether `a` comes before `b`, by their letters first and then by their case.
bool alphabetically(const std::string& a, const std::string& b);

/// Whether one could be a slip of the keys for the other.
bool nearly_same(std::string_view a, std::string_view b);

/// A sentence that offers the nearest of `names`, or else lists them.
std::string suggestion(const std::vector<std::string>& names, std::string_view name);

/// The shortest decimal form of a time or step, without the noise of 3 * 0.1.
std::string decimal(double value);

/// "3 ms", "12.5 s" or "4.2 min".
std::string duration_text(double seconds);

/// 32 hexadecimal digits that detect accidental change. It is no defence against a forger.
std::string digest(std::string_view bytes);

}  // namespace neurvec::detail
