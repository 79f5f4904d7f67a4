#include <neurvec/host/fit/pool.hpp>

#include <algorithm>
#include <mutex>

namespace neurvec::detail::fitting {
namespace {

/// Of one thread of a CPU: enough that a launch's last few trajectories are a small part of it.
constexpr Index most_active_on_cpu = 256;
/// Each active descent holds two matrices, and has a copy.
constexpr Index most_matrix_bytes = Index{256} << 20;

class Pool {
 public:
  Pool(const BoundObjective& objective, const PoolTask& task, const std::vector<Descent*>& descents)
      : objective_(objective),
        task_(task),
        descents_(descents),
        box_(task.estimated),
        query_{.estimated = task.estimated,
               .method = task.method,
               .wanted = {.curvature = Curvature::reweighted}} {}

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

  void take_round(std::vector<Active>& active) const {
    const std::size_t count = box_.units.size();
    std::vector<double> x;
    x.reserve(active.size() * count);
    for (const Active& each : active)
      x.insert(x.end(), each.descent.wanted().begin(), each.descent.wanted().end());
    const Evaluations found = objective_.evaluate(x, std::ssize(active), query_);
    for (std::size_t i = 0; i < active.size(); ++i)
      advance(active[i].descent, found.values[i], std::span(found.gradients).subspan(i * count, count),
              std::span(found.curvatures).subspan(i * count * count, count * count), box_, task_.rule);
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
