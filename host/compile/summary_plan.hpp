// What a hybrid system must follow along its steps for the sake of its summaries, and how they are read from
// that.
#pragma once

#include <functional>
#include <map>
#include <vector>

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

class SummaryPlan {
 public:
  /// Adds to `graph`, which has the system's nodes.
  SummaryPlan(Graph& graph, const System& system);

  /// The slope of each further state: an integrand, or 0 for one that only events set.
  std::vector<int> integrands;
  /// The functions whose maxima are kept. The grazes come last, and each says whether it is sampled.
  std::vector<int> peaks;
  std::vector<std::pair<int, bool>> grazes;
  /// The system's own, which also set those states; and then one for each window that ends with a last value.
  std::vector<Event> events;

  /// `marked(i)` reads an element of EventState::marks, and `mixed(node)` is a node as an output shows it.
  int node_of(const Summary& summary, const std::function<Term(int)>& marked,
              const std::function<int(int)>& mixed);

 private:
  Term term(int id) const { return {graph_, id}; }
  Term further_state(int position) const;
  /// With `at_events`, an end counts even if the time misses it by rounding.
  Term in_window(const Summary& summary, bool at_events) const;
  Term integral_of(const Term& integrand);
  int peak_of(const Summary& summary);
  void add_tally(const Summary& summary);

  Graph& graph_;
  const System& system_;
  /// By summary's name, the first of two further states: how often an event has fired in its window, and what
  /// it noted.
  std::map<std::string, int> tallies_;
};

}  // namespace neurvec::detail
