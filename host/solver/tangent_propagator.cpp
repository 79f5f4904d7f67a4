#include <algorithm>
#include <cmath>

#include <neurvec/host/solver/adaptive.hpp>
#include <neurvec/host/solver/formulas.hpp>
#include <neurvec/host/solver/tangent_propagator.hpp>
#include <neurvec/kernels/events/launch.hpp>

namespace neurvec::detail {
namespace {

/// Of a list in the order of its columns, keeps the first entry of each trajectory.
template <class Item, class Column>
std::vector<Item> once_for_each(std::vector<Item> items, Index groups, const Column& column_of) {
  for (Item& item : items) std::invoke(column_of, item) /= groups;
  items.erase(std::ranges::unique(items, {}, column_of).begin(), items.end());
  return items;
}

template <class Real>
class TangentPropagator final : public Propagator<Real> {
 public:
  TangentPropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
                    Index window)
      : Propagator<Real>(dynamics, timeline, capacity, dynamics.tangent_system().groups > 1 ? window : 0),
        system_(dynamics.system()),
        groups_(dynamics.tangent_system().groups),
        inputs_(dynamics, timeline.start, capacity),
        inner_(make_propagator<Real>(dynamics.tangent(), solver, timeline, capacity * groups_, window)),
        summaries_(dynamics.device(), groups_ > 1 ? system_.summaries() : 0, capacity) {}

  bool save_by_trajectory() override { return groups_ == 1 && inner_->save_by_trajectory(); }
  void keep_log() override { inner_->keep_log(); }

  /// A row that some group lacks, or has for another event, has no derivatives from that one.
  void read_log(const LogVisitor& visit) const override {
    constexpr Index leading = EventLog<Real>::leading_columns;
    const Index own = leading + system_.own_outputs();
    const Index inner_width = leading + this->dynamics_.tangent().system().outputs();
    const Index width = leading + system_.outputs();
    std::vector<double> whole;
    inner_->read_log([&](Index column, std::span<const double> rows) {
      const Index group = column % groups_;
      const Index first = own + group * (inner_width - own);
      if (group == 0) whole.assign(rows.size() / inner_width * width, std::nan(""));
      for (Index row = 0; row < std::min(std::ssize(rows) / inner_width, std::ssize(whole) / width); ++row) {
        const double* const from = rows.data() + row * inner_width;
        double* const to = whole.data() + row * width;
        if (group == 0) std::copy_n(from, own, to);
        if (from[0] == to[0]) std::copy_n(from + own, std::min(inner_width - own, width - first), to + first);
      }
      if (group + 1 == groups_) visit(column / groups_, whole);
    });
  }

  std::vector<Failure> failures() const override {
    return once_for_each(inner_->failures(), groups_, &Failure::trajectory);
  }

  std::vector<Doubt> doubts() const override {
    std::vector<Doubt> found = inner_->doubts();
    for (Doubt& each : found) each.trajectory /= groups_;
    return merged(std::move(found), {});
  }

  StepCounts steps() const override {
    StepCounts counts = inner_->steps();
    counts.stiff_trajectories = (counts.stiff_trajectories + groups_ - 1) / groups_;
    return counts;
  }

  Matrix<Real> summaries() const override {
    if (groups_ == 1 || system_.summaries() == 0) return inner_->summaries().column_range(0, this->count());
    merge(summaries_.first_columns(this->count()), inner_->summaries(),
          std::ssize(system_.readout.summaries));
    return summaries_.first_columns(this->count());
  }

  Index count_stopped() const override {
    return groups_ == 1 ? inner_->count_stopped() : std::ssize(stopped());
  }
  std::vector<Index> stopped() const override {
    return once_for_each(inner_->stopped(), groups_, std::identity());
  }

  std::vector<double> work() const override {
    const std::vector<double> each = inner_->work();
    std::vector<double> sums(each.size() / groups_);
    for (Index column = 0; column < std::ssize(each); ++column) sums[column / groups_] += each[column];
    return sums;
  }

  ValueRange step_range() const override {
    ValueRange range = inner_->step_range();
    range.lowest.trajectory /= groups_;
    range.highest.trajectory /= groups_;
    return range;
  }

 private:
  void begin(Matrix<double> inputs) override { inner_->start(inputs_.of(inputs)); }

  Matrix<Real> next_window() override {
    return groups_ == 1 ? inner_->next() : Propagator<Real>::next_window();
  }
  void advance(Matrix<Real> frames) override { merge(frames, inner_->next(), system_.own_outputs()); }

  void merge(Matrix<Real> out, Matrix<Real> in, Index values) const {
    this->device_.process(MergeGroups<Real>{.out = out,
                                            .in = in,
                                            .values = values,
                                            .directions = system_.output_directions(),
                                            .width = this->dynamics_.tangent().system().tangent_count(),
                                            .groups = groups_});
  }

  const System& system_;
  Index groups_;
  TangentInputs inputs_;
  std::unique_ptr<Propagator<Real>> inner_;
  Buffer<Real> summaries_;
};

}  // namespace

TangentInputs::TangentInputs(const Dynamics& dynamics, double start, Index capacity)
    : dynamics_(dynamics),
      start_(start),
      inputs_(dynamics.device(), dynamics.tangent().system().inputs(),
              capacity * dynamics.tangent_system().groups) {
  const int groups = dynamics.tangent_system().groups;
  if (groups == 1) return;
  std::vector<Index> trajectories(capacity * groups);
  std::vector<double> numbers(trajectories.size());
  for (Index column = 0; column < std::ssize(numbers); ++column) {
    trajectories[column] = column / groups;
    numbers[column] = static_cast<double>(column % groups);
  }
  trajectories_ = Buffer<Index>(dynamics.device(), trajectories);
  spread_ = Buffer<double>(dynamics.device(), dynamics.system().inputs() + 1, std::ssize(numbers));
  upload(dynamics.device(), spread_.view().row_range(dynamics.system().inputs(), 1), numbers.data());
}

Matrix<double> TangentInputs::of(Matrix<double> inputs) const {
  const TangentSystem& tangent = dynamics_.tangent_system();
  if (tangent.groups > 1) {
    const Matrix<double> spread = spread_.first_columns(inputs.columns * tangent.groups);
    dynamics_.device().run(
        Gather<double, double>{spread.row_range(0, inputs.rows), inputs, trajectories_.data()});
    inputs = spread;
  }
  evaluate_formulas(dynamics_.device(), dynamics_.system(), {tangent.graph, tangent.inputs, start_}, inputs,
                    inputs_.first_columns(inputs.columns));
  return inputs_.first_columns(inputs.columns);
}

template <class Real>
std::unique_ptr<Propagator<Real>> make_tangent_propagator(const Dynamics& dynamics, const Solver& solver,
                                                          const Timeline& timeline, Index capacity,
                                                          Index window) {
  return std::make_unique<TangentPropagator<Real>>(dynamics, solver, timeline, capacity, window);
}

template MakePropagator<float> make_tangent_propagator;
template MakePropagator<double> make_tangent_propagator;

}  // namespace neurvec::detail
