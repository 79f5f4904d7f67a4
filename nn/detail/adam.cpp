// Adam on shuffled batches. Within an epoch the host only queues work, which a GPU replays as a CUDA graph.
// It reads the losses once at the end.
#include <cmath>
#include <map>
#include <numbers>

#include <neurvec/nn/detail/loss.hpp>

namespace neurvec::detail {
namespace {

/// An epoch is replayed in ranges if it has more batches, or more products of a sample and a weight, than
/// these. A longer one would make a large graph, and be slow to stop.
constexpr Index max_replayed_batches = 256;
constexpr Index max_replayed_products = Index{1} << 37;

template <class Real>
class Adam {
 public:
  Adam(Compute& compute, const Shape& shape, const Split<Real>& data, const AdamSettings& settings,
       const FitState& state)
      : compute_(compute),
        shape_(shape),
        data_(data),
        settings_(settings),
        batch_(std::min(settings.batch_size, data.training.count())),
        batches_((data.training.count() + batch_ - 1) / batch_),
        range_batches_(compute.records()
                           ? std::clamp<Index>(max_replayed_products / shape.parameter_count() / batch_, 1,
                                               max_replayed_batches)
                           : 1),
        loss_(compute, shape, std::max(batch_, data.validation.count())),
        parameters_(compute, converted<Real>(state.parameters)),
        moments_(filled<Real>(compute, 2, shape.parameter_count(), 0)),
        gradients_(filled<Real>(compute, compute.workers(), shape.parameter_count(), 0)),
        order_(compute, 1, data.training.count()),
        picked_(compute, 1, std::min(range_batches_ * batch_, data.training.count())),
        factors_(compute, range_batches_, 2) {
    if (!state.memory.empty()) restore(state.memory);
  }

  void run(FitState& state, const FitMonitor& monitor) {
    const Index steps = settings_.epochs * batches_;
    for (const Index resumed_at = state.step; state.step < steps;) {
      const Index batch = state.step % batches_;
      if (batch == 0 || state.step == resumed_at) {
        compute_.shuffle(order_.data(), data_.training.count(),
                         {settings_.seed, Stream::shuffle, state.step / batches_});
      }
      const Index count = std::min(range_batches_ - batch % range_batches_, batches_ - batch);
      set_factors(state.step, count, steps);
      take_range(batch * batch_, std::min(count * batch_, data_.training.count() - batch * batch_));
      state.step += count;
      if (batch + count == batches_) {
        const double training = loss_.take(data_.training);
        record(state, {training, loss_.over(parameters_.data(), data_.validation)},
               [&] { return fetch(parameters_); });
      }
      if (monitor.progress(state.step, steps, state.history)) {
        store(state);
        monitor.save(state);
      }
    }
    store(state);
  }

 private:
  using Update = AdamUpdate<Real>;

  /// For `count` batches from number `first` on, of `steps` in all.
  void set_factors(Index first, Index count, Index steps) {
    std::vector<double> factors;
    for (Index done = first; done < first + count; ++done) {
      const auto t = static_cast<double>(done + 1);
      const double phase = std::numbers::pi * static_cast<double>(done) / static_cast<double>(steps);
      const double rate = settings_.learning_rate * (settings_.cosine_decay ? (1 + std::cos(phase)) / 2 : 1);
      factors.insert(factors.end(), {rate / (1 - std::pow(Update::mean_decay, t)),
                                     1 / (1 - std::pow(Update::square_decay, t))});
    }
    upload(compute_, factors_.view().row_range(0, count), converted<Real>(factors).data());
  }

  /// Those samples of the epoch's order. The first time, the device loads its kernels and libraries, which it
  /// could not do while it records.
  void take_range(Index first, Index samples) {
    copy(compute_, picked_.first_columns(samples), order_.view().column_range(first, samples));
    const auto [place, is_new] = recordings_.try_emplace(samples);
    if (is_new) return take_batches(samples);
    if (!place->second) place->second = compute_.record([this, samples] { take_batches(samples); });
    place->second();
  }

  void take_batches(Index samples) {
    for (Index first = 0; first < samples; first += batch_) {
      loss_.add(parameters_.data(), data_.training, picked_.data() + first, std::min(batch_, samples - first),
                gradients_.view(), settings_.tf32);
      compute_.run(Update{.gradients = gradients_.view(),
                          .parameters = parameters_.data(),
                          .mean = moments_.view()[0],
                          .square = moments_.view()[1],
                          .factors = factors_.view()[first / batch_]});
      if (shape_.activation == Activation::rational)
        compute_.run(KeepPoleFree<Real>{shape_.rationals(parameters_.data())});
    }
  }

  std::vector<double> fetch(const Buffer<Real>& buffer) const {
    return converted<double>(download(compute_, buffer.view()));
  }

  /// The memory is both moments, then each worker's squared errors so far in this epoch.
  void store(FitState& state) const {
    state.parameters = fetch(parameters_);
    state.memory = fetch(moments_);
    const std::vector<double> squares = download(compute_, loss_.squares());
    state.memory.insert(state.memory.end(), squares.begin(), squares.end());
  }

  void restore(const std::vector<double>& memory) {
    const Index moment_count = 2 * shape_.parameter_count();
    if (std::ssize(memory) < moment_count)
      throw FitError("the checkpoint was not written by Adam for this network");
    upload(compute_, moments_.view(), converted<Real>(memory).data());
    std::vector<double> squares(compute_.workers());
    for (Index i = moment_count; i < std::ssize(memory); ++i)
      squares[(i - moment_count) % std::ssize(squares)] += memory[i];
    upload(compute_, loss_.squares(), squares.data());
  }

  Compute& compute_;
  const Shape& shape_;
  const Split<Real>& data_;
  const AdamSettings& settings_;
  Index batch_;
  Index batches_;
  /// The batches that are taken at a time.
  Index range_batches_;
  Loss<Real> loss_;
  Buffer<Real> parameters_;
  Buffer<Real> moments_;
  Buffer<Real> gradients_;
  Buffer<Index> order_;
  /// All that differs between ranges: their samples, and a row of AdamUpdate::factors for each batch.
  Buffer<Index> picked_;
  Buffer<Real> factors_;
  /// By the count of samples. Each is empty until it is needed a second time.
  std::map<Index, std::function<void()>> recordings_;
};

}  // namespace

template <class Real>
void fit_adam(Compute& compute, const Shape& shape, const Split<Real>& data, const AdamSettings& settings,
              FitState& state, const FitMonitor& monitor) {
  Adam<Real>(compute, shape, data, settings, state).run(state, monitor);
}

template void fit_adam(Compute&, const Shape&, const Split<float>&, const AdamSettings&, FitState&,
                       const FitMonitor&);
template void fit_adam(Compute&, const Shape&, const Split<double>&, const AdamSettings&, FitState&,
                       const FitMonitor&);

}  // namespace neurvec::detail
