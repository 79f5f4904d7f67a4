#include <algorithm>
#include <set>

#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

using Seeds = std::vector<std::pair<int, Term>>;

class ReverseLowering {
 public:
  ReverseLowering(const System& system, Draft& draft)
      : system_(system),
        draft_(draft),
        program_(draft.program),
        graph_(program_.graph),
        forward_(std::exchange(draft.pending, {})),
        wanted_(draft.tangents->gradient_parameters.begin(), draft.tangents->gradient_parameters.end()),
        changing_(draft.varying.begin() + (system.records ? 0 : program_.given), draft.varying.end()) {}

  void run(bool stiff) {
    lower_slopes();
    const std::vector<Assignment> outputs = forward(Role::report).assignments;
    draft_.add(Role::pull_back_outputs).assignments = added(weighted(outputs, true), true);
    lower_maps();
    close_accumulators();
    if (stiff) lower_jacobian(lower_factors(draft_));
    lower_finish();

    const auto summaries = std::ssize(forward(Role::summarise).assignments);
    program_.reverse = {.outputs = static_cast<int>(outputs.size()),
                        .summaries = static_cast<int>(summaries),
                        .causes = static_cast<int>(draft_.causes.size())};
    program_.sizes[Store::cotangents] =
        static_cast<int>(std::max({std::ssize(outputs), summaries, std::ptrdiff_t{2}}));
    program_.sizes[Store::gradient] = static_cast<int>(accumulators_.size());
    program_.sizes[Store::marks] = program_.sizes[Store::mark_adjoints] =
        mark::count(events(), static_cast<int>(draft_.peaks.size()));
    program_.sizes[Store::time_adjoint] = 1;
  }

 private:
  Term term(int node) { return {graph_, node}; }
  Term zero() { return term(graph_.constant(0)); }
  Term argument(Store store, int index) { return draft_.argument({store, index}); }
  int events() const {
    return static_cast<int>(std::ranges::count(forward_, Role::fire, &Draft::Pending::role));
  }

  const Draft::Pending& forward(Role role, int event = -1) const {
    return *std::ranges::find_if(
        forward_, [&](const Draft::Pending& each) { return each.role == role && each.event == event; });
  }

  /// Whether its adjoint is summed along the run. What follows from unchanging parameters alone is pulled
  /// back to those once, at the end; except on the way to a steady state, where such sums would grow with the
  /// time and then cancel.
  bool accumulates(int id) {
    if (closed_) return accumulators_.contains(id);
    while (std::ssize(reads_) <= id) {
      const Node& node = graph_.nodes()[reads_.size()];
      Reads found{
          .wanted = node.op == Operator::parameter && wanted_.contains(node.index),
          .changing = node.dynamic || (node.op == Operator::parameter && changing_.contains(node.index))};
      for (const int operand : node.operands) {
        if (operand >= 0)
          found = {found.wanted || reads_[operand].wanted, found.changing || reads_[operand].changing};
      }
      reads_.push_back(found);
    }
    return reads_[id].wanted &&
           ((!reads_[id].changing && !system_.settles) || graph_.op(id) == Operator::parameter);
  }

  /// A trajectory passes between the kernels of two schemes, so the Jacobian may add no accumulator of its
  /// own.
  void close_accumulators() {
    for (const int parameter : wanted_)
      accumulators_.try_emplace(graph_.input(Operator::parameter, parameter),
                                static_cast<int>(accumulators_.size()));
    closed_ = true;
  }

  /// Where a node's adjoint goes, if that is kept.
  std::optional<Slot> place_of(int id, bool with_time) {
    const Node node = graph_.nodes()[id];
    if (node.op == Operator::state) return Slot{Store::adjoint, node.index};
    if (node.op == Operator::time && with_time) return Slot{Store::time_adjoint, 0};
    if (node.op != Operator::argument)
      return accumulates(id) ? std::optional(Slot{Store::gradient, -1}) : std::nullopt;
    const Slot slot = draft_.arguments[node.index];
    if (slot.store == Store::marks) return Slot{Store::mark_adjoints, slot.index};
    return slot.store == Store::latched ? std::optional(slot) : std::nullopt;
  }

  std::map<Slot, Term> adjoints_of(const Seeds& seeds, bool with_time) {
    std::vector<int> roots(seeds.size());
    std::ranges::transform(seeds, roots.begin(), &Seeds::value_type::first);
    std::map<Slot, Term> found;
    for (const auto& [id, adjoint] : Linearization(graph_, roots).pull_back(seeds, [&](int id) {
           return place_of(id, with_time).has_value();
         })) {
      Slot slot = place_of(id, with_time).value_or(Slot{});
      if (slot.store == Store::gradient)
        slot.index = accumulators_.try_emplace(id, static_cast<int>(accumulators_.size())).first->second;
      found.emplace(slot, adjoint);
    }
    return found;
  }

  /// Adds the adjoints to what their places hold. Those that are `replaced` hold 0.
  std::vector<Assignment> added(const Seeds& seeds, bool with_time, const std::set<Slot>& replaced = {}) {
    std::map<Slot, Term> sums = adjoints_of(seeds, with_time);
    for (auto& [slot, sum] : sums) sum = replaced.contains(slot) ? sum : draft_.argument(slot) + sum;
    for (const Slot& slot : replaced) sums.try_emplace(slot, zero());
    std::vector<Assignment> assignments;
    assignments.reserve(sums.size());
    for (const auto& [slot, sum] : sums) assignments.push_back({sum.id, slot});
    return assignments;
  }

  /// A value whose weight is 0 adds nothing, even if it is NaN. With `spreads_nan`, any other does.
  Seeds weighted(const std::vector<Assignment>& values, bool spreads_nan) {
    Seeds seeds;
    for (const auto& [node, target] : values) {
      const Term weight = argument(Store::cotangents, target.index);
      const bool plain = graph_.op(node) == Operator::state;
      seeds.emplace_back(plain ? node : weight.call(Operator::keep_if, term(node)).id,
                         plain || !spreads_nan ? weight : weight + 0 * term(node));
    }
    return seeds;
  }

  /// The values of f that its adjoint reads are kept, so that it computes none of them again.
  void lower_slopes() {
    Seeds seeds;
    std::set<Slot> states;
    for (int state = 0; state < std::ssize(draft_.slopes); ++state) {
      seeds.emplace_back(draft_.slopes[state], argument(Store::slope, state));
      states.insert({Store::adjoint, state});
    }
    const std::vector<bool> primal = graph_.needed_by(draft_.slopes);
    std::vector<Assignment> assignments = added(seeds, false, states);
    draft_.compensate(assignments);
    std::vector<int> kept;
    Substitution from_kept(graph_, [&](int id) -> std::optional<int> {
      if (id >= std::ssize(primal) || !primal[id] || !graph_.nodes()[id].dynamic) return std::nullopt;
      kept.push_back(id);
      return argument(Store::kept, static_cast<int>(kept.size()) - 1).id;
    });
    for (Assignment& assignment : assignments) assignment.node = from_kept(assignment.node);
    draft_.add(Role::pull_back).assignments = assignments;
    Draft::Pending& linearise = draft_.add(Role::linearise).assign(Store::slope, draft_.slopes);
    draft_.compensate(linearise.assignments);
    linearise.assign(Store::kept, kept);
  }

  void lower_jacobian(const Jacobian& jacobian) {
    const std::vector<bool> changes = [&] {
      std::vector<bool> found(graph_.nodes().size());
      for (int id = 0; id < std::ssize(found); ++id) {
        const auto [first, second] = graph_.nodes()[id].operands;
        found[id] = place_of(id, false) || (first >= 0 && found[first]) || (second >= 0 && found[second]);
      }
      return found;
    }();
    // Entries that are one node share their adjoint.
    std::map<int, int> places;
    std::vector<int> sums;
    Seeds seeds;
    for (int row = 0; row < std::ssize(jacobian.rows); ++row) {
      for (const auto& [column, entry] : jacobian.rows[row]) {
        if (!changes[entry]) continue;
        const auto [place, first] = places.try_emplace(entry, static_cast<int>(sums.size()));
        if (first)
          seeds.emplace_back(entry, term(sums.emplace_back(argument(Store::couplings, place->second).id)));
        sums[place->second] =
            (term(sums[place->second]) + argument(Store::solution, row) * argument(Store::slope, column)).id;
      }
      if (program_.uses_time)
        seeds.emplace_back(jacobian.time_derivative[row], argument(Store::time_derivative, row));
    }
    draft_.add(Role::couple).assign(Store::couplings, sums);
    draft_.add(Role::pull_back_factor).assignments = added(seeds, false);
  }

  void add_map(std::vector<Assignment> assignments) {
    draft_.add(Role::pull_back_map, maps_++).assignments = std::move(assignments);
  }

  void lower_maps() {
    add_map(added(weighted(forward(Role::summarise).assignments, false), true));
    for (int event = 0; event < events(); ++event) {
      for (const Role role : {Role::latch, Role::fire}) {
        Seeds seeds;
        std::set<Slot> replaced;
        for (const auto& [node, target] : forward(role, event).assignments) {
          const Slot slot{role == Role::fire ? Store::adjoint : Store::latched, target.index};
          seeds.emplace_back(node, draft_.argument(slot));
          replaced.insert(slot);
        }
        add_map(added(seeds, true, replaced));
      }
    }
    const Term weight = argument(Store::cotangents, 0);
    const Term time = term(graph_.input(Operator::time));
    for (int cause = 0; cause < std::ssize(draft_.causes); ++cause) {
      const int node = draft_.causes[cause].node;
      // A zero crossing g is met at t - g / (dg/dt).
      add_map(
          cause < program_.size(Store::crossings)
              ? added({{node, -(weight * (1 / draft_.given_rate_of(node)).call(Operator::finite_or_zero))},
                       {time.id, weight}},
                      true)
              : added({{node, weight}}, false));
    }
    for (const int function : draft_.peaks) {
      const auto [rate, per_rate] = draft_.top_of(system_, function);
      const Term time_weight = argument(Store::cotangents, 1);
      add_map(
          added({{function, weight}, {rate.id, time_weight.call(Operator::keep_if, time_weight * per_rate)}},
                true));
    }
  }

  void lower_finish() {
    Seeds seeds;
    std::vector<int> roots;
    for (const auto& [node, index] : accumulators_) {
      const Term sum = argument(Store::gradient, index);
      seeds.emplace_back(roots.emplace_back(graph_.op(node) == Operator::parameter
                                                ? node
                                                : sum.call(Operator::keep_if, term(node)).id),
                         sum);
    }
    std::vector<int> parameters = draft_.tangents->gradient_parameters;
    for (int& parameter : parameters) parameter = graph_.input(Operator::parameter, parameter);
    const std::map<int, Term> adjoints = Linearization(graph_, roots).pull_back(seeds, [&](int id) {
      return graph_.op(id) == Operator::parameter && wanted_.contains(graph_.nodes()[id].index);
    });
    for (int& node : parameters) node = adjoints.contains(node) ? adjoints.at(node).id : zero().id;
    draft_.add(Role::finish).assign(Store::summaries, parameters);
  }

  struct Reads {
    bool wanted;
    bool changing;
  };

  const System& system_;
  Draft& draft_;
  Program& program_;
  Graph& graph_;
  /// The routines of the run itself.
  std::vector<Draft::Pending> forward_;
  /// Parameters of the graph.
  std::set<int> wanted_;
  std::set<int> changing_;
  /// By node.
  std::vector<Reads> reads_;
  std::map<int, int> accumulators_;
  bool closed_ = false;
  int maps_ = 0;
};

}  // namespace

void lower_reverse(const System& system, Draft& draft, bool stiff) {
  ReverseLowering(system, draft).run(stiff);
}

}  // namespace neurvec::detail
