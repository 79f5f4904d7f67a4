// Takes a chunk of trajectories through a corrector for the whole run, and the rest through the plain solver.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

#include <neurvec/host/solver/propagator.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/surrogate/frozen_solver.hpp>
#include <neurvec/host/surrogate/piece_layers.hpp>

namespace neurvec::detail {
namespace {

/// For each row that a run saves, the corrector's, or -1.
std::vector<Index> corrector_rows(const RunCorrector& corrector, const System& system,
                                  const Timeline& timeline) {
  const std::vector<double>& known = corrector.elapsed;
  std::vector<Index> rows;
  std::size_t match = 0;
  for (Index frame = 0; corrector.has_frames && frame < timeline.frames(); ++frame) {
    const double time = std::abs(timeline.elapsed(frame));
    const auto gap = [&](std::size_t other) { return std::abs(std::abs(known[other]) - time); };
    while (match + 1 < known.size() && gap(match + 1) <= gap(match)) ++match;
    const bool found = gap(match) <= 1e-12 * (time + std::abs(corrector.start));
    for (Index output = 0; output < system.outputs(); ++output)
      rows.push_back(found ? static_cast<Index>(match) * system.outputs() + output : -1);
  }
  for (Index row = corrector.frame_rows(system); row < corrector.rows(system); ++row) rows.push_back(row);
  return rows;
}

template <class Real>
class SurrogatePropagator final : public Propagator<Real> {
 public:
  SurrogatePropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline,
                      Index capacity, Index window);

  std::vector<Failure> failures() const override;
  StepCounts steps() const override { return plain_.empty() ? StepCounts{} : fallback_->steps(); }
  Matrix<Real> summaries() const override { return summaries_.first_columns(inputs_.columns); }
  Index count_stopped() const override {
    return stopped_ + (plain_.empty() ? 0 : fallback_->count_stopped());
  }
  Index count_excursions() const override { return outside_; }
  /// Those outside, those in a piece that has no network, and those that may come near an event or a switch.
  std::vector<Index> plain() const override { return plain_; }

 private:
  using Propagator<Real>::device_;
  using Propagator<Real>::dynamics_;
  using Propagator<Real>::timeline_;

  /// Trajectories of one piece that are evaluated together, by their positions in sorted order.
  struct Batch {
    int piece;
    Index first;
    Index count;
  };

  /// The place of a trajectory that is in range, but not clear of an event or a switch.
  static constexpr double unclear = -2;

  Index count_plain() const { return std::ssize(plain_); }
  void begin(Matrix<double> inputs) override;
  void advance(Matrix<Real> frames) override;
  std::vector<double> locate();
  void mark_underived(std::vector<double>& places) const;
  void sort_by_piece(const std::vector<double>& places);
  bool mark_unclear(std::vector<double>& places);
  void start_fallback();
  /// Copies the features of a batch to the start of a worker's space, and returns that.
  Matrix<double> load_features(const Batch& batch, int worker) const;
  void evaluate(Matrix<Real> out, Index first_row);
  /// Calls `work(worker, first, count)` on tiles of this many columns, on every worker.
  template <class Work>
  void in_tiles(Index columns, Index tile, const Work& work) const;

  const RunCorrector& corrector_;
  Solver solver_;
  Index window_;
  Index tile_;
  /// With one piece, nothing is sorted.
  bool sorts_;
  std::vector<std::optional<PieceLayers>> layers_;
  std::vector<std::optional<PieceLayers>> clearance_layers_;
  /// [row][position in sorted order].
  Buffer<double> clearances_;
  std::optional<FrozenSolver> frozen_;
  Buffer<RunAxis> axes_;
  Buffer<double> lines_;
  Buffer<double> planes_;
  Buffer<int> sides_;
  Buffer<double> features_;
  Buffer<double> places_;
  /// The trajectories in sorted order, each trajectory's position there, and those of the plain solver.
  Buffer<Index> orders_;
  Buffer<double> sorted_;
  Buffer<Real> summaries_;
  std::vector<Buffer<double>> work_;
  std::unique_ptr<Propagator<Real>> fallback_;
  Buffer<double> fallback_inputs_;

  Matrix<double> inputs_;
  Matrix<double> base_;
  std::vector<Batch> batches_;
  std::vector<Index> plain_;
  Index outside_ = 0;
  Index stopped_ = 0;
};

template <class Real>
SurrogatePropagator<Real>::SurrogatePropagator(const Dynamics& dynamics, const Solver& solver,
                                               const Timeline& timeline, Index capacity, Index window)
    : Propagator<Real>(dynamics, timeline, capacity, window),
      corrector_(*solver.run),
      solver_(solver),
      window_(window),
      sorts_(corrector_.pieces.size() > 1),
      axes_(device_, corrector_.axes),
      lines_(device_, corrector_.feature_lines()),
      planes_(device_, corrector_.planes),
      sides_(device_, corrector_.sides),
      features_(device_, corrector_.features, capacity),
      places_(device_, 1, capacity),
      orders_(device_, 3, capacity),
      summaries_(device_, std::ssize(dynamics.system().readout.summaries), capacity) {
  const std::vector<Index> rows = corrector_rows(corrector_, dynamics.system(), timeline);
  Index work_rows = 1;
  Index clearance_rows = 0;
  for (const RunPiece& piece : corrector_.pieces) {
    std::optional<PieceLayers>& layers = layers_.emplace_back();
    if (piece.fitted()) layers.emplace(device_, piece, rows);
    work_rows = std::max(work_rows, PieceLayers::work_rows(piece));
    std::optional<PieceLayers>& guard = clearance_layers_.emplace_back();
    if (!piece.clearance) continue;
    std::vector<Index> all(piece.clearance->rows());
    std::iota(all.begin(), all.end(), 0);
    guard.emplace(device_, *piece.clearance, all);
    work_rows = std::max(work_rows, PieceLayers::work_rows(*piece.clearance));
    clearance_rows = std::max(clearance_rows, piece.clearance->rows());
  }
  if (clearance_rows > 0) clearances_ = {device_, clearance_rows, capacity};
  tile_ = std::min(capacity, narrow_columns<double>(device_, work_rows, SmallLayer::registers));
  for (int worker = 0; worker < device_.workers(); ++worker) work_.emplace_back(device_, work_rows, tile_);
  if (corrector_.base.given()) frozen_.emplace(dynamics, corrector_.base, timeline.all_elapsed(), capacity);
  if (sorts_ || frozen_ || sizeof(Real) == 4)
    sorted_ = {device_, std::max(window * dynamics.system().outputs(), summaries_.view().rows), capacity};
}

template <class Real>
template <class Work>
void SurrogatePropagator<Real>::in_tiles(Index columns, Index tile, const Work& work) const {
  for_each_tile(device_, static_cast<int>(work_.size()), columns, tile, work);
}

template <class Real>
void SurrogatePropagator<Real>::begin(Matrix<double> inputs) {
  dynamics_.reporter().check_cancelled();
  inputs_ = inputs;
  if (frozen_) base_ = frozen_->run(inputs);
  std::vector<double> places = locate();
  if (solver_.states_given && std::ssize(corrector_.axes) < inputs.rows) mark_underived(places);
  sort_by_piece(places);
  if (clearances_.data() != nullptr && mark_unclear(places)) sort_by_piece(places);
  if (!plain_.empty()) start_fallback();
}

template <class Real>
std::vector<double> SurrogatePropagator<Real>::locate() {
  const Index ending = frozen_ ? dynamics_.system().dimension() : 0;
  in_tiles(inputs_.columns, 4 * device_.tile_columns(), [&](int /*worker*/, Index first, Index count) {
    const Matrix<double> features = features_.view().column_range(first, count);
    device_.process(
        Locate{.features = features,
               .places = places_.data() + first,
               .inputs = inputs_.column_range(first, count),
               .axes = axes_.data(),
               .axis_count = axes_.view().columns,
               .lines = lines_.data(),
               .base = frozen_ ? base_.row_range(base_.rows - ending, ending).column_range(first, count)
                               : Matrix<double>{}});
    if (!sorts_) return;
    device_.process(FindPieces{.places = places_.data() + first,
                               .features = features,
                               .planes = dense(planes_.data(), sides_.view().columns / 2, 1 + features.rows),
                               .sides = sides_.data()});
  });
  return download(device_, places_.first_columns(inputs_.columns));
}

/// States from a file need not follow the rules that they did in training, and are then outside its range.
template <class Real>
void SurrogatePropagator<Real>::mark_underived(std::vector<double>& places) const {
  const System& system = dynamics_.system();
  const std::vector<double> given = download(device_, inputs_);
  std::vector<double> derived = given;
  const Matrix<double> rows = dense(derived.data(), inputs_.rows, inputs_.columns);
  for (const auto& [state, parameter] : promoted_rows(system))
    std::copy_n(rows[parameter], rows.columns, rows[state]);
  if (!corrector_.initial.nodes.empty())
    evaluate_formulas(system, corrector_.initial, corrector_.start, rows);
  for (std::size_t i = 0; i < given.size(); ++i) {
    if (!(std::abs(given[i] - derived[i]) <= 1e-13 * std::abs(given[i]))) places[i % places.size()] = -1;
  }
}

template <class Real>
void SurrogatePropagator<Real>::sort_by_piece(const std::vector<double>& places) {
  const Index count = std::ssize(places);
  plain_.clear();
  batches_.clear();
  outside_ = stopped_ = 0;
  std::vector<Index> sizes(layers_.size());
  for (Index i = 0; i < count; ++i) {
    if (places[i] < 0 || !layers_[static_cast<int>(places[i])]) {
      plain_.push_back(i);
      outside_ += places[i] == -1 ? 1 : 0;
    } else if (sorts_) {
      ++sizes[static_cast<int>(places[i])];
    }
  }
  if (!sorts_) sizes[0] = count - count_plain();
  std::vector<Index> next(sizes.size());
  std::exclusive_scan(sizes.begin(), sizes.end(), next.begin(), Index{0});
  for (int piece = 0; piece < std::ssize(sizes); ++piece) {
    if (corrector_.pieces[piece].stops) stopped_ += sizes[piece];
    // Unsorted, those of the plain solver are evaluated with the rest, and then overwritten.
    const Index size = sorts_ || sizes[piece] == 0 ? sizes[piece] : count;
    for (Index done = 0; done < size; done += tile_)
      batches_.push_back(
          {.piece = piece, .first = next[piece] + done, .count = std::min(tile_, size - done)});
  }
  if (!sorts_) return;
  std::vector<Index> orders(2 * count);
  for (Index i = 0; i < count; ++i) {
    if (places[i] < 0 || !layers_[static_cast<int>(places[i])]) continue;
    orders[count + i] = next[static_cast<int>(places[i])]++;
    orders[orders[count + i]] = i;
  }
  upload(device_, orders_.first_columns(count).row_range(0, 2), orders.data());
}

template <class Real>
Matrix<double> SurrogatePropagator<Real>::load_features(const Batch& batch, int worker) const {
  const Matrix<double> work = work_[worker].first_columns(batch.count);
  const Matrix<double> features = work.row_range(0, corrector_.features);
  if (sorts_) {
    device_.run(Gather<double, double>{
        .out = features, .in = features_.view(), .picked = orders_.data() + batch.first});
  } else {
    copy(device_, features, features_.view().column_range(batch.first, batch.count));
  }
  return work;
}

/// Returns whether there are any.
template <class Real>
bool SurrogatePropagator<Real>::mark_unclear(std::vector<double>& places) {
  const Matrix<double> clearances = clearances_.first_columns(inputs_.columns);
  device_.run(Fill<double>{clearances, 1});
  in_tiles(std::ssize(batches_), 1, [&](int worker, Index index, Index /*one*/) {
    const Batch& batch = batches_[index];
    if (const std::optional<PieceLayers>& layers = clearance_layers_[batch.piece]) {
      const Index rows = corrector_.pieces[batch.piece].clearance->rows();
      layers->evaluate(clearances.row_range(0, rows).column_range(batch.first, batch.count), 0,
                       load_features(batch, worker));
    }
  });
  const std::vector<double> found = download(device_, clearances);
  const std::vector<Index> order =
      sorts_ ? download(device_, orders_.first_columns(inputs_.columns).row_range(0, 1))
             : std::vector<Index>();
  bool any = false;
  for (Index i = 0; i < std::ssize(found); ++i) {
    if (found[i] > 0) continue;
    double& place = places[sorts_ ? order[i % inputs_.columns] : i % inputs_.columns];
    if (place >= 0) place = unclear;
    any = true;
  }
  return any;
}

template <class Real>
void SurrogatePropagator<Real>::start_fallback() {
  if (!fallback_) {
    const Index capacity = places_.view().columns;
    fallback_ = make_propagator<Real>(dynamics_, Solver{solver_.method}, timeline_, capacity, window_);
    fallback_inputs_ = {device_, inputs_.rows, capacity};
  }
  const Matrix<Index> picked = orders_.first_columns(count_plain()).row_range(2, 1);
  upload(device_, picked, plain_.data());
  const Matrix<double> inputs = fallback_inputs_.first_columns(count_plain());
  device_.run(Gather<double, double>{.out = inputs, .in = inputs_, .picked = picked.data});
  fallback_->start(inputs);
}

template <class Real>
void SurrogatePropagator<Real>::evaluate(Matrix<Real> out, Index first_row) {
  if (out.rows == 0 || batches_.empty()) return;
  Matrix<double> results = sorted_.view().row_range(0, out.rows);
  if constexpr (sizeof(Real) == 8) {
    if (results.data == nullptr) results = out;
  }
  in_tiles(std::ssize(batches_), 1, [&](int worker, Index index, Index /*one*/) {
    const Batch& batch = batches_[index];
    if (const std::optional<PieceLayers>& layers = layers_[batch.piece])
      layers->evaluate(results.column_range(batch.first, batch.count), first_row,
                       load_features(batch, worker));
  });
  if (sorted_.data() == nullptr) return;
  in_tiles(out.columns, 4 * device_.tile_columns(), [&](int /*worker*/, Index first, Index count) {
    device_.process(
        Assemble<Real>{.out = out.column_range(first, count),
                       .in = sorts_ ? results : results.column_range(first, count),
                       .picked = sorts_ ? orders_.view()[1] + first : nullptr,
                       .base = frozen_ ? base_.row_range(first_row, out.rows).column_range(first, count)
                                       : Matrix<double>{}});
  });
}

template <class Real>
void SurrogatePropagator<Real>::advance(Matrix<Real> frames) {
  const Index first = this->frames_done();
  const System& system = dynamics_.system();
  const Index outputs = system.outputs();
  if (corrector_.has_frames) {
    const Index copied = timeline_.elapsed(first) == 0 && starts_with_inputs(system) ? outputs : 0;
    device_.run(Gather<Real, double>{frames.row_range(0, copied), inputs_});
    evaluate(frames.row_range(copied, frames.rows - copied), first * outputs + copied);
  } else {
    device_.run(Fill<Real>{frames, Limits<Real>::not_a_number()});
  }
  const bool last = first + frames.rows / outputs == timeline_.frames();
  if (last) evaluate(summaries(), corrector_.has_frames ? timeline_.frames() * outputs : 0);
  if (plain_.empty()) return;
  const Index* const places = orders_.view()[2];
  device_.process(Scatter<Real>{.out = frames, .in = fallback_->next(), .places = places});
  if (last)
    device_.process(Scatter<Real>{.out = summaries(), .in = fallback_->summaries(), .places = places});
}

template <class Real>
std::vector<Failure> SurrogatePropagator<Real>::failures() const {
  if (plain_.empty()) return {};
  std::vector<Failure> found = fallback_->failures();
  for (Failure& failure : found) failure.trajectory = plain_[failure.trajectory];
  return found;
}

}  // namespace

template <class Real>
std::unique_ptr<Propagator<Real>> make_surrogate_propagator(const Dynamics& dynamics, const Solver& solver,
                                                            const Timeline& timeline, Index capacity,
                                                            Index window) {
  return std::make_unique<SurrogatePropagator<Real>>(dynamics, solver, timeline, capacity, window);
}

template std::unique_ptr<Propagator<float>> make_surrogate_propagator(const Dynamics&, const Solver&,
                                                                      const Timeline&, Index, Index);
template std::unique_ptr<Propagator<double>> make_surrogate_propagator(const Dynamics&, const Solver&,
                                                                       const Timeline&, Index, Index);

}  // namespace neurvec::detail
