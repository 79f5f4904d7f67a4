#include <algorithm>
#include <cmath>

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/solver/equilibrator.hpp>
#include <neurvec/host/solver/formulas.hpp>
#include <neurvec/host/solver/reverse_pass.hpp>
#include <neurvec/host/solver/reverse_propagator.hpp>
#include <neurvec/host/solver/tangent_propagator.hpp>

namespace neurvec::detail {
namespace {

/// The chain rule through the initial states. Its rows are the inputs; a summary; the results of the run's
/// reverse pass; and those of its equilibration's, if it has one.
struct InitialChain {
  explicit InitialChain(const System& system) : graph(system.sensitivities->graph) {
    const std::vector<Direction>& directions = system.sensitivities->directions;
    summary_row = system.inputs();
    result_rows = system.dimension() +
                  static_cast<int>(std::ranges::count_if(
                      directions, [](const Direction& each) { return each.parameter.has_value(); }));
    const auto row = [&](int index) { return Term{graph, graph.input(Operator::state, index)}; };
    const int first = summary_row + 1;
    const int earliest = first + (system.equilibration ? result_rows : 0);
    // A summary that has no value has no derivatives.
    const Term nothing = system.sensitivities->cotangents ? row(0).number(0) : 0 * row(summary_row);
    int place = system.dimension();
    for (const Direction& direction : directions) {
      Term sum = nothing;
      if (direction.parameter) sum = sum + row(first + place);
      if (direction.parameter && system.equilibration) sum = sum + row(earliest + place);
      place += direction.parameter ? 1 : 0;
      for (const auto& [state, node] : direction.initial)
        sum = sum + Term{graph, node} * row(earliest + state);
      nodes.push_back(sum.id);
    }
    rows = earliest + result_rows;
  }

  Graph graph;
  std::vector<int> nodes;
  int summary_row;
  int result_rows;
  int rows;
};

template <class Real>
class ReversePropagator final : public Propagator<Real> {
 public:
  ReversePropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
                    Index window)
      : Propagator<Real>(dynamics, timeline, capacity, window),
        system_(dynamics.system()),
        tangent_(dynamics.tangent()),
        method_(solver.method),
        chain_(system_),
        tangent_inputs_(dynamics, timeline.start, capacity),
        inputs_(device_, tangent_.system().inputs(), capacity),
        solver_(tangent_, method_, timeline.start, timeline.all_elapsed(), capacity),
        pass_(tangent_, solver_, capacity),
        frames_(device_, solver_.frames() * tangent_.system().outputs(), capacity),
        rows_(device_, chain_.rows, capacity),
        derivatives_(device_, std::ssize(chain_.nodes), capacity),
        summaries_(device_, system_.summaries(), capacity) {
    if (system_.equilibration) equilibrator_.emplace(tangent_, method_, capacity, true);
    if (const std::optional<Cotangents>& cotangents = system_.sensitivities->cotangents) place(*cotangents);
  }

  /// The log comes from a second solve, which takes the same steps.
  void read_log(const LogVisitor& visit) const override {
    if (!logs_) return;
    const auto solver = make_propagator<Real>(tangent_, {method_}, this->timeline_, this->count(), 1);
    solver->keep_log();
    solver->run(last_inputs_);
    const Index own = EventLog<Real>::leading_columns + system_.outputs();
    const Index width = EventLog<Real>::leading_columns + tangent_.system().outputs();
    std::vector<double> kept;
    solver->read_log([&](Index column, std::span<const double> rows) {
      kept.clear();
      for (auto row = rows.begin(); row != rows.end(); row += width) kept.insert(kept.end(), row, row + own);
      visit(column, kept);
    });
  }

  void keep_log() override { logs_ = true; }

  std::vector<Failure> failures() const override {
    std::vector<Failure> found = solver_.failures();
    if (equilibrator_) equilibrator_->explain(found);
    return found;
  }

  std::vector<Doubt> doubts() const override {
    return equilibrator_ ? merged(solver_.doubts(), equilibrator_->doubts()) : solver_.doubts();
  }

  StepCounts steps() const override { return solver_.steps(); }
  Matrix<Real> summaries() const override { return summaries_.first_columns(this->count()); }
  Index count_stopped() const override { return solver_.count_stopped(); }
  std::vector<Index> stopped() const override { return solver_.stopped(); }
  std::vector<double> work() const override { return solver_.work(); }
  ValueRange step_range() const override { return solver_.step_range(); }

 private:
  using Propagator<Real>::device_;

  void place(const Cotangents& cotangents) {
    const auto resident = [&](std::span<const double> values) {
      return static_cast<const double*>(
          held_.emplace_back(device_.resident(values.data(), values.size_bytes())).get());
    };
    seeds_ = {.outputs = resident(cotangents.outputs),
              .rows = cotangents.trajectories,
              .summaries = resident(cotangents.summaries)};
    if (cotangents.outputs.empty()) return;
    std::vector<double> times =
        horizon_of(system_, this->timeline_.start, cotangents.elapsed, precision_of<Real>).elapsed;
    for (double& time : times) time = std::abs(time);
    times_ = Buffer<Real>(device_, converted<Real>(times));
    seeds_.times = times_.data();
    seeds_.frames = std::ssize(cotangents.elapsed);
  }

  void begin(Matrix<double> inputs) override {
    const Index count = inputs.columns;
    last_inputs_ = tangent_inputs_.of(inputs);
    device_.run(Gather<Real, double>{inputs_.first_columns(count),
                                     equilibrator_ ? equilibrator_->run(last_inputs_) : last_inputs_});
    pass_.record(inputs_.first_columns(count), frames_.first_columns(count));

    const Matrix<double> rows = rows_.first_columns(count);
    const Index own = std::ssize(system_.readout.summaries);
    copy(device_, rows.row_range(0, inputs.rows), inputs);
    copy(device_, summaries().row_range(0, own), solver_.summaries());
    const Index passes = system_.sensitivities->cotangents ? 1 : own;
    for (Index pass = 0; pass < passes; ++pass) {
      ReverseSeeds<Real> seeds = seeds_;
      if (!system_.sensitivities->cotangents) {
        seeds.summary = static_cast<int>(pass);
        device_.run(
            Gather<double, Real>{rows.row_range(chain_.summary_row, 1), summaries().row_range(pass, 1)});
      }
      const Matrix<double> results = rows.row_range(chain_.summary_row + 1, chain_.result_rows);
      pass_.pull_back(seeds, results);
      if (equilibrator_)
        equilibrator_->pull_back(results.data, rows.row_range(rows.rows - results.rows, results.rows));
      evaluate_formulas(device_, system_, {chain_.graph, chain_.nodes, this->timeline_.start}, rows,
                        derivatives_.first_columns(count));
      Matrix<Real> out = summaries().row_range(own + pass, derivatives_.view().rows);
      out.stride *= passes;
      device_.run(Gather<Real, double>{out, derivatives_.view()});
    }
  }

  void advance(Matrix<Real> frames) override {
    const Index outputs = system_.outputs();
    for (Index frame = 0; frame < frames.rows / outputs; ++frame)
      copy(device_, frames.row_range(frame * outputs, outputs),
           frames_.view().row_range((this->frames_done() + frame) * tangent_.system().outputs(), outputs));
  }

  const System& system_;
  const Dynamics& tangent_;
  Method method_;
  InitialChain chain_;
  TangentInputs tangent_inputs_;
  Matrix<double> last_inputs_;
  Buffer<Real> inputs_;
  AdaptiveSolver<Real> solver_;
  ReversePass<Real> pass_;
  std::optional<Equilibrator> equilibrator_;
  Buffer<Real> frames_;
  Buffer<double> rows_;
  Buffer<double> derivatives_;
  Buffer<Real> summaries_;
  ReverseSeeds<Real> seeds_;
  Buffer<Real> times_;
  std::vector<std::shared_ptr<const void>> held_;
  bool logs_ = false;
};

}  // namespace

template <class Real>
std::unique_ptr<Propagator<Real>> make_reverse_propagator(const Dynamics& dynamics, const Solver& solver,
                                                          const Timeline& timeline, Index capacity,
                                                          Index window) {
  return std::make_unique<ReversePropagator<Real>>(dynamics, solver, timeline, capacity, window);
}

template MakePropagator<float> make_reverse_propagator;
template MakePropagator<double> make_reverse_propagator;

}  // namespace neurvec::detail
