#include <neurvec/host/fit/pool.hpp>

#include <algorithm>
#include <map>
#include <mutex>

namespace neurvec::detail::fitting {
namespace {

/// Of one thread of a CPU: enough that a launch's last few trajectories are a small part of it.
constexpr Index most_active_on_cpu = 256;
/// Each active descent holds two matrices, and has a copy.
constexpr Index most_matrix_bytes = Index{256} << 20;
/// A point is near after a step that is shorter than this, in the units of a Box.
constexpr double near_length = 0.05;
/// A descent ends where a point this near needs more steps than the method has.
constexpr double least_length = 1e-3;
/// One whose allowance was raised may since have left the costly region, and would waste lanes in a launch of
/// its own. So it tries the first allowance again after so many rounds, which changes none of its points.
constexpr int costly_rounds = 8;

class Pool {
 public:
  Pool(const BoundObjective& objective, const PoolTask& task, const std::vector<Descent*>& descents)
      : objective_(objective),
        task_(task),
        descents_(descents),
        box_(task.estimated),
        query_{.estimated = task.estimated,
               .method = task.method,
               .wanted = {.curvature = Curvature::reweighted, .troubles = task.first_allowance > 0}} {}

  void run() {
    const DeviceFacts& facts = objective_.device().facts();
    const Index count = std::ssize(descents_);
    const Index simulations = objective_.likelihood(query_).simulations();
    const Index filling =
        facts.gpu ? facts.saturating_trajectories : facts.register_bytes / Index{sizeof(double)};
    const Index workers =
        std::clamp<Index>(count * simulations / filling, 1, std::min<Index>(count, facts.pipelines));
    const Index room = most_matrix_bytes / (workers * 32 * std::ssize(box_.units) * std::ssize(box_.units));
    const Index most = std::max<Index>(
        1, std::min({(count + workers - 1) / workers, room, facts.gpu ? filling : most_active_on_cpu}));
    objective_.device().in_parallel(static_cast<int>(workers), [&](int /*worker*/) {
      try {
        for (std::vector<Active> active; exchange(active, most);) take_round(active);
      } catch (...) {
        const std::scoped_lock lock(mutex_);
        abandoned_ = true;
        throw;
      }
    });
  }

 private:
  struct Active {
    Index position;
    Descent descent;
    /// The rounds for which it goes straight to its own allowance.
    int costly = 0;
  };

  /// Hands in a thread's descents, and gives it new ones for those that have ended. Returns whether it has
  /// any.
  bool exchange(std::vector<Active>& active, Index most) {
    const std::scoped_lock lock(mutex_);
    for (Active& each : active) {
      *descents_[each.position] = each.descent;
      if (each.descent.ending == Ending::running || !task_.on_end) continue;
      task_.on_end(each.position);
      each.descent = *descents_[each.position];
    }
    std::erase_if(active, [](const Active& each) { return each.descent.ending != Ending::running; });
    for (; std::ssize(active) < most && next_ < std::ssize(descents_); ++next_)
      active.push_back({next_, *descents_[next_]});
    if (task_.on_round) task_.on_round();
    return !active.empty() && !abandoned_;
  }

  Index allowance_after(Index raises) const {
    Index steps = task_.first_allowance > 0 ? task_.first_allowance : task_.method.max_steps;
    for (; raises > 0 && steps < task_.method.max_steps; --raises) steps *= 4;
    return std::min(steps, task_.method.max_steps);
  }

  void take_round(std::vector<Active>& active) const {
    std::map<Index, std::vector<Active*>> groups;
    for (Active& each : active)
      groups[allowance_after(each.costly > 0 ? each.descent.raises : 0)].push_back(&each);
    for (const auto& [allowance, group] : groups) advance_group(group, allowance);
  }

  void advance_group(const std::vector<Active*>& group, Index allowance) const {
    const std::size_t count = box_.units.size();
    std::vector<double> x;
    x.reserve(group.size() * count);
    for (const Active* const each : group)
      x.insert(x.end(), each->descent.wanted().begin(), each->descent.wanted().end());
    Query query = query_;
    query.method.max_steps = allowance;
    const Evaluations found = objective_.evaluate(x, std::ssize(group), query);
    for (std::size_t i = 0; i < group.size(); ++i) {
      auto& [position, descent, costly] = *group[i];
      const bool cut_short = query.wanted.troubles &&
                             found.troubles[i].failure.value_or(Failure{}).cause == Status::out_of_steps;
      if (cut_short && earns_retry(descent, allowance)) {
        costly = costly_rounds;
        continue;
      }
      costly = std::max(0, costly - 1);
      const bool blocked = cut_short && descent.length < least_length;
      advance(descent, found.values[i], std::span(found.gradients).subspan(i * count, count),
              std::span(found.curvatures).subspan(i * count * count, count * count), box_,
              {blocked ? 0 : task_.rule.iterations, task_.rule.tolerance});
    }
  }

  /// After a point has needed more than so many steps. It may raise the descent's allowance.
  bool earns_retry(Descent& descent, Index allowance) const {
    if (allowance < allowance_after(descent.raises)) return true;
    const bool raised =
        allowance < task_.method.max_steps && (descent.trial.empty() || descent.length < near_length);
    descent.raises += raised ? 1 : 0;
    return raised;
  }

  const BoundObjective& objective_;
  const PoolTask& task_;
  const std::vector<Descent*>& descents_;
  Box box_;
  Query query_;
  std::mutex mutex_;
  Index next_ = 0;
  bool abandoned_ = false;
};

}  // namespace

void descend(const BoundObjective& objective, const PoolTask& task, const std::vector<Descent*>& descents) {
  if (!descents.empty()) Pool(objective, task, descents).run();
}

}  // namespace neurvec::detail::fitting
