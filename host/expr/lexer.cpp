#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include <neurvec/host/expr/lexer.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// With the forms that arrive by copying from a paper. Longer spellings come first.
using Spelling = std::pair<std::string_view, std::string_view>;
// clang-format off
constexpr auto punctuation = std::to_array<Spelling>({
    {"**", "^"}, {"<=", "<="}, {">=", ">="}, {"==", "=="}, {"!=", "!="}, {"<", "<"}, {">", ">"},
    {"+", "+"}, {"-", "-"}, {"*", "*"}, {"/", "/"}, {"^", "^"}, {"(", "("}, {")", ")"}, {",", ","},
    {"\u2212", "-"}, {"\u2013", "-"}, {"\u00d7", "*"}, {"\u00b7", "*"},
    {"\u2264", "<="}, {"\u2265", ">="}, {"\u2260", "!="},
    {"\u00a0", ""}, {" ", ""}, {"\t", ""}, {"\n", ""}, {"\r", ""}});
// clang-format on

const char* advice_for(char symbol) {
  if (symbol == '=') return "Compare with ==, <= or >=";
  if (symbol == '&' || symbol == '|' || symbol == '!' || symbol == '~')
    return "Write and, or and not as words";
  if (symbol == '?') return "Write if(condition, yes, no)";
  if (symbol == '%') return "Write mod(x, period)";
  return "The operators are + - * / ^, comparisons and parentheses";
}

const Spelling* symbol_at(std::string_view rest) {
  const auto* const found = std::find_if(punctuation.begin(), punctuation.end(),
                                         [&](const auto& symbol) { return rest.starts_with(symbol.first); });
  return found != punctuation.end() ? found : nullptr;
}

std::size_t word_length(std::string_view rest) {
  std::size_t length = 0;
  for (; length < rest.size(); ++length) {
    const char letter = rest[length];
    const bool ascii = (letter >= 'a' && letter <= 'z') || (letter >= 'A' && letter <= 'Z') ||
                       letter == '_' || (length > 0 && is_digit(letter));
    if (!ascii && (static_cast<unsigned char>(letter) < 0x80 || symbol_at(rest.substr(length)) != nullptr))
      break;
  }
  return length;
}

/// A word, which may stand in brackets as a concentration does.
std::size_t name_length(std::string_view rest) {
  if (!rest.starts_with('[')) return word_length(rest);
  const std::size_t inner = word_length(rest.substr(1));
  return inner > 0 && rest.substr(1 + inner).starts_with(']') ? inner + 2 : 0;
}

}  // namespace

void Formula::fail(int column, const std::string& problem) const {
  fail_input("{}, column {} of {}: {}", place, column, in_quotes(text), problem);
}

bool is_name(std::string_view text) {
  return !text.empty() && name_length(text) == text.size();
}

std::vector<Token> tokenise(const Formula& formula) {
  if (formula.text.size() > max_expression_bytes) {
    fail_input("{} is longer than the limit of {} characters. Split it into definitions", formula.place,
               max_expression_bytes);
  }
  std::vector<Token> tokens;
  int column = 1;
  for (std::string_view rest = formula.text; !rest.empty();) {
    std::size_t length = name_length(rest);
    if (length > 0) {
      tokens.push_back({Token::Kind::name, std::string(rest.substr(0, length)), 0, column});
    } else if (const auto* const symbol = symbol_at(rest)) {
      length = symbol->first.size();
      if (!symbol->second.empty())
        tokens.push_back({Token::Kind::symbol, std::string(symbol->second), 0, column});
    } else if (is_digit(rest[0]) || rest[0] == '.') {
      double value = 0;
      const auto [end, error] = std::from_chars(rest.data(), rest.data() + rest.size(), value);
      if (error != std::errc()) formula.fail(column, "this is not a number within the range of float64");
      length = static_cast<std::size_t>(end - rest.data());
      tokens.push_back({Token::Kind::number, std::string(rest.substr(0, length)), value, column});
    } else {
      formula.fail(column, "unexpected " + in_quotes(rest.substr(0, 1)) + ". " + advice_for(rest[0]));
    }
    column += static_cast<int>(
        std::count_if(rest.begin(), rest.begin() + length, [](char byte) { return (byte & 0xc0) != 0x80; }));
    rest.remove_prefix(length);
  }
  tokens.push_back({Token::Kind::end, "", 0, column});
  return tokens;
}

}  // namespace neurvec::detail
