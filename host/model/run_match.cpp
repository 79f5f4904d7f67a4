#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include <neurvec/host/model/run_match.hpp>
#include <neurvec/host/solver/timeline.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// What each part computes, however it was written down, by a phrase that names it.
using Prints = std::vector<std::pair<std::string, std::string>>;

Prints event_prints(const System& system, const std::vector<std::string>& nodes) {
  const auto print = [&](const std::optional<int>& node) {
    return (node && *node >= 0 ? nodes[*node] : "-") + " ";
  };
  Prints prints;
  for (const Event& event : system.equations.events) {
    std::string text =
        print(event.condition) + fmt::format("{:d}{:d}{:d}{:d}{:d} ", event.stops, event.at_start,
                                             event.exact, event.latched, event.persistent);
    for (const Schedule& schedule : event.schedules) {
      text += print(schedule.first) + print(schedule.every) + print(schedule.count);
      const Graph& graph = system.equations.graph;
      if (schedule.table)
        text += fmt::format("{} ", fmt::join(graph.x_of(graph.table_at(*schedule.table)), ","));
    }
    std::vector<std::pair<int, int>> assignments = event.assignments;
    std::sort(assignments.begin(), assignments.end());
    for (const auto& [state, node] : assignments) text += fmt::format("{}={}", state, print(node));
    prints.emplace_back(event.name.empty() ? event.place : in_quotes(event.name), text);
  }
  return prints;
}

Prints output_prints(const Readout& readout, const std::vector<std::string>& nodes) {
  Prints prints;
  for (const Output& output : readout.outputs)
    prints.emplace_back(in_quotes(output.name), nodes[output.node]);
  return prints;
}

Prints summary_prints(const Readout& readout, const std::vector<std::string>& nodes) {
  Prints prints;
  for (const Summary& summary : readout.summaries) {
    prints.emplace_back(
        in_quotes(summary.name),
        fmt::format("{} {} {} {}", static_cast<int>(summary.kind),
                    summary.from ? nodes[summary.from->node] : "-",
                    summary.to ? nodes[summary.to->node] : "-",
                    summary.of_event() ? std::to_string(summary.subject) : nodes[summary.subject]));
  }
  return prints;
}

void compare_prints(const Prints& trained, const Prints& used, const char* one, const char* many,
                    std::vector<std::string>& found) {
  const auto names = [](const Prints& prints) {
    std::vector<std::string> all;
    for (const auto& print : prints) all.push_back(print.first);
    return all.empty() ? "none" : listed(all);
  };
  if (trained.size() != used.size()) {
    found.push_back(fmt::format("the {} {} (not {})", many, names(trained), names(used)));
    return;
  }
  for (std::size_t i = 0; i < trained.size(); ++i) {
    if (trained[i].second != used[i].second)
      found.push_back(fmt::format("another {} {}", one, trained[i].first));
  }
}

void compare_times(const RunCorrector& corrector, const Config& config, std::vector<std::string>& found) {
  const Timeline timeline = run_timeline(config.simulate, config.solver);
  const auto differ = [&](double a, double b) {
    return std::abs(a - b) > 1e-13 * (std::abs(a) + std::abs(corrector.start));
  };
  const auto time = [&](double elapsed) { return decimal(corrector.start + elapsed); };
  const std::vector<double>& known = corrector.elapsed;
  if (corrector.start != timeline.start) {
    found.push_back(
        fmt::format("simulate.start = {} (not {})", decimal(corrector.start), decimal(timeline.start)));
  } else if (const double end = timeline.elapsed(timeline.frames() - 1); differ(known.back(), end)) {
    found.push_back(fmt::format("a duration of {}, with times up to {} (not {})", decimal(known.back()),
                                time(known.back()), time(end)));
  } else if (corrector.has_frames && std::ssize(known) != timeline.frames()) {
    found.push_back(fmt::format("{} saved times (not {}: see simulate.times or save_every)", known.size(),
                                timeline.frames()));
  } else if (corrector.has_frames) {
    for (Index frame = 0; frame < timeline.frames(); ++frame) {
      if (!differ(known[frame], timeline.elapsed(frame))) continue;
      found.push_back(
          fmt::format("saved times with {} (not {})", time(known[frame]), time(timeline.elapsed(frame))));
      break;
    }
  }
}

std::vector<std::string> start_prints(const InitialStates& initial, const System& system) {
  const std::vector<std::string> nodes = initial.graph.fingerprints(system.parameter_names());
  std::vector<std::string> prints;
  prints.reserve(initial.formulas.size());
  for (std::size_t state = 0; state < initial.formulas.size(); ++state)
    prints.push_back(initial.formulas[state].empty() ? "" : nodes[initial.nodes[state]]);
  return prints;
}

/// Empty for one that is not given.
std::string start_text(const InitialStates& initial, std::size_t state) {
  if (!initial.formulas[state].empty()) return in_quotes(initial.formulas[state]);
  const std::optional<Distribution>& distribution = initial.distributions[state];
  if (!distribution) return "";
  return distribution->kind == Distribution::Kind::constant ? fmt::format("{}", distribution->first)
                                                            : "varying";
}

void compare_starts(const System& trained, const InitialStates& initial, const Config& config,
                    std::vector<std::string>& found) {
  const std::vector<std::string> before = start_prints(initial, trained);
  const std::vector<std::string> now = start_prints(config.initial, config.system);
  for (std::size_t state = 0; state < before.size(); ++state) {
    const std::string was = start_text(initial, state);
    const std::string is = start_text(config.initial, state);
    if (was == "varying" || was.empty() || is.empty()) continue;
    if (before[state] != now[state] || (before[state].empty() && was != is))
      found.push_back(fmt::format("initial.{} = {} (not {})", trained.states[state], was, is));
  }
}

}  // namespace

std::vector<std::string> run_differences(const System& trained, const RunCorrector& corrector,
                                         const Config& config, bool states_given) {
  std::vector<std::string> found;
  const System& used = config.system;
  if (trained.states != used.states) return found;
  const std::vector<std::string> before = trained.equations.graph.fingerprints(trained.parameter_names());
  const std::vector<std::string> now = used.equations.graph.fingerprints(used.parameter_names());
  compare_prints(event_prints(trained, before), event_prints(used, now), "event", "events", found);
  if (corrector.has_frames)
    compare_prints(output_prints(trained.readout, before), output_prints(config.readout, now), "output",
                   "outputs", found);
  compare_prints(summary_prints(trained.readout, before), summary_prints(config.readout, now), "summary",
                 "summaries", found);
  compare_times(corrector, config, found);
  if (!states_given) compare_starts(trained, corrector.initial, config, found);
  return found;
}

}  // namespace neurvec::detail
