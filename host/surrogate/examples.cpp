#include <algorithm>
#include <cmath>

#include <neurvec/host/surrogate/examples.hpp>
#include <neurvec/host/surrogate/frozen_solver.hpp>

namespace neurvec::detail {
namespace {

/// What Locate gives, on the host: [feature][trajectory], and then a row of places.
std::vector<double> located(const RunCorrector& corrector, Matrix<const double> inputs) {
  std::vector<double> found((corrector.features + 1) * inputs.columns);
  const Matrix<double> features = dense(found.data(), corrector.features, inputs.columns);
  const std::vector<double> lines = corrector.feature_lines();
  const Locate locate{
      .features = features,
      .places = features[corrector.features],
      .inputs = {const_cast<double*>(inputs.data), inputs.rows, inputs.columns, inputs.stride},
      .axes = corrector.axes.data(),
      .axis_count = std::ssize(corrector.axes),
      .lines = lines.data(),
      .base = {}};
  for (Index column = 0; column < inputs.columns; ++column) locate(0, SingleLane<double>{column});
  return found;
}

/// Values from a file, or with no bounds, have the range that the sample has.
RunAxis axis_for(int row, std::vector<double> values, const Distribution* distribution) {
  using Kind = Distribution::Kind;
  const auto [lowest, highest] = std::minmax_element(values.begin(), values.end());
  RunAxis axis{.row = row, .lowest = *lowest, .highest = *highest};
  if (distribution == nullptr) {
    const auto middle = values.begin() + std::ssize(values) / 2;
    std::nth_element(values.begin(), middle, values.end());
    axis.logarithmic = axis.lowest > 0 && *middle < axis.lowest + (axis.highest - axis.lowest) / 4;
    return axis;
  }
  axis.logarithmic =
      axis.lowest > 0 && (distribution->kind == Kind::loguniform || distribution->kind == Kind::lognormal);
  if (axis.lowest < axis.highest && distribution->kind != Kind::normal &&
      distribution->kind != Kind::lognormal && !distribution->is_shaped())
    std::tie(axis.lowest, axis.highest) = std::minmax(distribution->first, distribution->second);
  return axis;
}

}  // namespace

std::vector<int> pieces_of(const RunCorrector& corrector, Matrix<const double> inputs) {
  std::vector<double> found = located(corrector, inputs);
  std::vector<double> planes = corrector.planes;
  const Matrix<double> features = dense(found.data(), corrector.features, inputs.columns);
  const FindPieces find{.places = features[corrector.features],
                        .features = features,
                        .planes = dense(planes.data(), std::ssize(corrector.sides) / 2, 1 + features.rows),
                        .sides = corrector.sides.data()};
  std::vector<int> pieces(inputs.columns);
  for (Index column = 0; column < inputs.columns; ++column) {
    if (!planes.empty()) find(0, column);
    pieces[column] = static_cast<int>(find.places[column]);
  }
  return pieces;
}

Examples::Examples(const Study& study)
    : study_(study),
      sampler_(study.sampler(Stream::training)),
      margins_(margins_of(study.dynamics().system(), study.timeline().times())) {
  outline_.start = study.timeline().start;
  outline_.elapsed = study.timeline().all_elapsed();
  outline_.initial = sampler_.source().initial();
  const Index room = std::max<Index>(1024, (Index{1} << 22) / study.dynamics().system().inputs());
  choose_axes(sampler_.inputs(study.dynamics().device(), 0, std::min({first_pool, room, sampler_.size()})));
}

void Examples::choose_axes(const std::vector<double>& inputs) {
  const System& system = study_.dynamics().system();
  const Source& source = sampler_.source();
  const Index count = std::ssize(inputs) / system.inputs();
  std::vector<RunAxis>& axes = outline_.axes;
  for (int row = 0; row < system.inputs(); ++row) {
    if (source.derives(row)) continue;
    axes.push_back(axis_for(row, {inputs.begin() + row * count, inputs.begin() + (row + 1) * count},
                            source.distribution_of(row)));
  }
  const auto constants = std::stable_partition(
      axes.begin(), axes.end(), [](const RunAxis& axis) { return axis.lowest < axis.highest; });
  outline_.features = static_cast<int>(constants - axes.begin());
}

std::vector<Index> Examples::members(Index size) {
  const System& system = study_.dynamics().system();
  size = std::min(size, sampler_.size());
  for (Index first = std::ssize(in_range_); first < size; first = std::ssize(in_range_)) {
    const Index count = std::min(size - first, 1 + (Index{1} << 17) / system.inputs());
    const std::vector<double> inputs = sampler_.inputs(study_.dynamics().device(), first, count);
    const std::vector<double> found = located(outline_, dense(inputs.data(), system.inputs(), count));
    for (Index i = 0; i < count; ++i) {
      for (Index feature = 0; feature < features(); ++feature) points_.push_back(found[feature * count + i]);
      in_range_.push_back(found[features() * count + i] == 0);
    }
  }
  std::vector<Index> numbers;
  for (Index number = 0; number < size; ++number) {
    if (in_range_[number]) numbers.push_back(number);
  }
  return numbers;
}

void Examples::solve(const std::vector<Index>& numbers) {
  std::vector<Index> missing;
  for (const Index number : numbers) {
    if (positions_.try_emplace(number, std::ssize(positions_)).second) missing.push_back(number);
  }
  if (missing.empty()) return;
  const Dynamics& plain = study_.dynamics();
  if (!measuring_ && !thresholds().empty())
    measuring_.emplace(plain.device(), margins_.system, plain.reporter());
  const Trace truth = accurate_trace(measuring_ ? *measuring_ : plain, study_.reference(), study_.timeline(),
                                     sampler_.inputs(plain.device(), missing));
  const Index rows = outline_.rows(margins_.system);
  const Index first = std::ssize(fates_);
  fates_.resize(first + truth.trajectories, Fate::finished);
  for (const Index trajectory : truth.stopped) fates_[first + trajectory] = Fate::stopped;
  for (const Failure& failure : truth.failures) fates_[first + failure.trajectory] = Fate::failed;
  work_.insert(work_.end(), truth.work.begin(), truth.work.end());
  work_.resize(fates_.size(), 1);
  values_.resize(fates_.size() * rows);
  for (Index row = 0; row < rows; ++row) {
    for (Index i = 0; i < truth.trajectories; ++i) values_[(first + i) * rows + row] = truth.row(row)[i];
  }
}

ExampleSet Examples::gather(const std::vector<Index>& numbers, const RunCorrector& corrector) {
  solve(numbers);
  const Dynamics& dynamics = study_.dynamics();
  const Index all_rows = outline_.rows(dynamics.system());
  const Index rows = corrector.rows(dynamics.system());
  const Index count = std::ssize(numbers);
  ExampleSet set{.count = count,
                 .features = std::vector<double>(features() * count),
                 .targets = std::vector<double>(rows * count),
                 .fates = {},
                 .work = {}};
  const Index margins = std::ssize(thresholds());
  set.margins.resize(margins * count);
  for (Index i = 0; i < count; ++i) {
    const Index position = positions_.at(numbers[i]);
    set.fates.push_back(fates_[position]);
    set.work.push_back(work_[position]);
    for (Index feature = 0; feature < features(); ++feature)
      set.features[feature * count + i] = point(numbers[i])[feature];
    const double* const end = values_.data() + position * (all_rows + margins) + all_rows;
    for (Index row = 0; row < rows; ++row) set.targets[row * count + i] = end[row - rows];
    for (Index row = 0; row < margins; ++row) set.margins[row * count + i] = end[row];
  }
  if (corrector.base.given()) {
    const Buffer<double> inputs(dynamics.device(), sampler_.inputs(dynamics.device(), numbers),
                                dynamics.system().inputs());
    const FrozenSolver frozen(dynamics, corrector.base, corrector.elapsed, count);
    const std::vector<double> base = download(dynamics.device(), frozen.run(inputs.view()));
    for (std::size_t i = 0; i < base.size(); ++i) {
      set.targets[i] -= base[i];
      if (!std::isfinite(base[i])) set.fates[i % count] = Fate::failed;
    }
  }
  // The initial states are copied, and need no fit.
  if (corrector.has_frames && corrector.elapsed[0] == 0 && starts_with_inputs(dynamics.system()))
    std::fill_n(set.targets.begin(), dynamics.system().outputs() * count, 0);
  return set;
}

}  // namespace neurvec::detail
