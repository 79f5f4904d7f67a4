#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <optional>
#include <set>

#include <neurvec/host/expr/parser.hpp>
#include <neurvec/host/expr/removable.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// expression = all {"or" all};  all = negated {"and" negated};  negated = "not" negated | sum {compare sum};
/// sum = product {("+" | "-") product};  product = signed {("*" | "/") signed};
/// signed = ("+" | "-") signed | atom ["^" signed];  atom = number | name | name "(" expressions ")" |
/// "(" expression ")".
class Parser {
 public:
  Parser(const Formula& formula, const Scope& scope, Graph& graph)
      : formula_(formula), scope_(scope), graph_(graph), tokens_(tokenise(formula)) {}

  int whole() {
    const int node = expression();
    if (peek().kind != Token::Kind::end) fail_after_value("the end");
    return node;
  }

 private:
  const Token& peek() const { return tokens_[next_]; }

  bool accept(std::string_view text) {
    const bool found = peek().text == text;
    if (found) ++next_;
    return found;
  }
  bool accept(char symbol) { return accept(std::string_view(&symbol, 1)); }

  [[noreturn]] void fail_expecting(const std::string& expected, const char* advice = "") const {
    formula_.fail(peek().column,
                  fmt::format("expected {}, but found {}{}", expected,
                              peek().kind == Token::Kind::end ? "the end" : in_quotes(peek().text), advice));
  }

  [[noreturn]] void fail_after_value(const std::string& closer) const {
    const bool starts_value =
        peek().kind == Token::Kind::name || peek().kind == Token::Kind::number || peek().text == "(";
    fail_expecting("an operator or " + closer, starts_value ? ". Write a product with *" : "");
  }

  /// A number that is not finite is a mistake, unless the formula was given one to work with.
  int checked(int node, int column) const {
    if (branches_ == 0 && !unbounded_ && !std::isfinite(graph_.nodes()[node].value))
      formula_.fail(column, "this gives a number that is not finite");
    if (graph_.nodes().size() > max_graph_nodes)
      formula_.fail(column,
                    fmt::format("the equations have more than the limit of {} operations", max_graph_nodes));
    return node;
  }

  int chain(int (Parser::*operand)(), char direct_symbol, Operator direct, char inverse_symbol,
            Operator inverse) {
    for (int node = (this->*operand)();;) {
      const int column = peek().column;
      const bool is_direct = accept(direct_symbol);
      if (!is_direct && !accept(inverse_symbol)) return node;
      const int right = (this->*operand)();
      if (!is_direct && inverse == Operator::divide && right == graph_.constant(0) && branches_ == 0)
        formula_.fail(column, "this divides by zero");
      node = checked(graph_.apply(is_direct ? direct : inverse, node, right), column);
    }
  }

  int joined(int (Parser::*operand)(), std::string_view word, Operator function) {
    for (int node = (this->*operand)();;) {
      const int column = peek().column;
      if (!accept(word)) return node;
      const int left = graph_.truth(node);
      node = checked(graph_.apply(function, left, graph_.truth((this->*operand)())), column);
    }
  }

  int expression() { return joined(&Parser::all, "or", Operator::either); }
  int all() { return joined(&Parser::negated, "and", Operator::both); }

  /// A model may have a name of its own that is spelt "not".
  int negated() {
    int count = 0;
    while (!scope_.contains("not") && accept("not")) ++count;
    const int node = comparisons();
    if (count == 0) return node;
    return count % 2 == 1 ? graph_.negation(node) : graph_.truth(node);
  }

  int compared(std::string_view symbol, int left, int right) {
    if (symbol[0] == '>') std::swap(left, right);
    if (symbol.size() == 1) return graph_.apply(Operator::is_below, left, right);
    if (symbol == "<=" || symbol == ">=") return graph_.apply(Operator::is_at_most, left, right);
    const int equal = graph_.apply(Operator::is_equal, left, right);
    return symbol == "==" ? equal : graph_.negation(equal);
  }

  /// As in Python, a < b < c is a < b and b < c.
  int comparisons() {
    int left = sum();
    int whole = -1;
    while (peek().kind == Token::Kind::symbol && peek().text.find_first_of("<>=") != std::string::npos) {
      const Token& symbol = tokens_[next_++];
      const int right = sum();
      const int link = compared(symbol.text, left, right);
      whole = checked(whole < 0 ? link : graph_.apply(Operator::both, whole, link), symbol.column);
      left = right;
    }
    return whole < 0 ? left : whole;
  }

  int sum() { return chain(&Parser::product, '+', Operator::add, '-', Operator::subtract); }
  int product() {
    return without_removable_poles(
        graph_, chain(&Parser::signed_power, '*', Operator::multiply, '/', Operator::divide));
  }

  int signed_power() {
    if (++depth_ > max_expression_depth) {
      formula_.fail(peek().column,
                    fmt::format("this is nested deeper than the limit of {}. Split it into definitions",
                                max_expression_depth));
    }
    int node = 0;
    if (accept('-')) {
      node = graph_.apply(Operator::negate, signed_power());
    } else if (accept('+')) {
      node = signed_power();
    } else {
      node = atom();
      if (const int column = peek().column; accept('^'))
        node = checked(graph_.power(node, signed_power()), column);
    }
    --depth_;
    return node;
  }

  int atom() {
    if (accept('(')) {
      const int node = expression();
      if (!accept(')')) fail_after_value("\")\"");
      return node;
    }
    if (peek().kind != Token::Kind::number && peek().kind != Token::Kind::name)
      fail_expecting("a number, a name or \"(\"");
    const Token& token = tokens_[next_++];
    if (token.kind == Token::Kind::number) return graph_.constant(token.value);
    if (accept('(')) return call(token);
    if (const std::optional<int> node = named(token.text)) {
      unbounded_ = unbounded_ || !std::isfinite(graph_.nodes()[*node].value);
      return *node;
    }
    if (table_named(token.text) != nullptr)
      formula_.fail(token.column,
                    fmt::format("{0} is a table. Say where to read it, as in {0}(t)", token.text));
    std::vector<std::string> known;
    for (const auto& entry : scope_) known.push_back(entry.first);
    formula_.fail(token.column,
                  fmt::format("unknown name {}. {}", in_quotes(token.text), suggestion(known, token.text)));
  }

  /// A model's own names come first.
  std::optional<int> named(const std::string& name) {
    if (const auto found = scope_.find(name); found != scope_.end()) return found->second;
    if (name == "infinity") return graph_.constant(infinity);
    if (name == "not_a_number") return graph_.constant(std::nan(""));
    return std::nullopt;
  }

  const Lookup* table_named(const std::string& name) const {
    const std::vector<Lookup>& tables = graph_.tables();
    const auto found =
        std::find_if(tables.begin(), tables.end(), [&](const Lookup& table) { return table.name == name; });
    return found != tables.end() ? &*found : nullptr;
  }

  std::vector<int> arguments_of(const Token& token, std::string_view name, int arity) {
    std::vector<int> arguments = {expression()};
    branches_ += name == "if" ? 1 : 0;
    while (accept(',')) arguments.push_back(expression());
    branches_ -= name == "if" ? 1 : 0;
    if (!accept(')')) fail_after_value("\")\"");
    if (std::ssize(arguments) != arity)
      formula_.fail(token.column,
                    fmt::format("{} takes {} argument(s), not {}", name, arity, arguments.size()));
    return arguments;
  }

  int call(const Token& token) {
    if (const Lookup* const table = table_named(token.text))
      return checked(graph_.look_up(*table, arguments_of(token, token.text, 1)[0]), token.column);
    std::vector<std::string> known = function_names();
    const std::optional<int> index = find_name(known, token.text);
    if (!index) {
      for (const Lookup& table : graph_.tables()) {
        if (!table.name.empty()) known.push_back(table.name);
      }
      formula_.fail(token.column, fmt::format("unknown function {}. {}", in_quotes(token.text),
                                              scope_.contains(token.text) ? "Write a product with *"
                                                                          : suggestion(known, token.text)));
    }
    if (known[*index] == "if") {
      const std::vector<int> parts = arguments_of(token, "if", 3);
      return checked(graph_.choose(parts[0], parts[1], parts[2]), token.column);
    }
    const std::string& name = known[*index];
    const Operation& function = *std::ranges::find_if(
        operations(), [&](const Operation& other) { return other.name == name || other.alias == name; });
    std::vector<int> arguments = arguments_of(token, name, function.arity);
    arguments.push_back(-1);
    return checked(function.op == Operator::pow ? graph_.power(arguments[0], arguments[1])
                                                : graph_.apply(function.op, arguments[0], arguments[1]),
                   token.column);
  }

  const Formula& formula_;
  const Scope& scope_;
  Graph& graph_;
  std::vector<Token> tokens_;
  std::size_t next_ = 0;
  int depth_ = 0;
  /// The branches of an `if` that it is within, where a number need not be finite.
  int branches_ = 0;
  bool unbounded_ = false;
};

/// A definition that waits for the ones it uses.
struct Pending {
  std::string name;
  std::vector<Token> uses;
  std::size_t next = 0;
};

Pending start(const std::string& name, const Formulas& definitions) {
  const std::vector<Token> tokens = tokenise(definitions.at(name));
  Pending pending{name, {}};
  for (std::size_t i = 0; i + 1 < tokens.size(); ++i) {
    if (tokens[i].kind == Token::Kind::name && tokens[i + 1].text != "(" &&
        definitions.contains(tokens[i].text))
      pending.uses.push_back(tokens[i]);
  }
  return pending;
}

[[noreturn]] void fail_cycle(const Formula& formula, const std::vector<Pending>& path, const Token& use) {
  std::string cycle;
  for (const Pending& pending : path) {
    if (!cycle.empty() || pending.name == use.text) cycle += pending.name + " -> ";
  }
  formula.fail(use.column, "these form a cycle, each defined by the next: " + printable(cycle + use.text));
}

}  // namespace

std::vector<std::string> function_names() {
  std::vector<std::string> names = {"if"};
  for (const auto spelling : {&Operation::name, &Operation::alias}) {
    for (const Operation& function : operations()) {
      if (!(function.*spelling).empty()) names.emplace_back(function.*spelling);
    }
  }
  return names;
}

Scope make_scope(Graph& graph, const std::vector<std::string>& states,
                 const std::vector<std::string>& parameters) {
  Scope scope = {{"t", graph.input(Operator::time)}, {"pi", graph.constant(std::numbers::pi)}};
  scope["\u03c0"] = scope["pi"];
  for (int i = 0; i < std::ssize(states); ++i) scope[states[i]] = graph.input(Operator::state, i);
  for (int i = 0; i < std::ssize(parameters); ++i) scope[parameters[i]] = graph.input(Operator::parameter, i);
  return scope;
}

int parse(const Formula& formula, const Scope& scope, Graph& graph) {
  return Parser(formula, scope, graph).whole();
}

void define(const Formulas& definitions, Scope& scope, Graph& graph, const Formulas& if_used) {
  Formulas all = definitions;
  all.insert(if_used.begin(), if_used.end());
  // Depth first, on a stack of its own: a long chain of definitions must not overflow the real one.
  std::set<std::string> started;
  std::set<std::string> finished;
  std::vector<Pending> path;
  for (const auto& entry : all) scope[entry.first] = 0;  // so that a misspelling can be matched to it
  for (const auto& entry : definitions) {
    if (started.insert(entry.first).second) path.push_back(start(entry.first, all));
    while (!path.empty()) {
      Pending& top = path.back();
      if (top.next == top.uses.size()) {
        scope[top.name] = parse(all.at(top.name), scope, graph);
        finished.insert(top.name);
        path.pop_back();
      } else if (const Token use = top.uses[top.next++]; started.insert(use.text).second) {
        path.push_back(start(use.text, all));
      } else if (!finished.contains(use.text)) {
        fail_cycle(all.at(top.name), path, use);
      }
    }
  }
  std::erase_if(
      scope, [&](const auto& entry) { return all.contains(entry.first) && !finished.contains(entry.first); });
}

}  // namespace neurvec::detail
