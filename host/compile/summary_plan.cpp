#include <neurvec/host/compile/summary_plan.hpp>

#include <cmath>

#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/problem/located.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

/// Its function, and whether it is sampled.
std::pair<int, bool> graze_of(const Summary& summary) {
  return {summary.subject, summary.kind == Summary::Kind::sampled_graze};
}

}  // namespace

SummaryPlan::SummaryPlan(Graph& graph, const System& system)
    : events(system.equations.events), graph_(graph), system_(system) {
  using Kind = Summary::Kind;
  for (const Summary& summary : system.readout.summaries) {
    if (summary.kind == Kind::integral || summary.kind == Kind::mean)
      integral_of(choose(in_window(summary, false), term(summary.subject), term(graph.constant(0))));
    if (summary.kind == Kind::mean) integral_of(in_window(summary, false));
    if (summary.of_peak()) peak_of(summary);
    if (summary.of_graze()) position_in(grazes, graze_of(summary));
  }
  for (const auto& [function, sampled] : grazes) peaks.push_back(function);
  for (const Summary& summary : system.readout.summaries) {
    if (summary.has_window() && (summary.of_event() || summary.kind == Kind::last)) add_tally(summary);
  }
}

Term SummaryPlan::further_state(int position) const {
  return term(graph_.input(Operator::state, system_.dimension() + position));
}

Term SummaryPlan::in_window(const Summary& summary, bool at_events) const {
  const Term direction = term(mode_node(graph_, system_, mode::direction));
  const Term t = term(graph_.input(Operator::time));
  const auto precedes = [&](const Term& a, const Term& b) {
    if (!at_events) return a * direction <= b * direction;
    const Term rounding = term(mode_node(graph_, system_, mode::rounding));
    return (a - b) * direction <= instant_roundings * rounding * t.call(Operator::abs);
  };
  const Term begun = summary.from ? precedes(term(summary.from->node), t) : t.number(1);
  return summary.to ? begun * precedes(t, term(summary.to->node)) : begun;
}

Term SummaryPlan::integral_of(const Term& integrand) {
  return further_state(position_in(integrands, integrand.id));
}

/// A minimum is the peak of its negative.
int SummaryPlan::peak_of(const Summary& summary) {
  const bool lowest = summary.kind == Summary::Kind::min || summary.kind == Summary::Kind::argmin;
  const Term function = lowest ? term(summary.subject).call(Operator::negate) : term(summary.subject);
  return position_in(peaks, choose(in_window(summary, false), function, function.number(-infinity)).id);
}

void SummaryPlan::add_tally(const Summary& summary) {
  const int first = tallies_[summary.name] = static_cast<int>(integrands.size());
  integrands.insert(integrands.end(), 2, graph_.constant(0));
  if (!summary.of_event() && !summary.to) return;
  if (!summary.of_event())
    events.push_back(
        {.name = "",
         .place = "",
         .schedules = {{.first = summary.to->node}}});  // NOLINT(bugprone-unchecked-optional-access):
                                                        // just above
  Event& event = summary.of_event() ? events[summary.subject] : events.back();
  const Term count = further_state(first);
  const Term inside = in_window(summary, true);
  const Term value = term(summary.of_event() ? graph_.input(Operator::time) : summary.subject);
  event.assignments.emplace_back(system_.dimension() + first, (count + inside).id);
  event.assignments.emplace_back(system_.dimension() + first + 1,
                                 choose(count, further_state(first + 1), value).id);
}

int SummaryPlan::node_of(const Summary& summary, const std::function<Term(int)>& marked,
                         const std::function<int(int)>& mixed) {
  using Kind = Summary::Kind;
  const Term nothing = term(graph_.constant(std::nan("")));
  if (summary.kind == Kind::integral || summary.kind == Kind::mean) {
    const Term inside = in_window(summary, false);
    const Term integral = integral_of(choose(inside, term(summary.subject), nothing.number(0)));
    return (summary.kind == Kind::mean ? integral / integral_of(inside) : integral).id;
  }
  if (tallies_.contains(summary.name)) {
    const Term count = further_state(tallies_[summary.name]);
    if (summary.kind == Kind::count) return count.id;
    const Term otherwise = summary.of_event()
                               ? nothing
                               : choose(in_window(summary, true), term(mixed(summary.subject)), nothing);
    return choose(count, further_state(tallies_[summary.name] + 1), otherwise).id;
  }
  if (summary.kind == Kind::last) return mixed(summary.subject);
  if (summary.of_event())
    return marked(summary.kind == Kind::count ? mark::firings(summary.subject)
                                              : mark::first_time(summary.subject))
        .id;
  const auto event_count = static_cast<int>(events.size());
  if (summary.of_graze()) {
    const int peak = static_cast<int>(peaks.size() - grazes.size()) + position_in(grazes, graze_of(summary));
    return marked(summary.kind == Kind::amplitude ? mark::peak_time(event_count, peak)
                                                  : mark::height(event_count, peak))
        .id;
  }
  const Term height = marked(mark::height(event_count, peak_of(summary)));
  Term value = summary.kind == Kind::min ? height.call(Operator::negate) : height;
  if (summary.of_peak_time()) value = marked(mark::peak_time(event_count, peak_of(summary)));
  return (summary.has_window()
              ? choose(height.call(Operator::is_equal, height.number(-infinity)), nothing, value)
              : value)
      .id;
}

}  // namespace neurvec::detail
