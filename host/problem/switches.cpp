#include <algorithm>
#include <numbers>
#include <utility>

#include <neurvec/host/problem/breakpoints.hpp>
#include <neurvec/host/problem/conditions.hpp>
#include <neurvec/host/problem/kinks.hpp>
#include <neurvec/host/problem/switches.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

/// How a node behaves between two jumps.
struct Form {
  enum class Kind : unsigned char { steady, affine, other };

  Kind kind = Kind::steady;
  /// It in terms of the time alone, from which the known modes are worked out; in terms of those; and in
  /// terms of all modes.
  int probed = -1;
  int unlocated = -1;
  int held = -1;
  /// Unless its kind is `other`, it is slope * t + intercept, which are in the terms of `probed`.
  int slope = -1;
  int intercept = -1;
  /// Whether it may turn NaN as time flows; and whether `held` may do so past a switch, where the step that
  /// finds the switch looks.
  bool limited = false;
  bool limited_past_switch = false;

  bool steady() const { return kind == Kind::steady; }
  bool reads_located() const { return held != unlocated; }
};

class Holder {
 public:
  /// With `clamped`, the time that the nodes see stays between the jumps, where the branches that are held
  /// have values: `if(t > 0, x/t, 0)` is never asked for x/0.
  Holder(Graph& graph, const System& system, const Motion& motion, const Kinks& kinks, bool clamped)
      : graph_(graph),
        system_(system),
        motion_(motion),
        kinks_(kinks),
        clamped_(clamped),
        direction_{graph, mode_node(graph, system, mode::direction)},
        next_parameter_(static_cast<int>(system.parameters.size()) + mode::first_switch),
        locator_(graph, system, next_parameter_) {}

  Switches run(const std::vector<int>& values, const std::vector<int>& conditions) {
    const std::vector<bool> logic = logic_of(graph_, conditions);
    std::vector<int> roots = values;
    for (int id = 0; id < std::ssize(logic); ++id) {
      for (const int operand : graph_.nodes()[id].operands) {
        if (logic[id] && operand >= 0 && !logic[operand]) roots.push_back(operand);
      }
    }
    const std::vector<bool> needed = graph_.needed_by(roots);
    std::vector<Form> forms(needed.size());
    // A condition's own comparisons are held only if their times are known.
    std::vector<Form> tests(needed.size());
    for (int id = 0; id < std::ssize(needed); ++id) {
      const Node node = graph_.nodes()[id];
      const int first = node.operands[0];
      const int second = node.operands[1] < 0 ? first : node.operands[1];
      if (needed[id]) forms[id] = first < 0 ? leaf(id) : rewritten(id, forms[first], forms[second]);
      if (std::exchange(located_, false)) locator_.latest().held.emplace(id, forms[id].held);
      const auto tested = [&](int operand) {
        return logic[operand] ? tests[operand] : total(forms[operand]);
      };
      if (logic[id]) tests[id] = first < 0 ? leaf(id) : test(node, tested(first), tested(second));
    }
    for (const int root : values) result_.held.push_back(total(forms[root]).held);
    for (const int root : conditions) result_.held.push_back(tests[root].held);
    result_.located = std::move(locator_.switches());
    result_.clamps = kinks_.margins;
    result_.timed_jump = result_.timed_jump || (timed_comparison_ && !looks_past_domain_);
    return std::move(result_);
  }

 private:
  Term term(int id) { return {graph_, id}; }
  int common(int mode) { return mode_node(graph_, system_, mode); }
  Form steady(int probed, int held) {
    return {
        .probed = probed, .unlocated = held, .held = held, .slope = graph_.constant(0), .intercept = probed};
  }
  Form number(double value) { return steady(graph_.constant(value), graph_.constant(value)); }

  Form leaf(int id) {
    if (!motion_.moves(id)) return steady(id, id);
    if (graph_.op(id) == Operator::state)
      return {.kind = Form::Kind::other, .probed = id, .unlocated = id, .held = id};
    const int held = clamped_ ? graph_.apply(Operator::not_after,
                                             graph_.apply(Operator::not_before, id, common(mode::earliest)),
                                             common(mode::latest))
                              : id;
    return {.kind = Form::Kind::affine,
            .probed = id,
            .unlocated = held,
            .held = held,
            .slope = graph_.constant(1),
            .intercept = graph_.constant(0)};
  }

  /// Where a held branch has no value, it gives way to the one that is really taken.
  Form total(Form form) {
    if (!std::exchange(form.limited_past_switch, false)) return form;
    looks_past_domain_ = true;
    form.held = graph_.apply(Operator::or_else, form.held, form.unlocated);
    return form;
  }

  /// The operation as it stands. `b` is `a` if it has one operand.
  Form applied(const Node& like, const Form& a, const Form& b) {
    const bool binary = like.operands[1] >= 0;
    const auto on = [&](int first, int second) {
      return graph_.apply(like.op, first, binary ? second : -1, like.index);
    };
    Form form = steady(on(a.probed, b.probed), on(a.held, b.held));
    if (a.steady() && b.steady()) return form;
    const Operation& rule = operation(like.op);
    const bool keeps = rule.is(trait::branch);
    form.kind = Form::Kind::other;
    form.unlocated = on(a.unlocated, b.unlocated);
    form.limited = a.limited || b.limited || rule.is(trait::limited_domain);
    form.limited_past_switch = a.limited_past_switch || b.limited_past_switch ||
                               (a.reads_located() && (keeps ? b.limited : rule.is(trait::limited_domain)));
    if (a.kind == Form::Kind::other || b.kind == Form::Kind::other) return form;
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
  Form negated(const Form& a) { return applied(Operator::negate, a, a); }
  Form chosen(const Form& truth, const Form& yes, const Form& no) {
    return applied(Operator::add, applied(Operator::keep_if, truth, yes),
                   applied(Operator::keep_unless, truth, no));
  }

  Form known(int value, const Term& expiry, std::optional<double> instant = {}) {
    const auto [place, added] = parameters_.try_emplace(value, next_parameter_);
    if (added)
      result_.known.push_back(
          {.parameter = next_parameter_++, .value = value, .expiry = expiry.id, .instant = instant});
    result_.timed_jump = result_.timed_jump || jumps_;
    if (jumps_) std::ranges::find(result_.known, value, &Switches::Known::value)->jumps = true;
    return steady(value, graph_.input(Operator::parameter, place->second));
  }

  /// `plain`, with `held` in its place, which reads the switch that was last located.
  Form located(Form plain, const Term& held) {
    locator_.latest().jumps = locator_.latest().jumps || jumps_;
    located_ = true;
    plain.held = held.id;
    plain.limited_past_switch = false;
    return plain;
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

  Form compared(const Form& a, const Form& b, bool strict, bool locating) {
    const Operator op = strict ? Operator::is_below : Operator::is_at_most;
    const Form plain = applied(op, a, b);
    if (!motion_.moves(plain.held)) return plain;
    const Form margin = total(applied(Operator::subtract, b, a));
    const Term zero = term(graph_.constant(0));
    if (margin.kind == Form::Kind::affine)
      return known(plain.probed,
                   time_of_bound(margin, term(plain.probed), zero, term(graph_.negation(plain.probed)), zero),
                   instant_of(a, b));
    if (!locating) return plain;
    timed_comparison_ = timed_comparison_ || (jumps_ && motion_.variable(plain.probed) == Motion::time);
    return located(plain, zero.call(op, locator_.side_of(term(margin.held), margin.limited)));
  }

  /// A level that is NaN where x is.
  Term level_of(const Form& x, const Term& level) {
    return x.limited ? choose(term(x.held).call(Operator::is_equal, term(x.held)), level, term(x.held))
                     : level;
  }

  Form floored(const Form& x) {
    const Form plain = applied(Operator::floor, x, x);
    if (!motion_.moves(plain.held)) return plain;
    if (x.kind == Form::Kind::other) return located(plain, level_of(x, locator_.floor_of(term(x.held))));
    const Term whole = term(plain.probed);
    const Term one = whole.number(1);
    return known(whole.id, time_of_bound(x, one, whole, one, whole + one));
  }

  Form ranked(const Node& lookup, const Form& x, const Form& row) {
    const Lookup table = graph_.table_at(lookup.index);
    const Form plain = applied(lookup, x, table.row ? row : x);
    if (x.kind == Form::Kind::affine) {
      const Term rank = term(plain.probed);
      const auto point = [&](bool next) {
        return term(graph_.point_of(table, Lookup::Part::x, rank.id, next));
      };
      return known(rank.id, time_of_bound(x, rank.number(0) < rank, point(false),
                                          rank < rank.number(table.count), point(true)));
    }
    jumps_ = table.jumps();
    const Term level = locator_.rank_of(term(x.held), table);
    return located(plain, table.has_segment_slopes()
                              ? Breakpoints(graph_, table).rank(term(x.held), level, x.limited)
                              : level_of(x, level));
  }

  /// The angle goes on past +-pi until the step is cut.
  Form unwrapped(const Form& y, const Form& x) {
    const Form below = compared(y, number(0), true, true);
    Form angle = applied(Operator::atan2, y, x);
    const Term value = term(angle.held);
    const Term side = 1 - 2 * term(below.held);
    angle.held = (value + choose(side * value < value.number(-std::numbers::pi / 2),
                                 2 * std::numbers::pi * side, value.number(0)))
                     .id;
    return angle;
  }

  Form test(const Node& node, const Form& a, const Form& b) {
    jumps_ = true;
    const bool compares = node.op == Operator::is_below || node.op == Operator::is_at_most;
    return compares ? compared(a, b, node.op == Operator::is_below, false) : applied(node, a, b);
  }

  Form bent(int id, const Form& a, const Form& b) {
    const Node node = graph_.nodes()[id];
    jumps_ = false;
    if (std::max(a.kind, b.kind) != Form::Kind::affine && !kinks_.located.contains(id))
      return applied(node, a, b);
    if (node.op == Operator::abs) return chosen(compared(a, number(0), true, true), negated(a), a);
    const Form form =
        chosen(node.op == Operator::min ? compared(a, b, true, true) : compared(b, a, true, true), a, b);
    if (!a.limited && !b.limited) return form;
    // A comparison would pass over a NaN, which min and max pass on.
    const Form sum = applied(Operator::add, a, b);
    return applied(Operator::add, form,
                   applied(Operator::keep_unless, applied(Operator::is_equal, sum, sum), sum));
  }

  Form rewritten(int id, const Form& a, const Form& b) {
    using enum Operator;
    const Node node = graph_.nodes()[id];
    jumps_ = true;
    if (!motion_.moves(a.held) && !motion_.moves(b.held)) return applied(node, a, b);
    switch (node.op) {
      case is_below:
      case is_at_most:
        jumps_ = std::max(a.kind, b.kind) == Form::Kind::affine || !kinks_.located.contains(id);
        return compared(a, b, node.op == is_below, !kinks_.clamps.contains(id));
      case sign:
        return applied(subtract, compared(number(0), a, true, true), compared(a, number(0), true, true));
      case table_rank:
      case row_rank:
        return ranked(node, total(a), b);
      case floor:
        return floored(total(a));
      case ceil:
        return applied(subtract, number(0), floored(negated(total(a))));
      case mod:
        return applied(subtract, a, applied(multiply, b, floored(total(applied(divide, a, b)))));
      case atan2:
        jumps_ = false;
        return unwrapped(a, b);
      case abs:
      case min:
      case max:
        return bent(id, a, b);
      default:
        return applied(node, a, b);
    }
  }

  Graph& graph_;
  const System& system_;
  const Motion& motion_;
  const Kinks& kinks_;
  bool clamped_;
  Term direction_;
  int next_parameter_;
  SwitchLocator locator_;
  /// Whether the node at hand jumps, and does not just bend; and whether it is a located switch.
  bool jumps_ = false;
  bool located_ = false;
  bool timed_comparison_ = false;
  bool looks_past_domain_ = false;
  /// The parameter of each known mode, by the node that it stands for.
  std::map<int, int> parameters_;
  Switches result_;
};

}  // namespace

Switches hold_switches(Graph& graph, const System& system, const std::vector<int>& observers,
                       const std::vector<int>& conditions) {
  std::vector<int> values = system.equations.derivatives;
  values.insert(values.end(), observers.begin(), observers.end());
  if (system.is_map) return {.known = {}, .located = {}, .clamps = {}, .held = values};
  const Motion motion(graph, system);
  Kinks kinks = find_kinks(graph, motion, values);
  // A peak may lie on a clamp, and its derivative then needs that of the clamp's time.
  for (const int id : system.tangents ? graph.subgraph(observers) : std::vector<int>{}) {
    if (kinks.clamps.erase(id) > 0) kinks.located.insert(id);
  }
  const auto run = [&](bool clamped) {
    return Holder(graph, system, motion, kinks, clamped).run(values, conditions);
  };
  Switches switches = run(false);
  return switches.known.empty() ? switches : run(true);
}

}  // namespace neurvec::detail
