// What the kernels share that give each lane one trajectory.
#pragma once

#include <neurvec/host/backend/cpu/team.hpp>

namespace neurvec::detail {

/// Calls `work()` with the team on each run of a launch's trajectories in turn. Every pack then has its
/// `lanes`, its `start` and its bound `system`.
template <class Team, class Real, class Work>
void for_each_run_of_columns(Team& team, const Launch& launch, const Ensemble<Real>& ensemble,
                             const Work& work) {
  for (Index column = launch.first; column < launch.end;) {
    team.shrink(static_cast<int>(smaller<Index>(team.size(), (launch.end - column - 1) / Team::width + 1)));
    team.each(team.all(), [&](auto& pack) {
      auto& system = pack.system;
      pack.lanes = {column, static_cast<int>(smaller<Index>(launch.end - column, Team::width))};
      column += Team::width;
      const Real* const rows = ensemble.initial + pack.u.size() * ensemble.stride;
      load_rows(pack.lanes, rows, ensemble.stride, system.parameters);
      system.derive();
      pack.start = system.uses_time ? pack.lanes.load(rows + system.parameters.size() * ensemble.stride) : 0;
    });
    work();
  }
}

}  // namespace neurvec::detail
