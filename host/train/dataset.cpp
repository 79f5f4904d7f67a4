#include <array>
#include <cmath>
#include <mutex>

#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/solver/chunks.hpp>
#include <neurvec/host/solver/plain_step.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/train/dataset.hpp>
#include <neurvec/nn/detail/band.hpp>

namespace neurvec::detail {
namespace {

/// Where a run of pairs goes. They come in units, each held out for validation as a whole or not at all.
struct Placement {
  Index count;
  Index unit;
  Index training_start = 0;
  Index validation_start = 0;

  bool held_out(Index pair) const { return pair / unit % validation_period == validation_period - 1; }
  /// Among the pairs before this one, which starts a unit.
  Index held_before(Index pair) const { return pair / unit / validation_period * unit; }
  Index held() const { return held_before(count); }
};

Scaling scaling_of(const std::vector<Moments>& moments, const Method& method) {
  Scaling scaling;
  for (const Moments& row : moments) {
    if (!std::isfinite(row.deviation()))
      fail_run("a plain step of {} overflows on the training states. Lower solver.step", method.text());
    scaling.mean.push_back(row.mean);
    scaling.scale.push_back(row.deviation() > 1e-12 * std::abs(row.mean) ? row.deviation() : 0);
  }
  return scaling;
}

template <class Real>
class Builder {
 public:
  Builder(const Dynamics& dynamics, const Config& config, const GroundTruth& ground_truth,
          Index per_trajectory, const std::vector<double>& replayed, const Network* banded)
      : dynamics_(dynamics),
        device_(dynamics.device()),
        config_(config),
        ground_truth_(ground_truth),
        per_trajectory_(per_trajectory),
        replayed_(replayed),
        banded_(banded),
        shape_(config.network_shape()),
        pair_rows_(shape_.inputs + shape_.outputs),
        fresh_{ground_truth.trajectories() * per_trajectory,
               ground_truth.trajectories() >= 2 * validation_period ? per_trajectory : 1},
        old_{std::ssize(replayed) / pair_rows_, 1},
        ranges_(shape_.inputs) {
    const Index total = fresh_.count + old_.count;
    if (fresh_.count < 2 * validation_period)
      fail_input(
          "there are only {} training pairs. Give at least 20, by more trajectories or a longer duration",
          fresh_.count);
    training_count_ = total - fresh_.held() - old_.held();
    old_.training_start = fresh_.count - fresh_.held();
    fresh_.validation_start = training_count_;
    old_.validation_start = training_count_ + fresh_.held();
    data_.features = Buffer<Real>(device_, shape_.features(), total);
    data_.targets = Buffer<Real>(device_, shape_.outputs, total);
    // A linear fit needs more pairs than a row of it has features.
    const Index row = banded != nullptr ? std::min(shape_.inputs, max_band_row / 2) : shape_.inputs;
    const Index wanted = std::max<Index>(2 * row, std::min<Index>(4096, 65536 / pair_rows_));
    keep_every_ = (fresh_.count + wanted - 1) / wanted;
    kept_.resize(pair_rows_ * ((fresh_.count + keep_every_ - 1) / keep_every_));
  }

  Dataset<Real> build(const Reporter& reporter) && {
    const Index bytes = 8 * (ground_truth_.timeline().frames() * shape_.outputs +
                             per_trajectory_ * (2 * pair_rows_ + shape_.features()));
    if (bytes > (Index{4} << 30))
      fail_input(
          "one training trajectory needs more than 4 GB. Shorten train.duration, and use more trajectories");
    // Whole tiles, unless the trajectories are so long that one tile would not fit.
    const Index chunk = std::min(
        {chunk_size(device_.facts(), ground_truth_.trajectories(), bytes), ground_truth_.trajectories(),
         std::max<Index>(1, std::max(Index{256} << 20, device_.facts().most_chunk_bytes) / bytes)});
    Progress progress(reporter, "generating");
    for_each_chunk({&device_}, ground_truth_.trajectories(), chunk, progress,
                   [&](int /*pipeline*/) { return Worker(*this, chunk); });
    if (old_.count > 0) {
      const Buffer<double> pairs(device_, replayed_, pair_rows_);
      Placer(*this, old_.count).place(pairs.view(), 0, old_);
    }
    standardise();
    merge_replay_set();
    return std::move(data_);
  }

 private:
  /// Turns pairs into samples, and puts each in its place.
  class Placer {
   public:
    Placer(Builder& builder, Index capacity)
        : builder_(builder),
          plain_(builder.dynamics_, builder.config_.solver, capacity, builder.banded_),
          features_(builder.device_, builder.shape_.features(), capacity),
          targets_(builder.device_, builder.shape_.outputs, capacity) {}

    void place(Matrix<double> pairs, Index first, const Placement& placement) const {
      Device& device = builder_.device_;
      const Matrix<double> inputs = pairs.row_range(0, builder_.shape_.inputs);
      const Matrix<double> targets = targets_.first_columns(pairs.columns);
      const Matrix<double> features = plain_(inputs, 0, targets, features_.first_columns(pairs.columns));
      device.process(FormTarget{.coarse = targets,
                                .inputs = inputs,
                                .accurate = pairs.row_range(inputs.rows, targets.rows),
                                .gate = builder_.config_.corrector.gate});
      std::array<std::vector<Index>, 2> picked;
      for (Index i = 0; i < pairs.columns; ++i) picked[placement.held_out(first + i) ? 1 : 0].push_back(i);
      const std::array starts = {placement.training_start + first - placement.held_before(first),
                                 placement.validation_start + placement.held_before(first)};
      for (int part = 0; part < 2; ++part) {
        const Buffer<Index> columns(device, picked[part]);
        const auto room = [&](const Buffer<Real>& whole) {
          return whole.view().column_range(starts[part], std::ssize(picked[part]));
        };
        device.run(Gather<Real, double>{room(builder_.data_.features), features, columns.data()});
        device.run(Gather<Real, double>{room(builder_.data_.targets), targets, columns.data()});
        device.synchronize();
      }
      builder_.widen_ranges(moments_of(device, inputs), 0);
    }

   private:
    Builder& builder_;
    PlainStep<double> plain_;
    Buffer<double> features_;
    Buffer<double> targets_;
  };

  /// Picks the pairs of a chunk of trajectories.
  class Worker {
   public:
    Worker(Builder& builder, Index chunk)
        : builder_(builder),
          read_(builder.ground_truth_.reader(chunk)),
          placer_(builder, chunk * builder.per_trajectory_),
          inputs_(builder.device_, builder.shape_.inputs, chunk),
          offsets_(builder.device_, 1, chunk),
          pairs_(builder.device_, builder.pair_rows_, chunk * builder.per_trajectory_),
          unit_(builder.device_, std::vector{Distribution::uniform(0, 1)}) {}

    void operator()(Index first, Index count) const {
      Device& device = builder_.device_;
      const Config& config = builder_.config_;
      const Index states = builder_.shape_.outputs;
      const Matrix<double> inputs = inputs_.first_columns(count);
      const Matrix<double> frames = read_(first, inputs);
      const Matrix<double> pairs = pairs_.first_columns(count * builder_.per_trajectory_);
      device.process(Sample{.out = offsets_.first_columns(count),
                            .distributions = unit_.data(),
                            .seed = config.seed,
                            .stream = Stream::selection,
                            .first = first,
                            .picked = nullptr,
                            .total = 0});
      device.process(PickPairs{.pairs = pairs,
                               .frames = frames,
                               .inputs = inputs,
                               .offsets = offsets_.data(),
                               .states = states,
                               .per_trajectory = builder_.per_trajectory_,
                               .time_step = config.system.equations.use_time ? config.solver.step : 0,
                               .rotate = config.system.descriptor->translation_invariant,
                               // A lattice that diffuses is rough only at its start.
                               .from_start = builder_.banded_ != nullptr && builder_.per_trajectory_ > 2});
      if (config.corrector.align) align(pairs);
      placer_.place(pairs, first * builder_.per_trajectory_, builder_.fresh_);
      builder_.keep(pairs, first * builder_.per_trajectory_);
      builder_.widen_ranges(moments_of(device, frames), states);
    }

   private:
    void align(Matrix<double> pairs) const {
      using Way = Align<double>::Way;
      Device& device = builder_.device_;
      const Index states = builder_.shape_.outputs;
      const Buffer<int> turns(device, 1, pairs.columns);
      const Buffer<double> turned(device, states, pairs.columns);
      for (const Way way : {Way::find, Way::again}) {
        const Matrix<double> half = pairs.row_range(way == Way::find ? 0 : states, states);
        device.process(Align<double>{.out = turned.view(), .in = half, .turns = turns.data(), .way = way});
        copy(device, half, turned.view());
      }
      device.synchronize();
    }

    Builder& builder_;
    GroundTruth::Reader read_;
    Placer placer_;
    Buffer<double> inputs_;
    Buffer<double> offsets_;
    Buffer<double> pairs_;
    Buffer<Distribution> unit_;
  };

  /// Row r is input `r % period`, or input r if the period is 0.
  void widen_ranges(const std::vector<Moments>& rows, Index period) {
    const std::scoped_lock lock(mutex_);
    for (Index row = 0; row < std::ssize(rows); ++row) {
      Moments& range = ranges_[period > 0 ? row % period : row];
      range = merge(range, rows[row]);
    }
  }

  void keep(Matrix<double> pairs, Index first) {
    const Index start = (first + keep_every_ - 1) / keep_every_;
    std::vector<Index> picked;
    for (Index pair = start * keep_every_; pair < first + pairs.columns; pair += keep_every_)
      picked.push_back(pair - first);
    const Buffer<Index> columns(device_, picked);
    const Buffer<double> chosen(device_, pair_rows_, std::ssize(picked));
    device_.run(Gather<double, double>{.out = chosen.view(), .in = pairs, .picked = columns.data()});
    download(device_,
             dense(kept_.data(), pair_rows_, std::ssize(kept_) / pair_rows_)
                 .column_range(start, std::ssize(picked)),
             chosen.view());
  }

  void merge_replay_set() {
    const Index count = std::ssize(kept_) / pair_rows_;
    for (Index row = 0; row < pair_rows_; ++row) {
      data_.replay_set.insert(data_.replay_set.end(), kept_.begin() + row * count,
                              kept_.begin() + (row + 1) * count);
      data_.replay_set.insert(data_.replay_set.end(), replayed_.begin() + row * old_.count,
                              replayed_.begin() + (row + 1) * old_.count);
    }
  }

  Scaling standardised(Matrix<Real> values) const {
    Scaling scaling =
        scaling_of(moments_of(device_, values.column_range(0, training_count_)), config_.solver);
    const Buffer<Real> mean(device_, converted<Real>(scaling.mean));
    const Buffer<Real> inverse(device_, converted<Real>(scaling.inverse_scale()));
    device_.run(Standardise<Real>{values, values, mean.data(), inverse.data()});
    device_.synchronize();
    return scaling;
  }

  void standardise() {
    const Samples<Real> all{data_.features.view(), data_.targets.view()};
    data_.split = {all.range(0, training_count_), all.range(training_count_, all.count() - training_count_)};
    data_.network = {.shape = shape_,
                     .parameters = {},
                     .features = standardised(all.features),
                     .outputs = standardised(all.targets),
                     .gate = config_.corrector.gate,
                     .lowest = {},
                     .highest = {},
                     .band = banded_ != nullptr ? banded_->band : Band{},
                     .align = config_.corrector.align};
    for (const Moments& range : ranges_) {
      data_.network.lowest.push_back(range.min);
      data_.network.highest.push_back(range.max);
    }
  }

  const Dynamics& dynamics_;
  Device& device_;
  const Config& config_;
  const GroundTruth& ground_truth_;
  Index per_trajectory_;
  const std::vector<double>& replayed_;
  const Network* banded_;
  Shape shape_;
  Index pair_rows_;
  Placement fresh_;
  Placement old_;
  Index training_count_ = 0;
  Index keep_every_ = 1;
  std::vector<double> kept_;
  std::mutex mutex_;
  std::vector<Moments> ranges_;
  Dataset<Real> data_;
};

}  // namespace

template <class Real>
Dataset<Real> build_dataset(const Dynamics& dynamics, const Config& config, const GroundTruth& ground_truth,
                            Index per_trajectory, const std::vector<double>& replayed, const Network* banded,
                            const Reporter& reporter) {
  return Builder<Real>(dynamics, config, ground_truth, per_trajectory, replayed, banded).build(reporter);
}

template Dataset<float> build_dataset(const Dynamics&, const Config&, const GroundTruth&, Index,
                                      const std::vector<double>&, const Network*, const Reporter&);
template Dataset<double> build_dataset(const Dynamics&, const Config&, const GroundTruth&, Index,
                                       const std::vector<double>&, const Network*, const Reporter&);

}  // namespace neurvec::detail
