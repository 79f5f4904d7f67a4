#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/surrogate/frozen_solver.hpp>
#include <neurvec/host/surrogate/run_search.hpp>
#include <neurvec/host/surrogate/step_density.hpp>

namespace neurvec::detail {
namespace {

/// The first-layer weights of the widest network that is tried, if the width is not given.
constexpr int max_searched_weights = 340;
/// A frozen step costs this share of an adaptive one, and the largest system that takes them.
constexpr double frozen_cost = 0.75;
constexpr int max_frozen_states = 256;

class RunSearch {
 public:
  RunSearch(Study& study, Examples& examples, const PlainChoice& plain, const RunSearchSettings& settings)
      : study_(study),
        system_(study.dynamics().system()),
        examples_(examples),
        plain_(plain),
        settings_(settings),
        norm_(
            study.error_norm({.frames = settings.frames, .every_frame = settings.frames, .summaries = true})),
        outline_(examples.outline()) {
    outline_.has_frames = settings.frames;
    best_ = outline_;
    best_.pieces.resize(1);
  }

  RunFound run() {
    const Base base = settings_.corrector.base;
    PieceTree bare = piece_tree({});
    RunFound found{.model = {}, .whole = bare.whole(), .samples = bare.whole().samples};
    const auto divide = [&] {
      if (base == Base::grid) return;
      bare.divide();
      consider(bare.corrector(), bare.saving());
    };
    // A smooth map's error falls as about the sixth power of a piece's size.
    const bool near =
        examples_.features() * std::log(std::max(1.0, found.whole.scaled_error)) / 12 < std::log(48.0);
    if (near) divide();
    if (base != Base::none && saving_ < 0.8) try_base(found.whole);
    if (!near && saving_ == 0) divide();
    found.model = confirmed();
    found.model.validation_loss = std::isfinite(found.whole.scaled_error) ? found.whole.unexplained : 1;
    if (const std::optional<RunCorrector>& kept = found.model.run; kept && best_.coverage > 0)
      found.saving = saving_ * std::min(1.0, kept->coverage / best_.coverage);
    return found;
  }

 private:
  std::vector<int> widths() const {
    if (!settings_.corrector.hidden.empty()) return settings_.corrector.hidden;
    const int features = examples_.features();
    std::vector<int> ladder;
    for (const int width : {8, 12, 16, 24, 32, 48, 64}) {
      if (ladder.empty() || width * (features + 1) <= max_searched_weights) ladder.push_back(width);
    }
    // The narrowest seldom do for more than one input.
    ladder.erase(ladder.begin(),
                 ladder.begin() + std::clamp<Index>(std::ssize(ladder) - 2, 0, std::min(2, features - 1)));
    return ladder;
  }

  PieceTree piece_tree(const FrozenGrid& base) const {
    RunCorrector outline = outline_;
    outline.base = base;
    const TrainSettings& train = settings_.train;
    PieceSettings piece{
        .widths = widths(),
        .aim = settings_.thrifty ? max_piece_error : 1e-8 * max_piece_error,
        .fit = {.iterations = train.iterations, .ridge = train.ridge > 0 ? train.ridge : 1e-14},
        .seed = study_.config().seed,
        .weights = norm_.weights(),
        .may_go_on = {}};
    piece.weights.erase(piece.weights.begin(), piece.weights.end() - outline.rows(system_));
    Effort effort = settings_.effort;
    effort.allows = [this](Index fits, double saving) {
      return settings_.effort.allows(fits, std::max(saving, saving_)) &&
             examples_.bytes() < settings_.train.memory_gb * 1e9;
    };
    const Index samples =
        train.samples > 0 ? train.samples : examples_for(examples_.features(), piece.widths.back());
    return {study_.dynamics().device(), examples_, outline, piece, effort, samples};
  }

  void consider(const RunCorrector& corrector, double saving) {
    if (saving <= saving_) return;
    best_ = corrector;
    saving_ = saving;
  }

  double base_error(const FrozenGrid& grid) const {
    const SolvedSample& trial = study_.trial();
    Device& device = study_.dynamics().device();
    const Buffer<double> inputs(device, trial.inputs, system_.inputs());
    const FrozenSolver frozen(study_.dynamics(), grid, outline_.elapsed, trial.truth.trajectories);
    Trace result = trial.truth;
    result.values = download(device, frozen.run(inputs.view()));
    return norm_.bound(result, trial.truth, max_trajectories);
  }

  /// The error of a base is about as hard to fit as the run itself, which tells how coarse a grid may be.
  void try_base(const PieceFit& bare) {
    const bool insisted = settings_.corrector.base == Base::grid;
    if ((system_.hybrid() && !insisted) || system_.dimension() > max_frozen_states ||
        !std::isfinite(bare.scaled_error))
      return;
    double unexplained = std::min(1.0, 10 * bare.unexplained);
    if (!insisted && (unexplained > 0.1 || !settings_.effort.allows(0, saving_))) return;
    const StepDensity density(study_);
    const double most = insisted ? 16 * density.steps() : (0.8 - saving_) * plain_.steps / frozen_cost;
    int tries = 0;
    for (auto steps = static_cast<Index>(std::ceil(density.steps() / 4));
         steps > 0 && static_cast<double>(steps) <= most && tries < 3; steps += 1 + steps / 6) {
      const FrozenGrid grid = density.grid(steps);
      if (!(base_error(grid) * unexplained <= max_piece_error)) continue;
      const PieceTree based = piece_tree(grid);
      if (based.saving() > 0)
        return consider(based.corrector(),
                        std::max(0.01, 1 - frozen_cost * static_cast<double>(steps) / plain_.steps));
      unexplained = std::max(2 * unexplained, based.whole().unexplained / 4);
      ++tries;
    }
  }

  /// Leaves to the plain solver each piece that misses the tolerance. Returns whether any did.
  static bool drop_failing_pieces(RunCorrector& corrector, const std::vector<int>& pieces,
                                  const std::vector<double>& scaled_errors) {
    std::vector<Moments> by_piece(corrector.pieces.size());
    for (std::size_t i = 0; i < pieces.size(); ++i) {
      if (pieces[i] >= 0)
        by_piece[pieces[i]] =
            merge(by_piece[pieces[i]], {.count = 1, .mean = std::min(scaled_errors[i], 1e100)});
    }
    double worst = 0;
    for (std::size_t piece = 0; piece < by_piece.size(); ++piece) {
      if (corrector.pieces[piece].fitted()) worst = std::max(worst, by_piece[piece].mean);
    }
    for (std::size_t piece = 0; piece < by_piece.size(); ++piece) {
      if (by_piece[piece].mean >= std::min(worst, 1.0)) corrector.pieces[piece] = {};
    }
    return worst > 0;
  }

  /// Its figures are always from inputs that had no part in any choice.
  TrainedModel confirmed() {
    TrainedModel model{.system = system_,
                       .solver = plain_.method,
                       .target = study_.reference(),
                       .corrector = settings_.corrector,
                       .network = {},
                       .measured = {.precision = study_.config().precision, .times = {}, .mse = {}},
                       .replay_set = {},
                       .run = best_};
    model.corrector.span = Span::run;
    RunCorrector& corrector = *model.run;
    for (int round = 0; corrector.fitted_pieces() > 0; ++round) {
      if (round == 4) break;
      const SolvedSample fresh = study_.fresh(settings_.confirmations);
      const Trace result = study_.solve(model.corrected(), fresh.inputs);
      const std::vector<int> pieces =
          pieces_of(corrector, dense(fresh.inputs.data(), system_.inputs(), fresh.truth.trajectories));
      // The plain solver answers for its own.
      Trace judged = fresh.truth;
      for (const Index i : result.plain) judged.failures.push_back({.trajectory = i, .time = 0});
      const Index taken = result.trajectories - std::ssize(result.plain);
      Trace own = result;
      own.failures.insert(own.failures.end(), judged.failures.begin() + std::ssize(fresh.truth.failures),
                          judged.failures.end());
      corrector.coverage = static_cast<double>(taken) / static_cast<double>(result.trajectories);
      if (norm_.bound(own, judged, result.trajectories, true) <= corrector.coverage) {
        record(result, fresh.truth, model);
        return model;
      }
      if (!drop_failing_pieces(corrector, pieces, norm_.scaled_errors(own, judged, true))) break;
    }
    corrector = outline_;
    corrector.pieces.resize(1);
    return model;
  }

  void record(const Trace& result, const Trace& truth, TrainedModel& model) const {
    const ErrorNorm relative({.relative = 1}, study_.sizes(), truth,
                             {.frames = settings_.frames, .summaries = !settings_.frames});
    const std::vector<double> squares = relative.scaled_errors(result, truth, false);
    if (model.run) {
      model.run->relative_error = std::sqrt(std::accumulate(squares.begin(), squares.end(), 0.0) /
                                            static_cast<double>(squares.size()));
      if (const double worst = std::ranges::max(squares); std::isfinite(worst))
        model.run->worst_error = std::sqrt(worst);
    }
    model.measured.trajectories = truth.trajectories;
    if (!settings_.frames) return;
    for (const double elapsed : outline_.elapsed) model.measured.times.push_back(std::abs(elapsed));
    model.measured.mse = error_curve(survivors(result, truth), survivors(truth, result));
  }

  Study& study_;
  const System& system_;
  Examples& examples_;
  const PlainChoice& plain_;
  const RunSearchSettings& settings_;
  ErrorNorm norm_;
  RunCorrector outline_;
  RunCorrector best_;
  double saving_ = 0;
};

}  // namespace

std::string run_obstacle(const Study& study, const Examples& examples) {
  if (!study.has_all_times())
    return fmt::format(
        "each trajectory saves more than the limit of {} values. Save less often, or fewer outputs",
        max_run_rows);
  if (examples.features() == 0)
    return "nothing varies in the ensemble. Give an initial state or a parameter a distribution";
  if (examples.features() > max_run_features)
    return fmt::format("{} inputs vary, more than the limit of {}. Correct each step instead",
                       examples.features(), max_run_features);
  if (study.timeline().duration == 0) return "the run has no duration. Give simulate.duration";
  if (study.sampler(Stream::training).size() < 2000) return "there are too few rows to learn from";
  return "";
}

RunFound search_run(Study& study, Examples& examples, const PlainChoice& plain,
                    const RunSearchSettings& settings) {
  return RunSearch(study, examples, plain, settings).run();
}

}  // namespace neurvec::detail
