// Subjects' dosing records, as the kernels take them.
#pragma once

#include <vector>

#include <neurvec/host/files/csv_columns.hpp>
#include <neurvec/kernels/events/launch.hpp>

namespace neurvec::detail {

struct Records {
  /// Each subject's ID, as text.
  Label ids{"ID"};
  /// As in DosingTable.
  std::vector<Action> actions = {};
  std::vector<Index> starts = {};
  Index most_actions = 0;

  /// The states that are infused. A hidden parameter is the rate of each.
  std::vector<int> infused = {};
  /// Whether any dose is at steady state; and whether a constant infusion is, whose run-in has no set length.
  bool run_ins = false;
  bool endless = false;

  /// Of all rows; and the latest of any action.
  double first_time = 0;
  double last_time = 0;
  double reach = 0;

  /// Where each subject's observations start among all of them, and last their count.
  std::vector<Index> observation_starts = {};
  Index most_observations = 0;
  /// The time of each; and its place in the table's order, unless that is its own.
  std::vector<double> observation_times = {};
  std::vector<Index> observation_places = {};

  Index subjects() const { return std::ssize(starts); }
  Index observations() const { return std::ssize(observation_times); }
  Index observations_of(Index subject) const {
    return observation_starts[subject + 1] - observation_starts[subject];
  }
};

}  // namespace neurvec::detail
