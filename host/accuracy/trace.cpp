#include <algorithm>
#include <cmath>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// A short window keeps the device's share of the memory small.
Index window_for(const Dynamics& dynamics, Index trajectories) {
  return std::max<Index>(4, (Index{1} << 20) / (dynamics.system().outputs() * trajectories));
}

/// Each frame has one observation of every subject, spread evenly over its own. One that it never made is
/// NaN.
template <class Real>
void add_observations(const Propagator<Real>& propagator, const System& system, const double* subjects,
                      Index frames, Trace& trace) {
  std::vector<double> values(frames * trace.states * trace.trajectories, std::nan(""));
  const Index width = EventLog<Real>::leading_columns + trace.states;
  propagator.read_log([&](Index column, std::span<const double> rows) {
    std::vector<const double*> made;
    for (Index at = 0; at < std::ssize(rows); at += width) {
      if (rows[at] == EventLog<Real>::observation)
        made.push_back(&rows[at + EventLog<Real>::leading_columns]);
    }
    for (Index frame = 0; frame < frames; ++frame) {
      const Index place =
          frame * system.records->observations_of(static_cast<Index>(subjects[column])) / frames;
      for (Index output = 0; place < std::ssize(made) && output < trace.states; ++output)
        values[(frame * trace.states + output) * trace.trajectories + column] = made[place][output];
    }
  });
  trace.values.insert(trace.values.end() - trace.states * trace.trajectories, values.begin(), values.end());
  trace.has_start = trace.has_start && trace.frames > 1;
  trace.frames += frames;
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
    result.has_start = timeline.elapsed(0) == 0;
    const auto propagator = make_propagator<Real>(dynamics, solver, timeline, result.trajectories,
                                                  window_for(dynamics, result.trajectories));
    if (timeline.observations > 0) propagator->keep_log();
    for (propagator->start(start.view()); !propagator->done();) {
      const std::vector<Real> frames = download(dynamics.device(), propagator->next());
      result.values.insert(result.values.end(), frames.begin(), frames.end());
    }
    if (const System& system = dynamics.system(); timeline.observations > 0) {
      const Index row = system.dimension() + std::ssize(system.varying()) - 1;
      add_observations(*propagator, system, inputs.data() + row * result.trajectories, timeline.observations,
                       result);
    }
    result.failures = propagator->failures();
    result.stopped = propagator->stopped();
    result.work = propagator->work();
    result.plain = propagator->plain();
    result.steps = propagator->steps();
    result.summaries = converted<double>(download(dynamics.device(), propagator->summaries()));
    return result;
  });
}

Trace accurate_trace(const Dynamics& dynamics, const Method& accurate, const Timeline& timeline,
                     const std::vector<double>& inputs) {
  return trace(dynamics, {accurate.spanning(timeline.step)}, Precision::float64, timeline, inputs);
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
  kept.has_start = trace.has_start;
  if (kept.trajectories == trace.trajectories) kept.values = trace.values;
  for (Index i = 0; kept.trajectories < trace.trajectories && i < std::ssize(trace.values); ++i) {
    if (!failed[i % trace.trajectories]) kept.values.push_back(trace.values[i]);
  }
  return kept;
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
    const std::shared_ptr propagator = make_propagator<Real>(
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
