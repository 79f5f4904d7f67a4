#include <neurvec/host/fit/multistart.hpp>

#include <algorithm>
#include <numeric>

#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/files/safetensors.hpp>
#include <neurvec/host/fit/pool.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

struct StageRule {
  const char* label;
  /// The loosest that it uses.
  double rtol;
  /// As in StoppingRule.
  double tolerance;
  /// The starts that enter it lie within this of the best; and are at most so many.
  double window;
  Index most;
};

constexpr std::array<StageRule, stage_count> stage_rules = {{{"searching", 1e-4, 1e-3, infinity, max_starts},
                                                             {"refining", 1e-6, 1e-3, 10, max_starts},
                                                             {"polishing", 0, 1e-6, 1, 4}}};
/// The search's tolerance is loose, so it gives a run a tenth of the usual steps, and at least these.
constexpr Index search_steps = 10000;
/// As in PoolTask.
constexpr Index first_search_allowance = 500;
constexpr double checkpoint_seconds = 2;

class Multistart {
 public:
  Multistart(const BoundObjective& objective, const MultistartRequest& request, const Communicator& ranks)
      : objective_(objective),
        problem_(objective.problem()),
        request_(request),
        ranks_(ranks),
        searched_(on_search_scales(problem_.estimated)),
        starts_(first_starts(problem_, searched_, request.count, request.given)),
        identity_(digest(fmt::format(
            "{} {} {}", problem_.identity, starts_.size(),
            digest({reinterpret_cast<const char*>(request.given.data()), request.given.size_bytes()})))),
        all_(starts_.size()) {
    std::iota(all_.begin(), all_.end(), 0);
    for (Index start = ranks.rank(); start < std::ssize(starts_); start += ranks.size())
      own_.push_back(start);
  }

  std::vector<Descent> run() && {
    open_checkpoints();
    try {
      for (Index stage = std::ranges::max(starts_, {}, &Start::stage).stage; stage < stage_count; ++stage) {
        descend_in(stage);
        collect();
        if (ranks_.leads() && stage + 1 < stage_count) promote(stage + 1);
        if (ranks_.leads()) save();
        distribute();
      }
      revalue();
      collect();
    } catch (const Cancelled&) {
      if (request_.checkpoint.empty()) throw;
      save();
      throw Cancelled(
          fmt::format("interrupted. To go on from {}, resume the fit", shown(request_.checkpoint)));
    }
    if (!ranks_.leads()) return {};
    for (const Path& other : other_checkpoints()) std::filesystem::remove(other);
    std::vector<Descent> descents;
    for (Start& each : starts_) {
      each.descent.best.x = rescaled(each.descent.best.x, searched_, problem_.estimated);
      descents.push_back(std::move(each.descent));
    }
    return descents;
  }

 private:
  std::vector<Path> other_checkpoints() const {
    std::vector<Path> found;
    if (request_.checkpoint.empty()) return found;
    const std::string stem = request_.checkpoint.filename().string() + ".rank";
    for (const auto& entry :
         std::filesystem::directory_iterator(std::filesystem::absolute(request_.checkpoint).parent_path())) {
      if (entry.path().filename().string().starts_with(stem) &&
          is_own(entry.path(), SideFile::fit_checkpoint))
        found.push_back(entry.path());
    }
    return found;
  }

  /// The first rank reads those of all ranks, which may have been more or fewer.
  void open_checkpoints() {
    if (ranks_.leads()) {
      std::vector<Path> files = other_checkpoints();
      if (request_.resume && std::filesystem::exists(request_.checkpoint))
        files.push_back(request_.checkpoint);
      if (request_.resume && files.empty())
        objective_.reporter().note(fmt::format("there is no {} to go on from, so the fit begins afresh",
                                               shown(request_.checkpoint)));
      for (const Path& file : files) {
        if (request_.resume)
          merge_starts(starts_, read_file(file, max_tensor_file_bytes), identity_, shown(file));
      }
      save();
      for (const Path& other : other_checkpoints()) std::filesystem::remove(other);
    }
    distribute();
  }

  void save() {
    if (request_.checkpoint.empty()) return;
    const Path file = ranks_.leads()
                          ? request_.checkpoint
                          : Path(fmt::format("{}.rank{}", request_.checkpoint.string(), ranks_.rank()));
    const Stopwatch writing;
    write_file(file, encode_starts(starts_, ranks_.leads() ? all_ : own_, identity_));
    save_interval_ = std::max(checkpoint_seconds, 50 * writing.seconds());
    since_saved_ = {};
  }

  /// The first rank then has every start.
  void collect() {
    if (ranks_.size() == 1) return;
    for (const std::string& bytes : ranks_.gather(encode_starts(starts_, own_, identity_)))
      merge_starts(starts_, bytes, identity_, "another rank");
  }

  /// Every rank then has what the first has.
  void distribute() {
    if (ranks_.size() == 1) return;
    merge_starts(starts_, ranks_.broadcast(ranks_.leads() ? encode_starts(starts_, all_, identity_) : ""),
                 identity_, "the first rank");
  }

  Method method_of(Index stage) const {
    Method method = problem_.method;
    method.rtol = std::max(method.rtol, stage_rules[stage].rtol);
    if (stage == 0)
      method.max_steps = std::min(method.max_steps, std::max(search_steps, method.max_steps / 10));
    return method;
  }

  void descend_in(Index stage) {
    const std::string label = stage_rules[stage].label;
    std::vector<Descent*> running;
    double best = infinity;
    Index total = 0;
    for (const Index number : own_) {
      Descent& descent = starts_[number].descent;
      if (starts_[number].stage != stage) continue;
      ++total;
      best = std::min(best, descent.best.value);
      if (descent.ending == Ending::running) running.push_back(&descent);
    }
    Index ended = total - std::ssize(running);
    Progress progress(objective_.reporter(), label);
    const auto on_end = [&](Index position) {
      ++ended;
      best = std::min(best, running[position]->best.value);
    };
    const auto on_round = [&] {
      progress.update(static_cast<double>(ended) / static_cast<double>(total),
                      ended > 0 ? fmt::format("best {:.6g}", best) : "");
      if (since_saved_.seconds() > save_interval_) save();
    };
    descend(objective_,
            {.estimated = searched_,
             .method = method_of(stage),
             .rule = {(1 + stage) * problem_.search.iterations, stage_rules[stage].tolerance},
             .first_allowance = stage == 0 ? first_search_allowance : 0,
             .on_end = on_end,
             .on_round = on_round},
            running);
  }

  void promote(Index stage) {
    std::vector<Start*> ranked;
    for (Start& each : starts_) {
      if (each.stage + 1 == stage && each.descent.ending != Ending::failed) ranked.push_back(&each);
    }
    std::ranges::stable_sort(ranked, {}, [](const Start* each) { return each->descent.best.value; });
    const double best = ranked.empty() ? infinity : ranked.front()->descent.best.value;
    for (Index place = 0; place < std::min(stage_rules[stage].most, Index{std::ssize(ranked)}); ++place) {
      const Descent& ended = ranked[place]->descent;
      if (ended.best.value > best + stage_rules[stage].window) break;
      *ranked[place] = {.descent = {.best = ended.best,
                                    .radius = std::max(ended.radius, 0.1),
                                    .iterations = ended.iterations},
                        .stage = stage};
    }
  }

  /// Gives each start the value that the problem's own method gives its x.
  void revalue() {
    std::vector<Descent*> finite;
    std::vector<double> x;
    for (const Index number : own_) {
      Descent& descent = starts_[number].descent;
      if (std::isinf(descent.best.value) && starts_[number].stage == 0) continue;
      finite.push_back(&descent);
      x.insert(x.end(), descent.best.x.begin(), descent.best.x.end());
    }
    const Evaluations found = objective_.evaluate_in_parallel(
        x, std::ssize(finite), {.estimated = searched_, .method = problem_.method});
    for (std::size_t i = 0; i < finite.size(); ++i) {
      finite[i]->best.value = found.values[i];
      if (std::isinf(found.values[i])) finite[i]->ending = Ending::failed;
    }
  }

  const BoundObjective& objective_;
  const Problem& problem_;
  const MultistartRequest& request_;
  const Communicator& ranks_;
  std::vector<Estimated> searched_;
  std::vector<Start> starts_;
  /// What tells this fit's checkpoints from another's.
  std::string identity_;
  std::vector<Index> all_;
  std::vector<Index> own_;
  Stopwatch since_saved_;
  double save_interval_ = checkpoint_seconds;
};

}  // namespace

std::vector<Descent> multistart(const BoundObjective& objective, const MultistartRequest& request,
                                const Communicator& ranks) {
  return Multistart(objective, request, ranks).run();
}

}  // namespace neurvec::detail::fitting
