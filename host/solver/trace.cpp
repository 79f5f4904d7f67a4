#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/solver/trace.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

double or_infinity(double value) {
  return std::isfinite(value) ? value : infinity;
}

/// A short window keeps the device's share of the memory small.
Index window_for(const Dynamics& dynamics, Index trajectories) {
  return std::max<Index>(4, (Index{1} << 20) / (dynamics.system().outputs() * trajectories));
}

}  // namespace

Trace trace(const Dynamics& dynamics, const Solver& solver, Precision precision, const Timeline& timeline,
            const std::vector<double>& inputs) {
  return with_precision(precision, [&]<class Real>(Real /*tag*/) {
    const Buffer<double> start(dynamics.device(), inputs, dynamics.system().inputs());
    Trace result{.frames = timeline.frames(),
                 .states = dynamics.system().outputs(),
                 .trajectories = start.view().columns,
                 .values = {},
                 .failures = {}};
    Propagator<Real> propagator(dynamics, solver, timeline, result.trajectories,
                                window_for(dynamics, result.trajectories));
    for (propagator.start(start.view()); !propagator.done();) {
      const std::vector<Real> frames = download(dynamics.device(), propagator.next());
      result.values.insert(result.values.end(), frames.begin(), frames.end());
    }
    result.failures = propagator.failures();
    result.stopped = propagator.stopped();
    result.work = propagator.work();
    result.steps = propagator.steps();
    result.summaries = converted<double>(download(dynamics.device(), propagator.summaries()));
    return result;
  });
}

Trace accurate_trace(const Dynamics& dynamics, const Method& accurate, const Timeline& timeline,
                     const std::vector<double>& inputs) {
  return trace(dynamics, {accurate.spanning(timeline.step)}, Precision::float64, timeline, inputs);
}

double mean_squared_error(Matrix<const double> a, Matrix<const double> b) {
  double sum = 0;
  for (Index row = 0; row < a.rows; ++row) {
    for (Index column = 0; column < a.columns; ++column)
      sum += (a[row][column] - b[row][column]) * (a[row][column] - b[row][column]);
  }
  return or_infinity(sum / static_cast<double>(a.rows * a.columns));
}

std::vector<double> error_curve(const Trace& a, const Trace& b) {
  std::vector<double> errors(a.frames);
  for (Index frame = 0; frame < a.frames; ++frame)
    errors[frame] = mean_squared_error(a.frame(frame), b.frame(frame));
  return errors;
}

std::vector<bool> failure_marks(const Trace& trace) {
  std::vector<bool> failed(trace.trajectories);
  for (const Failure& failure : trace.failures) failed[failure.trajectory] = true;
  return failed;
}

Trace survivors(const Trace& trace, const Trace& other) {
  std::vector<bool> failed = failure_marks(trace);
  for (const Failure& failure : other.failures) failed[failure.trajectory] = true;
  Trace kept{.frames = trace.frames,
             .states = trace.states,
             .trajectories = std::count(failed.begin(), failed.end(), false),
             .values = {},
             .failures = {}};
  if (kept.trajectories == trace.trajectories) kept.values = trace.values;
  for (Index i = 0; kept.trajectories < trace.trajectories && i < std::ssize(trace.values); ++i) {
    if (!failed[i % trace.trajectories]) kept.values.push_back(trace.values[i]);
  }
  return kept;
}

std::vector<double> state_sizes(const Trace& trace) {
  std::vector<double> sizes(trace.states);
  for (Index state = 0; state < trace.states; ++state) {
    const auto for_each_value = [&](const auto& visit) {
      for (Index frame = 0; frame < trace.frames; ++frame)
        std::for_each_n(trace.frame(frame)[state], trace.trajectories, visit);
    };
    // In units of the largest, no square overflows or vanishes.
    double largest = 0;
    double sum = 0;
    for_each_value([&](double value) { largest = std::max(largest, std::abs(value)); });
    for_each_value([&](double value) { sum += (value / largest) * (value / largest); });
    if (largest > 0)
      sizes[state] = largest * std::sqrt(sum / static_cast<double>(trace.frames * trace.trajectories));
  }
  return sizes;
}

std::vector<double> squared_relative_errors(const Trace& result, const Trace& truth) {
  std::vector<double> sizes = state_sizes(truth);
  if (std::count(sizes.begin(), sizes.end(), 0) > 0) {
    const std::vector<double> own = state_sizes(result);
    for (Index state = 0; state < truth.states; ++state) {
      if (sizes[state] == 0) sizes[state] = own[state] > 0 ? own[state] : 1;
    }
  }
  std::vector<double> errors(truth.frames * truth.states);
  for (Index row = 0; row < std::ssize(errors); ++row) {
    double sum = 0;
    for (Index i = row * truth.trajectories; i < (row + 1) * truth.trajectories; ++i) {
      const double error = (result.values[i] - truth.values[i]) / sizes[row % truth.states];
      sum += error * error;
    }
    errors[row] = or_infinity(sum / static_cast<double>(truth.trajectories));
  }
  return errors;
}

double relative_error(const Trace& result, const Trace& truth) {
  const std::vector<double> errors = squared_relative_errors(result, truth);
  return std::sqrt(std::accumulate(errors.begin(), errors.end(), 0.0) / static_cast<double>(errors.size()));
}

std::vector<double> energy_drift(const Dynamics& dynamics, const Trace& trace, const Timeline& timeline,
                                 const std::vector<double>& inputs) {
  const std::vector<double> initial = dynamics.energies(inputs);
  std::vector<double> current = inputs;
  std::vector<double> drift;
  for (Index frame = 0; frame < trace.frames; ++frame) {
    std::copy_n(trace.frame(frame).data, trace.states * trace.trajectories, current.begin());
    if (dynamics.system().equations.use_time)
      std::fill_n(current.rbegin(), trace.trajectories, timeline.time(frame));
    const std::vector<double> energies = dynamics.energies(current);
    double sum = 0;
    for (Index i = 0; i < trace.trajectories; ++i) sum += std::abs(energies[i] - initial[i]);
    drift.push_back(or_infinity(sum / static_cast<double>(trace.trajectories)));
  }
  return drift;
}

std::vector<double> resized(const std::vector<double>& matrix, Index rows, Index count) {
  const Index columns = std::ssize(matrix) / rows;
  std::vector<double> result(rows * count);
  for (Index i = 0; i < rows * count; ++i) result[i] = matrix[i / count * columns + i % count % columns];
  return result;
}

Timer::Timer(const Dynamics& dynamics, const Solver& solver, Precision precision, double start,
             double duration, const std::vector<double>& inputs)
    : Timer(dynamics, solver, precision, ends_timeline(start, duration, solver.method), inputs) {}

Timer::Timer(const Dynamics& dynamics, const Solver& solver, Precision precision, const Timeline& timeline,
             const std::vector<double>& inputs) {
  const auto states = std::make_shared<Buffer<double>>(dynamics.device(), inputs, dynamics.system().inputs());
  with_precision(precision, [&]<class Real>(Real /*tag*/) {
    const auto propagator = std::make_shared<Propagator<Real>>(
        dynamics, solver, timeline, states->view().columns, window_for(dynamics, states->view().columns));
    run_ = [states, propagator, &device = dynamics.device()] {
      propagator->run(states->view());
      device.synchronize();
    };
  });
}

double Timer::operator()() const {
  const Stopwatch clock;
  run_();
  return clock.seconds();
}

}  // namespace neurvec::detail
