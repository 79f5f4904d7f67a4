// Cuts an expression into tokens.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace neurvec::detail {

inline constexpr int max_expression_bytes = 20000;

/// An expression, with its place in the configuration for messages.
struct Formula {
  std::string place;
  std::string text;

  /// Throws InputError. Columns count characters, from 1.
  [[noreturn]] void fail(int column, const std::string& problem) const;
};

struct Token {
  enum class Kind : unsigned char { number, name, symbol, end };

  Kind kind;
  /// A name, or one of + - * / ^ ( ), a comma, or a comparison.
  std::string text;
  double value;
  int column;
};

/// The last token is the end.
std::vector<Token> tokenise(const Formula& formula);

/// Whether `text` is a letter or underscore, then letters, digits and underscores. Letters of any script
/// count.
bool is_name(std::string_view text);

}  // namespace neurvec::detail
