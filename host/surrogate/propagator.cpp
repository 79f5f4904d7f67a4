// Takes a chunk of trajectories through a corrector for the whole run, and the rest through the plain solver.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

#include <neurvec/host/solver/formulas.hpp>
#include <neurvec/host/solver/propagator.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/surrogate/frozen_solver.hpp>
#include <neurvec/host/surrogate/piece_layers.hpp>
#include <neurvec/host/surrogate/run_tangents.hpp>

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
    for (Index output = 0; output < system.own_outputs(); ++output)
      rows.push_back(found ? static_cast<Index>(match) * system.own_outputs() + output : -1);
  }
  for (Index row = corrector.frame_rows(system); row < corrector.rows(system); ++row) rows.push_back(row);
  return rows;
}

/// For KeysOfPlaces. A piece with a network has its own number. After those come the trajectories outside the
/// range, and then the plain solver's others.
std::vector<Index> keys_by_place(const RunCorrector& corrector) {
  const Index outside = std::ssize(corrector.pieces);
  std::vector<Index> keys = {outside + 1, outside};
  for (Index piece = 0; piece < outside; ++piece)
    keys.push_back(corrector.pieces[piece].fitted() ? piece : outside + 1);
  return keys;
}

template <class Real>
class SurrogatePropagator final : public Propagator<Real> {
 public:
  SurrogatePropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline,
                      Index capacity, Index window);

  std::vector<Failure> failures() const override {
    return renumbered(count_plain() > 0 ? fallback_->failures() : std::vector<Failure>{});
  }
  std::vector<Doubt> doubts() const override {
    return renumbered(count_plain() > 0 ? fallback_->doubts() : std::vector<Doubt>{});
  }
  StepCounts steps() const override { return count_plain() == 0 ? StepCounts{} : fallback_->steps(); }
  Matrix<Real> summaries() const override { return summaries_.first_columns(inputs_.columns); }
  Index count_stopped() const override {
    return stopped_ + (count_plain() == 0 ? 0 : fallback_->count_stopped());
  }
  Index count_excursions() const override { return outside_; }
  /// Those outside, those in a piece that has no network, and those that may come near an event or a switch.
  Index count_plain() const override { return plain_.columns; }
  std::vector<Index> plain() const override;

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

  void begin(Matrix<double> inputs) override;
  void advance(Matrix<Real> frames) override;
  void locate();
  void mark_underived() const;
  void sort_by_piece();
  void mark_unclear();
  void start_fallback();
  /// Copies the features of a batch to the start of a worker's space, and returns that. A `block` above 0 is
  /// for their derivatives along that direction, counted from 1, which have a space of their own.
  Matrix<double> load_features(const Batch& batch, int worker, Index block = 0) const;
  /// `out` has runs of so many `values`, each followed by their derivatives.
  void evaluate(Matrix<Real> out, Index first_row, Index values);
  void evaluate_block(Matrix<Real> out, Index first_row, Index values, Index block);
  /// From the plain solver's columns to the chunk's.
  template <class Item>
  std::vector<Item> renumbered(std::vector<Item> found) const;
  /// Calls `work(worker, first, count)` on tiles of this many columns, on every worker.
  template <class Work>
  void in_tiles(Index columns, Index tile, const Work& work) const;

  const RunCorrector& corrector_;
  Solver solver_;
  Index window_;
  Index tile_;
  /// One more than the directions of any derivatives.
  Index blocks_;
  std::optional<RunTangents> tangents_;
  Buffer<double> variational_inputs_;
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
  Buffer<Index> key_table_;
  /// The trajectories in sorted order, each trajectory's position there, and its key.
  Buffer<Index> orders_;
  Buffer<double> sorted_;
  Buffer<Real> summaries_;
  std::vector<Buffer<double>> work_;
  std::unique_ptr<Propagator<Real>> fallback_;
  Buffer<double> fallback_inputs_;

  Matrix<double> inputs_;
  /// Those, or the variational system's.
  Matrix<double> starts_;
  Matrix<double> base_;
  std::vector<Batch> batches_;
  /// Those of the plain solver, which end the sorted order.
  Matrix<Index> plain_;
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
      blocks_(1 + dynamics.system().output_directions()),
      sorts_(corrector_.pieces.size() > 1),
      axes_(device_, corrector_.axes),
      lines_(device_, corrector_.feature_lines()),
      planes_(device_, corrector_.planes),
      sides_(device_, corrector_.sides),
      features_(device_, blocks_ * corrector_.features, capacity),
      places_(device_, 1, capacity),
      key_table_(device_, keys_by_place(corrector_)),
      orders_(device_, 3, capacity),
      summaries_(device_, dynamics.system().summaries(), capacity) {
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
  for (int worker = 0; worker < device_.workers(); ++worker)
    work_.emplace_back(device_, (blocks_ > 1 ? 2 : 1) * work_rows, tile_);
  if (blocks_ > 1)
    variational_inputs_ = {device_, std::ssize(tangents_.emplace(dynamics.system(), corrector_).inputs),
                           capacity};
  if (corrector_.base.given())
    frozen_.emplace(tangents_ ? dynamics.variant({"variational", nullptr}, variational_system) : dynamics,
                    corrector_.base, timeline.all_elapsed(), capacity);
  if (sorts_ || frozen_ || tangents_ || sizeof(Real) == 4)
    sorted_ = {device_, std::max(window * dynamics.system().own_outputs(), summaries_.view().rows), capacity};
}

template <class Real>
template <class Work>
void SurrogatePropagator<Real>::in_tiles(Index columns, Index tile, const Work& work) const {
  for_each_tile(device_, static_cast<int>(work_.size()), columns, tile, work);
}

template <class Real>
void SurrogatePropagator<Real>::begin(Matrix<double> inputs) {
  dynamics_.reporter().check_cancelled();
  starts_ = inputs_ = inputs;
  if (tangents_) {
    starts_ = variational_inputs_.first_columns(inputs.columns);
    evaluate_formulas(device_, dynamics_.system(), {tangents_->graph, tangents_->inputs, timeline_.start},
                      inputs, starts_);
    evaluate_formulas(device_, dynamics_.system(), {tangents_->graph, tangents_->features, timeline_.start},
                      inputs,
                      features_.first_columns(inputs.columns)
                          .row_range(corrector_.features, std::ssize(tangents_->features)));
  }
  if (frozen_) base_ = frozen_->run(starts_);
  locate();
  if (solver_.states_given && std::ssize(corrector_.axes) < inputs.rows) mark_underived();
  sort_by_piece();
  if (clearances_.data() != nullptr) {
    mark_unclear();
    sort_by_piece();
  }
  if (count_plain() > 0) start_fallback();
}

template <class Real>
void SurrogatePropagator<Real>::locate() {
  const Index ending = frozen_ ? dynamics_.system().outputs() : 0;
  in_tiles(inputs_.columns, 4 * device_.tile_columns(), [&](int /*worker*/, Index first, Index count) {
    const Matrix<double> features =
        features_.view().row_range(0, corrector_.features).column_range(first, count);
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
}

/// States from a file need not follow the rules that they did in training, and are then outside its range.
template <class Real>
void SurrogatePropagator<Real>::mark_underived() const {
  const System& system = dynamics_.system();
  const Buffer<double> derived(device_, inputs_.rows, inputs_.columns);
  copy(device_, derived.view(), inputs_);
  for (const auto& [state, parameter] : promoted_rows(system))
    copy(device_, derived.view().row_range(state, 1), inputs_.row_range(parameter, 1));
  if (!corrector_.initial.nodes.empty())
    evaluate_formulas(device_, system, {corrector_.initial.graph, corrector_.initial.nodes, corrector_.start},
                      derived.view(), derived.view().row_range(0, system.dimension()));
  device_.process(MarkUnderived{.places = places_.data(), .given = inputs_, .derived = derived.view()});
}

template <class Real>
void SurrogatePropagator<Real>::sort_by_piece() {
  const Index count = inputs_.columns;
  const auto pieces = static_cast<int>(layers_.size());
  const Matrix<Index> order = orders_.first_columns(count).row_range(0, 1);
  const Matrix<Index> keys = orders_.first_columns(count).row_range(2, 1);
  device_.process(
      KeysOfPlaces{.keys = keys.data, .places = places_.first_columns(count), .table = key_table_.data()});
  // Most often a lone piece has them all, which is quicker to see than to sort.
  const std::vector<Index> starts = sorts_ || device_.select(keys, order.data) > 0
                                        ? device_.group(keys, pieces + 2, order.data)
                                        : std::vector<Index>{0, count, count, count};
  plain_ = order.column_range(starts[pieces], count - starts[pieces]);
  outside_ = starts[pieces + 1] - starts[pieces];
  stopped_ = 0;
  batches_.clear();
  for (int piece = 0; piece < pieces; ++piece) {
    const Index own = starts[piece + 1] - starts[piece];
    if (corrector_.pieces[piece].stops) stopped_ += own;
    // Unsorted, those of the plain solver are evaluated with the rest, and then overwritten.
    const Index size = sorts_ || own == 0 ? own : count;
    for (Index done = 0; done < size; done += tile_)
      batches_.push_back(
          {.piece = piece, .first = starts[piece] + done, .count = std::min(tile_, size - done)});
  }
  if (sorts_) device_.process(NotePlaces{.places = orders_.view()[1], .listed = order, .first = 0});
}

template <class Real>
Matrix<double> SurrogatePropagator<Real>::load_features(const Batch& batch, int worker, Index block) const {
  Matrix<double> work = work_[worker].first_columns(batch.count);
  if (block > 0) work = work.row_range(work.rows / 2, work.rows / 2);
  const Matrix<double> features = work.row_range(0, corrector_.features);
  const Matrix<double> all = features_.view().row_range(block * features.rows, features.rows);
  if (sorts_) {
    device_.run(Gather<double, double>{.out = features, .in = all, .picked = orders_.data() + batch.first});
  } else {
    copy(device_, features, all.column_range(batch.first, batch.count));
  }
  return work;
}

template <class Real>
void SurrogatePropagator<Real>::mark_unclear() {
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
  device_.process(MarkUnclear{
      .places = places_.data(), .clearances = clearances, .order = sorts_ ? orders_.data() : nullptr});
}

template <class Real>
void SurrogatePropagator<Real>::start_fallback() {
  if (!fallback_) {
    const Index capacity = places_.view().columns;
    fallback_ = make_propagator<Real>(dynamics_, Solver{solver_.method}, timeline_, capacity, window_);
    fallback_inputs_ = {device_, inputs_.rows, capacity};
  }
  const Matrix<double> inputs = fallback_inputs_.first_columns(count_plain());
  device_.run(Gather<double, double>{.out = inputs, .in = inputs_, .picked = plain_.data});
  fallback_->start(inputs);
}

template <class Real>
void SurrogatePropagator<Real>::evaluate(Matrix<Real> out, Index first_row, Index values) {
  for (Index block = 0; block < blocks_ && out.rows > 0 && !batches_.empty(); ++block)
    evaluate_block(out, first_row, values, block);
}

template <class Real>
void SurrogatePropagator<Real>::evaluate_block(Matrix<Real> out, Index first_row, Index values, Index block) {
  Matrix<double> results = sorted_.view().row_range(0, out.rows / blocks_);
  if constexpr (sizeof(Real) == 8) {
    if (results.data == nullptr) results = out;
  }
  in_tiles(std::ssize(batches_), 1, [&](int worker, Index index, Index /*one*/) {
    const Batch& batch = batches_[index];
    const std::optional<PieceLayers>& layers = layers_[batch.piece];
    if (!layers) return;
    const Matrix<double> own = results.column_range(batch.first, batch.count);
    block == 0 ? layers->evaluate(own, first_row, load_features(batch, worker))
               : layers->differentiate(own, first_row, load_features(batch, worker),
                                       load_features(batch, worker, block));
  });
  if (sorted_.data() == nullptr) return;
  out = out.row_range(block * values, out.rows - block * values);
  in_tiles(out.columns, 4 * device_.tile_columns(), [&](int /*worker*/, Index first, Index count) {
    device_.process(Assemble<Real>{
        .out = out.column_range(first, count),
        .in = sorts_ ? results : results.column_range(first, count),
        .picked = sorts_ ? orders_.view()[1] + first : nullptr,
        .base =
            frozen_
                ? base_.row_range(first_row * blocks_ + block * values, out.rows).column_range(first, count)
                : Matrix<double>{},
        .run = values,
        .gap = (blocks_ - 1) * values});
  });
}

template <class Real>
void SurrogatePropagator<Real>::advance(Matrix<Real> frames) {
  const Index first = this->frames_done();
  const System& system = dynamics_.system();
  const Index outputs = system.outputs();
  if (corrector_.has_frames) {
    const Index copied = timeline_.elapsed(first) == 0 && starts_with_inputs(system) ? outputs : 0;
    device_.run(Gather<Real, double>{frames.row_range(0, copied), starts_});
    evaluate(frames.row_range(copied, frames.rows - copied), (first * outputs + copied) / blocks_,
             system.own_outputs());
  } else {
    device_.run(Fill<Real>{frames, Limits<Real>::not_a_number()});
  }
  const bool last = first + frames.rows / outputs == timeline_.frames();
  if (last)
    evaluate(summaries(), corrector_.has_frames ? timeline_.frames() * system.own_outputs() : 0,
             std::ssize(system.readout.summaries));
  if (count_plain() == 0) return;
  const Index* const places = plain_.data;
  device_.process(Scatter<Real>{.out = frames, .in = fallback_->next(), .places = places});
  if (last)
    device_.process(Scatter<Real>{.out = summaries(), .in = fallback_->summaries(), .places = places});
}

template <class Real>
template <class Item>
std::vector<Item> SurrogatePropagator<Real>::renumbered(std::vector<Item> found) const {
  if (found.empty()) return found;
  std::vector<Index> columns(found.size());
  std::ranges::transform(found, columns.begin(), &Item::trajectory);
  const Buffer<Index> numbers(device_, columns);
  device_.run(Gather<Index, Index>{.out = numbers.view(), .in = plain_, .picked = numbers.data()});
  columns = download(device_, numbers.view());
  for (std::size_t i = 0; i < found.size(); ++i) found[i].trajectory = columns[i];
  std::ranges::sort(found, {}, &Item::trajectory);
  return found;
}

template <class Real>
std::vector<Index> SurrogatePropagator<Real>::plain() const {
  std::vector<Index> found = download(device_, plain_);
  std::ranges::sort(found);
  return found;
}

}  // namespace

template <class Real>
std::unique_ptr<Propagator<Real>> make_surrogate_propagator(const Dynamics& dynamics, const Solver& solver,
                                                            const Timeline& timeline, Index capacity,
                                                            Index window) {
  return std::make_unique<SurrogatePropagator<Real>>(dynamics, solver, timeline, capacity, window);
}

template MakePropagator<float> make_surrogate_propagator;
template MakePropagator<double> make_surrogate_propagator;

}  // namespace neurvec::detail
