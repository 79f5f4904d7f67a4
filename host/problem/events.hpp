// A system's events, and what a run reads out of it, as nodes of its graph.
#pragma once

#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace neurvec::detail {

/// Times at which an event fires: the points of a table, or else `count` times from `first` on, `every`
/// apart. These three depend on parameters alone.
struct Schedule {
  /// Where the table lies in the graph's table data.
  std::optional<int> table = {};
  int first = -1;
  /// Without it there is one time, and without a count no last.
  std::optional<int> every = {};
  std::optional<int> count = {};
};

/// It has schedules or a condition.
struct Event {
  /// Empty if it has none.
  std::string name;
  /// In the configuration, for messages.
  std::string place;
  std::vector<Schedule> schedules = {};
  std::optional<int> condition = {};
  /// Each state that it sets, with the node of its new value.
  std::vector<std::pair<int, int>> assignments = {};
  bool stops = false;
  /// Whether it fires if its condition holds at the start.
  bool at_start = false;
  /// Whether its condition tells an instant from what follows it: `t > 2` fires after a save at 2, and `t ==
  /// 2` fires.
  bool exact = false;
  /// Whether its values are computed as its condition turns true, before the other events of that instant
  /// fire.
  bool latched = false;
  /// Whether it still fires if one of those turns its condition false again.
  bool persistent = true;
};

struct Output {
  std::string name;
  std::string text;
  int node;
};

struct Summary {
  /// The last three serve margins alone: see kernels/events/graze.hpp.
  enum class Kind : unsigned char {
    max,
    min,
    argmax,
    argmin,
    integral,
    last,
    count,
    first_time,
    mean,
    graze,
    sampled_graze,
    amplitude
  };

  std::string name;
  Kind kind;
  /// An expression and its node, or the name of an event and its position.
  std::string text;
  int subject;
  /// Where it begins and ends as time runs, if it has a window. Each depends on parameters alone.
  struct Bound {
    std::string text;
    int node;
  };
  std::optional<Bound> from = {};
  std::optional<Bound> to = {};

  bool has_window() const { return from || to; }

  bool of_event() const { return kind == Kind::count || kind == Kind::first_time; }
  bool of_graze() const { return kind >= Kind::graze; }
  bool of_peak_time() const { return kind == Kind::argmax || kind == Kind::argmin; }
  bool of_peak() const { return kind <= Kind::argmin; }
};

struct Readout {
  /// If there are none, the states are saved.
  std::vector<Output> outputs;
  std::vector<Summary> summaries;

  bool given() const { return !outputs.empty() || !summaries.empty(); }
};

}  // namespace neurvec::detail
