#include <fmt/core.h>

#include <cmath>
#include <numbers>
#include <set>

#include <neurvec/host/support/text.hpp>
#include <neurvec/host/system/parser.hpp>

namespace neurvec::detail {
namespace {

/// sum = product {("+" | "-") product};  product = signed {("*" | "/") signed};
/// signed = ("+" | "-") signed | atom ["^" signed];  atom = number | name | name "(" sums ")" | "(" sum ")".
class Parser {
 public:
  Parser(const Formula& formula, const Scope& scope, Graph& graph)
      : formula_(formula), scope_(scope), graph_(graph), tokens_(tokenise(formula)) {}

  int whole() {
    const int node = sum();
    if (peek().kind != Token::Kind::end) fail_after_value("the end");
    return node;
  }

 private:
  const Token& peek() const { return tokens_[next_]; }

  bool accept(char symbol) {
    const bool found = peek().kind == Token::Kind::symbol && peek().text[0] == symbol;
    if (found) ++next_;
    return found;
  }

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

  int checked(int node, int column) const {
    if (!std::isfinite(graph_.nodes()[node].value))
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
      if (!is_direct && inverse == Operator::divide && right == graph_.constant(0))
        formula_.fail(column, "this divides by zero");
      node = checked(graph_.apply(is_direct ? direct : inverse, node, right), column);
    }
  }

  int sum() { return chain(&Parser::product, '+', Operator::add, '-', Operator::subtract); }
  int product() { return chain(&Parser::signed_power, '*', Operator::multiply, '/', Operator::divide); }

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
      const int node = sum();
      if (!accept(')')) fail_after_value("\")\"");
      return node;
    }
    if (peek().kind != Token::Kind::number && peek().kind != Token::Kind::name)
      fail_expecting("a number, a name or \"(\"");
    const Token& token = tokens_[next_++];
    if (token.kind == Token::Kind::number) return graph_.constant(token.value);
    if (accept('(')) return call(token);
    if (const auto found = scope_.find(token.text); found != scope_.end()) return found->second;
    std::vector<std::string> known;
    for (const auto& entry : scope_) known.push_back(entry.first);
    formula_.fail(token.column,
                  fmt::format("unknown name {}. {}", in_quotes(token.text), suggestion(known, token.text)));
  }

  int call(const Token& name) {
    std::vector<std::string> known;
    for (const Function& function : functions()) known.emplace_back(function.name);
    const std::optional<int> index = find_name(known, name.text);
    if (!index) {
      formula_.fail(name.column, fmt::format("unknown function {}. {}", in_quotes(name.text),
                                             scope_.contains(name.text) ? "Write a product with *"
                                                                        : suggestion(known, name.text)));
    }
    std::vector<int> arguments = {sum()};
    while (accept(',')) arguments.push_back(sum());
    if (!accept(')')) fail_after_value("\")\"");
    const Function& function = functions()[*index];
    if (std::ssize(arguments) != function.arity) {
      formula_.fail(name.column, fmt::format("{} takes {} argument(s), not {}", function.name, function.arity,
                                             arguments.size()));
    }
    arguments.push_back(-1);
    return checked(function.name == "pow" ? graph_.power(arguments[0], arguments[1])
                                          : graph_.apply(Operator::call, arguments[0], arguments[1], *index),
                   name.column);
  }

  const Formula& formula_;
  const Scope& scope_;
  Graph& graph_;
  std::vector<Token> tokens_;
  std::size_t next_ = 0;
  int depth_ = 0;
};

/// A definition that waits for the ones it uses.
struct Pending {
  std::string name;
  std::vector<Token> uses;
  std::size_t next = 0;
};

Pending start(const std::string& name, const std::map<std::string, Formula>& definitions) {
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

void define(const std::map<std::string, Formula>& definitions, Scope& scope, Graph& graph) {
  // Depth first, on a stack of its own: a long chain of definitions must not overflow the real one.
  std::set<std::string> started;
  std::set<std::string> finished;
  std::vector<Pending> path;
  for (const auto& entry : definitions) scope[entry.first] = 0;  // so that a misspelling can be matched to it
  for (const auto& entry : definitions) {
    if (started.insert(entry.first).second) path.push_back(start(entry.first, definitions));
    while (!path.empty()) {
      Pending& top = path.back();
      if (top.next == top.uses.size()) {
        scope[top.name] = parse(definitions.at(top.name), scope, graph);
        finished.insert(top.name);
        path.pop_back();
      } else if (const Token use = top.uses[top.next++]; started.insert(use.text).second) {
        path.push_back(start(use.text, definitions));
      } else if (!finished.contains(use.text)) {
        fail_cycle(definitions.at(top.name), path, use);
      }
    }
  }
}

}  // namespace neurvec::detail
