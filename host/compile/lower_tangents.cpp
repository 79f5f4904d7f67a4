#include <algorithm>
#include <cmath>

#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/expr/rounding.hpp>
#include <neurvec/kernels/events/tangents.hpp>

namespace neurvec::detail {
namespace {

static_assert(Tangent::one_sided == doubt::one_sided && Tangent::unbounded == doubt::undefined);

std::vector<int> nodes_of(const std::vector<Assignment>& assignments) {
  std::vector<int> nodes(assignments.size());
  std::ranges::transform(assignments, nodes.begin(), &Assignment::node);
  return nodes;
}

class TangentLowering {
 public:
  TangentLowering(const System& system, Draft& draft)
      : system_(system),
        draft_(draft),
        program_(draft.program),
        graph_(program_.graph),
        facts_(program_.events.value()),  // NOLINT(bugprone-unchecked-optional-access): it is hybrid
        states_(static_cast<int>(draft.slopes.size())),
        marks_(mark::count(static_cast<int>(facts_.stops.size()), facts_.peaks)),
        latches_(count_latches()) {}

  void run() {
    add_marks();
    find_moving_causes();
    lower_causes();
    lower_peaks();
    lower_irregularities();
    for (Draft::Pending& routine : draft_.pending) extend(routine);
    extend_facts();
  }

 private:
  int directions() const { return program_.directions; }
  Term term(int node) { return {graph_, node}; }
  Term number(double value) { return term(graph_.constant(value)); }
  Term mode(int index) { return term(graph_.input(Operator::parameter, draft_.first_tangent_mode + index)); }

  int count_latches() const {
    int count = 0;
    for (const Draft::Pending& routine : draft_.pending)
      count += routine.role == Role::latch ? static_cast<int>(routine.assignments.size()) : 0;
    return count;
  }

  void add_marks() {
    const auto events = static_cast<int>(facts_.stops.size());
    facts_.tangent_marks =
        marks_ + mark::dosing_count(facts_.dosed, facts_.run_ins, program_.dimension, events);
    program_.sizes[Store::marks] += tangent_mark_count(directions(), events, facts_.peaks);
    program_.sizes[Store::changes] = change::first_tangent + 2 * directions();
  }

  /// With `at_jump`, the time moves too.
  Tangent along(int d, Linearization& linearization, bool at_jump) {
    return {linearization, [this, d, at_jump](const Node& leaf) -> std::optional<Term> {
              if (leaf.op == Operator::time)
                return at_jump && facts_.times_move ? std::optional(mode(d)) : std::nullopt;
              if (leaf.op != Operator::argument) return draft_.tangent_of(leaf, d);
              const Slot slot = draft_.arguments[leaf.index];
              if (slot.store == Store::latched)
                return draft_.argument({slot.store, (1 + d) * latches_ + slot.index});
              const bool counts = slot.index < 2 * std::ssize(facts_.stops) && slot.index % 2 == 0;
              if (slot.store != Store::marks || counts) return std::nullopt;
              return draft_.argument({slot.store, facts_.tangent_marks + d * marks_ + slot.index});
            }};
  }

  void find_moving_causes() {
    for (int cause = 0; cause < std::ssize(draft_.causes); ++cause) {
      const auto [node, jumps] = draft_.causes[cause];
      bool moves = cause < program_.size(Store::crossings);
      Linearization linearization(graph_, {node});
      for (int d = 0; d < directions() && !moves; ++d) moves = !along(d, linearization, false)(node).is(0);
      facts_.is_jump.push_back(jumps);
      facts_.is_moving.push_back(moves);
    }
    for (std::size_t cause = 0; cause < draft_.causes.size(); ++cause)
      facts_.times_move =
          facts_.times_move || (facts_.is_moving[cause] && (facts_.is_jump[cause] || facts_.peaks > 0));
  }

  void lower_causes() {
    for (int cause = 0; cause < std::ssize(draft_.causes); ++cause) {
      const bool crossing = cause < program_.size(Store::crossings);
      const int node = draft_.causes[cause].node;
      std::vector<int> changes;
      if (facts_.times_move) {
        changes = crossing ? describe_crossing(node) : std::vector(change::first_tangent, node);
        Linearization linearization(graph_, {node});
        for (int d = 0; d < directions(); ++d) changes.push_back(along(d, linearization, crossing)(node).id);
      }
      draft_.add(Role::cause_tangents, cause).assign(Store::changes, changes);
    }
  }

  std::vector<int> describe_crossing(int margin) {
    const Term rate = draft_.given_rate_of(margin);
    const Term bend = draft_.rate_of(draft_.rate_of(margin).id);
    Term size = number(0);
    const auto is_state = [&](int id) { return graph_.op(id) == Operator::state; };
    for (const auto& [state, slope] :
         Linearization(graph_, {margin}).pull_back({{margin, number(1)}}, is_state))
      size = size + (slope * term(state)).call(Operator::abs);
    return {rate.id, (term(margin).call(Operator::abs) + rate * rate / (2 * bend).call(Operator::abs)).id,
            size.id};
  }

  void lower_peaks() {
    for (int peak = 0; peak < facts_.peaks; ++peak) {
      const int function = draft_.peaks[peak];
      const auto [rate, per_rate] = draft_.top_of(system_, function);
      Linearization linearization(graph_, {function, rate.id});
      std::vector<int> changes(2 * static_cast<std::size_t>(directions()));
      for (int d = 0; d < directions(); ++d) {
        Tangent tangent = along(d, linearization, true);
        changes[d] = tangent.or_nan(function).id;
        changes[directions() + d] = (per_rate * tangent(rate.id)).id;
        facts_.may_be_undefined =
            facts_.may_be_undefined || !per_rate.is(0) || !tangent.irregularity(function).is(0);
      }
      draft_.add(Role::peak_tangents, peak).assign(Store::changes, changes);
    }
  }

  void lower_irregularities() {
    const auto events = static_cast<int>(facts_.stops.size());
    std::vector<std::vector<int>> roots(events);
    for (const Draft::Pending& routine : draft_.pending) {
      if (routine.role == Role::latch || routine.role == Role::fire)
        std::ranges::copy(nodes_of(routine.assignments), std::back_inserter(roots[routine.event]));
    }
    roots.push_back(draft_.slopes);
    // A zero crossing's truth is irregular only while it rests at 0.
    for (int crossing = 0; crossing < program_.size(Store::crossings); ++crossing) {
      const Term margin = term(draft_.causes[crossing].node);
      roots.back().push_back(draft_.rate_of(margin.id).call(Operator::keep_unless, number(0) < margin).id);
    }
    for (int event = 0; event <= events; ++event) {
      Linearization linearization(graph_, roots[event]);
      std::vector<int> changes;
      for (int d = 0; d < directions(); ++d) {
        Tangent tangent = along(d, linearization, event < events);
        Term worst = number(0);
        for (int i = 0; i < std::ssize(roots[event]); ++i)
          worst = worse(worst, event == events && i >= states_ ? resting(tangent, roots[event][i])
                                                               : tangent.irregularity(roots[event][i]));
        changes.push_back(worst.id);
      }
      facts_.is_irregular.push_back(
          std::ranges::any_of(changes, [&](int node) { return !term(node).is(0); }));
      draft_.add(Role::irregularity, event).assign(Store::changes, changes);
    }
  }

  /// Of a truth that is kept unless its rate is not 0, leaving out that rate's own.
  Term resting(Tangent& tangent, int node) {
    const auto [rate, truth] = graph_.nodes()[node].operands;
    if (rate < 0) return number(0);
    const Term found = tangent.irregularity(truth);
    return found.is(0) ? found : term(rate).call(Operator::keep_unless, found);
  }

  void extend(Draft::Pending& routine) {
    const Role role = routine.role;
    const bool reads_out = role == Role::report || role == Role::summarise;
    const bool rounds = role == Role::slope_rounding && facts_.settles;
    if (reads_out ? !draft_.tangents->reported
                  : role != Role::derivative && role != Role::latch && role != Role::fire && !rounds)
      return;
    const std::vector<Assignment> own = routine.assignments;
    const std::vector<int> nodes = rounds ? draft_.slopes : nodes_of(own);
    const int stride = reads_out ? static_cast<int>(own.size()) : (role == Role::latch ? latches_ : states_);
    Linearization linearization(graph_, nodes);
    for (int d = 0; d < directions(); ++d) {
      Tangent tangent = along(d, linearization, role != Role::derivative && !rounds);
      std::vector<int> tangents(nodes.size());
      for (std::size_t i = 0; i < nodes.size(); ++i)
        tangents[i] = reads_out ? read_out(tangent, d, nodes[i], role).id : tangent(nodes[i]).id;
      if (rounds) tangents = rounding_bounds(graph_, tangents);
      for (std::size_t i = 0; i < nodes.size(); ++i)
        routine.assignments.push_back(
            {tangents[i], {own[i].target.store, (1 + d) * stride + own[i].target.index}});
      if (role != Role::report) continue;
      std::ranges::copy(graph_.states_read_by(tangents), std::back_inserter(observed_));
    }
  }

  Term read_out(Tangent& tangent, int d, int node, Role role) {
    facts_.may_be_undefined = facts_.may_be_undefined || !tangent.irregularity(node).is(0);
    Term derivative = tangent.or_nan(node);
    // A summary may have no value, and a lost direction has none.
    if (role == Role::summarise) derivative = derivative + number(0) * term(node);
    return derivative *
           choose(mode(directions() + d), number(std::nan("")), 1 / term(draft_.tangents->seeds[d].scale));
  }

  void extend_facts() {
    for (std::vector<bool>* const flags : {&facts_.is_compartment, &facts_.is_accumulator}) {
      for (int i = states_; i < program_.dimension; ++i) flags->push_back((*flags)[i % states_]);
    }
    for (std::vector<bool>* const flags : {&program_.is_screened, &program_.is_guarded, &program_.in_siphon,
                                           &program_.sums_sigmoids, &facts_.is_observed})
      flags->resize(program_.dimension);
    for (const int state : observed_) facts_.is_observed[state] = true;
    if (facts_.peaks > 0 || facts_.times_move) facts_.is_observed.assign(program_.dimension, true);
  }

  const System& system_;
  Draft& draft_;
  Program& program_;
  Graph& graph_;
  EventFacts& facts_;
  /// The counts of those that are no tangents.
  int states_;
  int marks_;
  int latches_;
  std::vector<int> observed_;
};

}  // namespace

std::optional<Term> Draft::tangent_of(const Node& leaf, int direction) {
  Graph& graph = program.graph;
  if (leaf.op == Operator::state)
    return Term{graph,
                graph.input(Operator::state, (1 + direction) * static_cast<int>(slopes.size()) + leaf.index)};
  const std::map<int, int>& seeds = tangents->seeds[direction].parameters;
  if (leaf.op != Operator::parameter || !seeds.contains(leaf.index)) return std::nullopt;
  return Term{graph, seeds.at(leaf.index)};
}

Term Draft::rate_along(int node, const std::function<Term(int)>& slope_of) {
  Graph& graph = program.graph;
  Linearization linearization(graph, {node});
  return Tangent(linearization, [&](const Node& leaf) -> std::optional<Term> {
    if (leaf.op == Operator::time) return Term{graph, graph.constant(1)};
    return leaf.op == Operator::state ? std::optional(slope_of(leaf.index)) : std::nullopt;
  })(node);
}

Term Draft::rate_of(int node) {
  return rate_along(node, [&](int state) { return Term{program.graph, slopes[state]}; });
}

Term Draft::given_rate_of(int node) {
  return rate_along(node, [&](int state) { return argument({Store::slope, state}); });
}

std::pair<Term, Term> Draft::top_of(const System& system, int function) {
  const Term zero{program.graph, program.graph.constant(0)};
  if (std::ranges::none_of(system.readout.summaries, &Summary::of_peak_time)) return {zero, zero};
  const Term rate = rate_of(function);
  return {rate, -1 / rate_of(rate.id)};
}

void lower_tangents(const System& system, Draft& draft) {
  TangentLowering(system, draft).run();
}

}  // namespace neurvec::detail
