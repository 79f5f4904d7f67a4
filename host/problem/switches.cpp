#include <algorithm>
#include <optional>

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/breakpoints.hpp>
#include <neurvec/host/problem/switches.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

/// How a node behaves between two jumps.
struct Form {
  enum class Kind : unsigned char { steady, affine, other };

  Kind kind = Kind::steady;
  /// It in terms of the time alone, from which the modes are worked out; and in terms of the modes.
  int probed = -1;
  int held = -1;
  /// Unless its kind is `other`, it is slope * t + intercept, which are in the terms of `probed`.
  int slope = -1;
  int intercept = -1;
  bool reads_located = false;

  bool steady() const { return kind == Kind::steady; }
};

bool has_limited_domain(const Graph& graph, int id, const std::vector<bool>& moving) {
  const Node& node = graph.nodes()[id];
  return node.op == Operator::divide ? moving[node.operands[1]]
                                     : moving[id] && graph.is(id, trait::limited_domain);
}

/// The nodes that may lose their value as time flows.
std::vector<bool> limited_nodes(const Graph& graph, const std::vector<bool>& moving) {
  std::vector<bool> limited(moving.size());
  for (int id = 0; id < std::ssize(limited); ++id) {
    const auto [first, second] = graph.nodes()[id].operands;
    limited[id] = has_limited_domain(graph, id, moving) || (first >= 0 && limited[first]) ||
                  (second >= 0 && limited[second]);
  }
  return limited;
}

/// A search looks past what it finds. So the branch that a comparison guards must have a value there, and so
/// must whatever reads a table's segment that is carried on. A table's place may lose its value only if the
/// trajectory then fails.
std::vector<bool> locatable_nodes(const Graph& graph, const System& system, const std::vector<int>& observers,
                                  const std::vector<bool>& moving, const std::vector<bool>& limited) {
  std::vector<int> guards;
  std::vector<int> branches;
  std::vector<int> arguments;
  for (int id = 0; id < std::ssize(limited); ++id) {
    const auto [first, second] = graph.nodes()[id].operands;
    if (graph.is(id, trait::branch) && limited[second]) {
      guards.push_back(first);
      // A lookup has a branch of its own, on its slope.
      if (graph.op(first) != Operator::table_entry) branches.push_back(second);
    }
    if (graph.op(id) != Operator::divide && has_limited_domain(graph, id, moving)) arguments.push_back(first);
  }
  const std::vector<bool> by_states = moving_nodes(graph, system, false);
  const std::vector<bool> guarding = graph.needed_by(guards);
  const std::vector<bool> guarded = graph.needed_by(branches);
  const std::vector<bool> confined = graph.needed_by(arguments);
  const std::vector<bool> feeding = graph.needed_by(system.equations.derivatives);
  std::vector<bool> locatable = graph.needed_by(observers);
  for (std::size_t id = 0; id < locatable.size(); ++id) {
    if (const Node& node = graph.nodes()[id]; node.op == Operator::table_rank) {
      locatable[id] = graph.table_at(node.index).linear && !confined[id] &&
                      (!limited[id] || (feeding[id] && !guarded[id]));
    } else {
      locatable[id] = !guarding[id] && (feeding[id] ? !by_states[id] : static_cast<bool>(locatable[id]));
    }
  }
  return locatable;
}

class Holder {
 public:
  /// With `clamped`, the time that the nodes see stays between the jumps, where the branches that are held
  /// have values: `if(t > 0, x/t, 0)` is never asked for x/0.
  Holder(Graph& graph, const System& system, bool clamped)
      : graph_(graph),
        system_(system),
        clamped_(clamped),
        direction_{graph, mode_node(graph, system, mode::direction)} {}

  Switches run(const std::vector<bool>& needed, const std::vector<bool>& locatable,
               const std::vector<bool>& moving, const std::vector<bool>& limited) {
    std::vector<Form> forms(needed.size());
    result_.held.assign(needed.size(), -1);
    for (int id = 0; id < std::ssize(needed); ++id) {
      if (!needed[id]) continue;
      const Node node = graph_.nodes()[id];
      locating_ = locatable[id];
      limited_ = limited[id];
      forms[id] = node.operands[0] < 0 ? leaf(id, moving[id])
                                       : rewritten(id, forms[node.operands[0]],
                                                   forms[node.operands[node.operands[1] < 0 ? 0 : 1]]);
      result_.held[id] = forms[id].held;
    }
    return std::move(result_);
  }

 private:
  Term term(int id) { return {graph_, id}; }
  int common(int mode) { return mode_node(graph_, system_, mode); }
  Form steady(int probed, int held) {
    return {.probed = probed, .held = held, .slope = graph_.constant(0), .intercept = probed};
  }
  Form number(double value) { return steady(graph_.constant(value), graph_.constant(value)); }

  Form leaf(int id, bool moves) {
    if (!moves) return steady(id, id);
    if (graph_.op(id) == Operator::state) return {.kind = Form::Kind::other, .probed = id, .held = id};
    const int held = clamped_ ? graph_.apply(Operator::not_after,
                                             graph_.apply(Operator::not_before, id, common(mode::earliest)),
                                             common(mode::latest))
                              : id;
    return {.kind = Form::Kind::affine,
            .probed = id,
            .held = held,
            .slope = graph_.constant(1),
            .intercept = graph_.constant(0)};
  }

  /// The operation as it stands. `b` is `a` if it has one operand.
  Form applied(const Node& like, const Form& a, const Form& b) {
    const bool binary = like.operands[1] >= 0;
    const auto on = [&](int first, int second) {
      return graph_.apply(like.op, first, binary ? second : -1, like.index);
    };
    Form form = steady(on(a.probed, b.probed), on(a.held, b.held));
    form.reads_located = a.reads_located || b.reads_located;
    if (a.steady() && b.steady()) return form;
    form.kind = Form::Kind::other;
    if (a.kind == Form::Kind::other || b.kind == Form::Kind::other) return form;
    const bool keeps = operation(like.op).is(trait::branch);
    if (like.op == Operator::add || like.op == Operator::subtract || like.op == Operator::negate) {
      form.slope = on(a.slope, b.slope);
      form.intercept = on(a.intercept, b.intercept);
    } else if ((like.op == Operator::multiply || keeps) && a.steady()) {
      form.slope = on(a.probed, b.slope);
      form.intercept = on(a.probed, b.intercept);
    } else if ((like.op == Operator::multiply || like.op == Operator::divide) && b.steady()) {
      form.slope = on(a.slope, b.probed);
      form.intercept = on(a.intercept, b.probed);
    } else {
      return form;
    }
    form.kind = Form::Kind::affine;
    return form;
  }
  Form applied(Operator op, const Form& a, const Form& b) {
    return applied({.op = op, .operands = {0, operation(op).arity == 1 ? -1 : 0}}, a, b);
  }
  Form chosen(const Form& truth, const Form& yes, const Form& no) {
    return applied(Operator::add, applied(Operator::keep_if, truth, yes),
                   applied(Operator::keep_unless, truth, no));
  }

  int next_parameter() const {
    return static_cast<int>(system_.parameters.size() + mode::first_switch + result_.known.size() +
                            result_.located.size() + result_.breakpoint_tables.size());
  }

  Form known(int value, const Term& expiry, std::optional<double> instant = {}) {
    const auto [place, added] = parameters_.try_emplace(value, next_parameter());
    if (added)
      result_.known.push_back(
          {.parameter = place->second, .value = value, .expiry = expiry.id, .instant = instant});
    return steady(value, graph_.input(Operator::parameter, place->second));
  }

  /// When x reaches `above` if it is rising, or `below` if it is falling, provided that there is such a
  /// bound.
  Term time_of_bound(const Form& x, const Term& has_below, const Term& below, const Term& has_above,
                     const Term& above) {
    const Term heading = term(x.slope) * direction_;
    const Term rising = term(graph_.constant(0)) < heading;
    const Term reaches = choose(rising, has_above, (heading < term(graph_.constant(0))) * has_below);
    return choose(reaches, (choose(rising, above, below) - term(x.intercept)) / term(x.slope),
                  never(direction_));
  }

  std::optional<double> instant_of(const Form& a, const Form& b) const {
    const Node& first = graph_.nodes()[a.probed];
    const Node& second = graph_.nodes()[b.probed];
    if (first.op == Operator::time && second.op == Operator::constant) return second.value;
    if (second.op == Operator::time && first.op == Operator::constant) return first.value;
    return std::nullopt;
  }

  Form compared(const Form& a, const Form& b, bool strict) {
    const Form plain = strict ? applied(Operator::is_below, a, b) : applied(Operator::is_at_most, a, b);
    if (plain.steady()) return plain;
    const Form margin = applied(Operator::subtract, b, a);
    const Term zero = term(graph_.constant(0));
    if (margin.kind == Form::Kind::affine)
      return known(plain.probed,
                   time_of_bound(margin, term(plain.probed), zero, term(graph_.negation(plain.probed)), zero),
                   instant_of(a, b));
    if (!locating_ || margin.reads_located) return plain;
    const auto [place, added] = parameters_.try_emplace(plain.probed, next_parameter());
    if (added)
      result_.located.push_back(
          {.parameter = place->second, .crossing = {.margin = margin.held, .strict = strict}});
    return {.kind = Form::Kind::other,
            .probed = plain.probed,
            .held = graph_.input(Operator::parameter, place->second),
            .reads_located = true};
  }

  Form floored(const Form& x) {
    const Term whole = term(graph_.apply(Operator::floor, x.probed));
    const Term one = term(graph_.constant(1));
    return known(whole.id, time_of_bound(x, one, whole, one, whole + one));
  }

  Form ranked(int table, const Form& x) {
    const Term rank = term(x.probed).rank_in(table);
    const Term count = term(graph_.constant(graph_.table_data()[table]));
    return known(rank.id, time_of_bound(x, term(graph_.constant(0)) < rank, rank.entry_of(table),
                                        rank < count, rank.entry_of(table + 1)));
  }

  Form held_to_segment(const Node& lookup, const Form& x) {
    Form form = applied(lookup, x, x);
    const Breakpoints breakpoints(graph_, graph_.table_at(lookup.index));
    const int parameter = next_parameter();
    const Term mode = term(graph_.input(Operator::parameter, parameter));
    const auto [above, below] = breakpoints.margins(term(x.held), mode, term(common(mode::rounding)));
    result_.breakpoint_tables.push_back({.mode = {.parameter = parameter,
                                                  .value = breakpoints.count_below(term(x.probed)).id,
                                                  .expiry = never(direction_).id},
                                         .crossings = {ZeroCrossing{.margin = above.id, .strict = true},
                                                       ZeroCrossing{.margin = below.id, .strict = true}},
                                         .lookup = form.held});
    form.held = breakpoints.rank(term(x.held), mode, limited_).id;
    return form;
  }

  /// Empty unless the node jumps at times that follow from its operands.
  std::optional<Form> stepped(const Node& node, const Form& a, const Form& b) {
    if (node.op == Operator::is_below || node.op == Operator::is_at_most)
      return compared(a, b, node.op == Operator::is_below);
    if (node.op == Operator::sign && (a.kind == Form::Kind::affine || (!a.steady() && locating_)))
      return applied(Operator::subtract, compared(number(0), a, true), compared(a, number(0), true));
    if (a.kind != Form::Kind::affine) return std::nullopt;
    if (node.op == Operator::table_rank) return ranked(node.index, a);
    if (node.op == Operator::floor) return floored(a);
    if (node.op == Operator::ceil)
      return applied(Operator::subtract, number(0), floored(applied(Operator::negate, a, a)));
    if (node.op != Operator::mod || !b.steady()) return std::nullopt;
    return applied(Operator::subtract, a,
                   applied(Operator::multiply, b, floored(applied(Operator::divide, a, b))));
  }

  Form rewritten(int id, const Form& a, const Form& b) {
    const Node node = graph_.nodes()[id];
    const int modes = next_parameter();
    if (const std::optional<Form> form = stepped(node, a, b)) {
      result_.jump = result_.jump || next_parameter() > modes;
      return *form;
    }
    if (node.op == Operator::table_rank && !a.steady() && locating_ && !a.reads_located)
      return held_to_segment(node, a);
    if (std::max(a.kind, b.kind) != Form::Kind::affine) return applied(node, a, b);
    if (node.op == Operator::abs)
      return chosen(compared(a, number(0), true), applied(Operator::negate, a, a), a);
    if (node.op != Operator::min && node.op != Operator::max) return applied(node, a, b);
    return chosen(node.op == Operator::min ? compared(a, b, true) : compared(b, a, true), a, b);
  }

  Graph& graph_;
  const System& system_;
  bool clamped_;
  Term direction_;
  /// Of the node at hand.
  bool locating_ = false;
  bool limited_ = false;
  /// The parameter of each mode, by the node that it stands for.
  std::map<int, int> parameters_;
  Switches result_;
};

}  // namespace

std::vector<bool> moving_nodes(const Graph& graph, const System& system, bool through_time) {
  const std::vector<int>& slopes = system.equations.derivatives;
  std::vector<bool> moving;
  for (const Node& node : graph.nodes()) {
    const auto [first, second] = node.operands;
    bool moves = (first >= 0 && moving[first]) || (second >= 0 && moving[second]);
    if (node.op == Operator::time) moves = through_time;
    if (node.op == Operator::state)
      moves = node.index >= std::ssize(slopes) || !graph.is_constant(slopes[node.index], 0);
    moving.push_back(moves);
  }
  return moving;
}

int mode_node(Graph& graph, const System& system, int mode) {
  return graph.input(Operator::parameter, static_cast<int>(system.parameters.size()) + mode);
}

Switches hold_switches(Graph& graph, const System& system, const std::vector<int>& observers,
                       const std::vector<int>& conditions) {
  std::vector<int> roots = system.equations.derivatives;
  roots.insert(roots.end(), observers.begin(), observers.end());
  roots.insert(roots.end(), conditions.begin(), conditions.end());
  const std::vector<bool> needed = graph.needed_by(roots);
  const std::vector<bool> moving = moving_nodes(graph, system);
  const std::vector<bool> limited = limited_nodes(graph, moving);
  const std::vector<bool> locatable = locatable_nodes(graph, system, observers, moving, limited);
  const auto run = [&](bool clamped) {
    return Holder(graph, system, clamped).run(needed, locatable, moving, limited);
  };
  Switches switches = run(false);
  return switches.known.empty() ? switches : run(true);
}

}  // namespace neurvec::detail
