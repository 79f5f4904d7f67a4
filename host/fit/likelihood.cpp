#include <neurvec/host/fit/likelihood.hpp>

#include <algorithm>
#include <cmath>

#include <neurvec/host/solver/equilibrator.hpp>

namespace neurvec::detail::fitting {
namespace {

/// An odd number of cache lines, so that the rows of a column do not evict one another.
Index padded(Index columns) {
  return ((columns + 7) / 8 | 1) * 8;
}

}  // namespace

class Likelihood::Evaluation {
 public:
  Evaluation(const Likelihood& owner, Index sets, const Method& method, const Wanted& wanted)
      : owner_(owner),
        plan_(owner.plan_),
        device_(owner.device_),
        sets_(sets),
        method_(method),
        wanted_(wanted),
        memory_(device_, owner.value_rows(wanted), padded(sets)),
        values_(memory_.first_columns(sets)),
        predictions_(values_.row_range(values_.rows - prediction_rows(), prediction_rows())),
        tables_(plan_.layout),
        troubles_(wanted.troubles ? sets : 0) {
    tables_.program = {owner.instructions_.data(), owner.tables_.data()};
    tables_.series = owner.series_.data();
    tables_.readings = owner.readings_.data();
    tables_.slopes = owner.slopes_.data();
    tables_.points = owner.points_.data();
    tables_.arguments = owner.arguments_.data();
  }

  Sums run(std::span<const double> inputs) && {
    const Matrix<double> curvature =
        values_.row_range(tables_.curvature_row, values_.rows - predictions_.rows - tables_.curvature_row);
    const Index terms = 1 + (plan_.mode == Mode::value ? 0 : owner_.estimated_);
    upload(device_, values_.row_range(0, 2 * owner_.estimated_), inputs.data());
    device_.run(
        Fill<double>{values_.row_range(plan_.adjoint_row, tables_.sum_row + terms - plan_.adjoint_row), 0});
    device_.run(Fill<double>{curvature, 0});
    device_.process(RunRowProgram{.values = values_, .program = tables_.program, .entries = plan_.preamble});
    std::optional<Equilibrator> equilibrator;
    if (!plan_.preequilibrations.spans.empty()) preequilibrate(equilibrator);
    for (const Batch& batch : plan_.batches) run_batch(batch);
    if (equilibrator && reverse()) pull_back(*equilibrator);
    return {.terms = download(device_, values_.row_range(tables_.sum_row, terms)),
            .curvature = download(device_, curvature),
            .predictions = download(device_, predictions_),
            .troubles = std::move(troubles_)};
  }

 private:
  bool reverse() const { return plan_.mode == Mode::reverse; }
  Index prediction_rows() const { return wanted_.predictions ? 2 * std::ssize(plan_.points) : 0; }
  int states() const { return plan_.system.dimension(); }

  static Span joined(std::span<const Span> spans) {
    return {.simulations = {spans.front().simulations.first, spans.back().simulations.end},
            .series = {spans.front().series.first, spans.back().series.end},
            .chain = {spans.front().chain.first, spans.back().chain.end}};
  }
  Index lanes_of(const Span& span) const { return (span.simulations.end - span.simulations.first) * sets_; }

  void spread(const Span& span, Matrix<double> inputs) const {
    device_.process(
        SpreadSets{.out = inputs,
                   .values = values_,
                   .sources = owner_.sources_.data() + Index{span.simulations.first} * plan_.inputs});
  }

  /// Each is run once, however many experiments start from it.
  void preequilibrate(std::optional<Equilibrator>& equilibrator) {
    const Span all = joined(plan_.preequilibrations.spans);
    const Index lanes = lanes_of(all);
    const Buffer<double> inputs(device_, plan_.inputs, lanes);
    spread(all, inputs.view());
    const Matrix<double> settled =
        equilibrator.emplace(owner_.dynamics_, method_, lanes, reverse()).run(inputs.view());
    const Index tangents = Index{states()} * plan_.system.tangent_count();
    for (int simulation = 0; simulation < all.simulations.end; ++simulation) {
      const Matrix<double> own = settled.column_range(simulation * sets_, sets_);
      const Index row = plan_.steady_row + simulation * (states() + tangents);
      copy(device_, values_.row_range(row, states()), own.row_range(0, states()));
      copy(device_, values_.row_range(row + states(), tangents),
           own.row_range(own.rows - tangents, tangents));
    }
    if (wanted_.troubles) note(equilibrator->failures(), equilibrator->doubts(), {});
  }

  Index adjoint_rows() const {
    return states() + (plan_.system.tangents ? std::ssize(plan_.system.tangents->gradient_parameters) : 0);
  }

  void add_chain(const Span& span, Matrix<double> adjoints) const {
    device_.process(AddChainTerms{.values = values_,
                                  .adjoints = adjoints,
                                  .terms = owner_.chain_.data(),
                                  .entries = span.chain,
                                  .first_simulation = span.simulations.first});
  }

  void pull_back(Equilibrator& equilibrator) const {
    const Span all = joined(plan_.preequilibrations.spans);
    const Buffer<double> seeds(device_, states(), lanes_of(all));
    const Buffer<double> adjoints(device_, adjoint_rows(), lanes_of(all));
    for (Index simulation = 0; simulation < all.simulations.end; ++simulation)
      copy(device_, seeds.view().column_range(simulation * sets_, sets_),
           values_.row_range(plan_.adjoint_row + simulation * states(), states()));
    equilibrator.pull_back(seeds.data(), adjoints.view());
    add_chain(all, adjoints.view());
  }

  /// In as few launches as the memory allows.
  void run_batch(const Batch& batch) {
    const Index most_lanes = device_.facts().most_chunk_bytes / owner_.lane_bytes(batch);
    for (std::span<const Span> left = batch.spans; !left.empty();) {
      std::size_t count = 1;
      while (count < left.size() && lanes_of(joined(left.first(count + 1))) <= most_lanes) ++count;
      launch(batch, left.first(count));
      left = left.subspan(count);
    }
  }

  void launch(const Batch& batch, std::span<const Span> spans) {
    const Span all = joined(spans);
    const Dynamics& dynamics = owner_.dynamics_of(batch);
    const Index lanes = lanes_of(all);
    const Index outputs = dynamics.system().outputs();
    const Buffer<double> inputs(device_, plan_.inputs, padded(lanes));
    spread(all, inputs.first_columns(lanes));
    AdaptiveSolver<double> solver(dynamics, method_, batch.start, batch.elapsed, padded(lanes));
    const Buffer<double> frames(device_, std::ssize(batch.elapsed) * outputs, padded(lanes));
    SumLikelihood sum{.values = values_,
                      .frames = frames.first_columns(lanes),
                      .frame_rows = outputs,
                      .first_simulation = all.simulations.first,
                      .tables = tables_,
                      .series = all.series,
                      .curvature = wanted_.curvature,
                      .predictions = predictions_};
    if (reverse()) {
      sum_in_reverse(dynamics, solver, inputs.first_columns(lanes), sum, all);
    } else if (batch.observations > 0) {
      sum_log(solver, inputs.first_columns(lanes), sum, batch.observations);
    } else {
      solver.start(inputs.first_columns(lanes));
      solver.advance(sum.frames);
      device_.process(sum);
    }
    if (wanted_.troubles) note(solver.failures(), solver.doubts(), spans);
  }

  /// A trajectory that fails leaves the rest of its log as it was.
  void sum_log(AdaptiveSolver<double>& solver, Matrix<double> inputs, SumLikelihood sum,
               Index observations) const {
    const EventLog<double> log = solver.keep_log(observations);
    const Index words = log.words_per_trajectory(static_cast<int>(sum.frame_rows));
    const Index skipped = 1 + EventLog<double>::leading_columns;
    device_.run(Fill<double>{dense(log.words, inputs.columns, words), std::nan("")});
    solver.start(inputs);
    solver.advance(sum.frames);
    const Buffer<double> rows(device_, words - skipped, inputs.stride);
    sum.frames = rows.first_columns(inputs.columns);
    sum.frame_rows += EventLog<double>::leading_columns;
    device_.process(ReadStrided<double>{.out = sum.frames,
                                        .data = log.words + skipped,
                                        .row_stride = 1,
                                        .trajectory_stride = words,
                                        .first = 0,
                                        .picked = nullptr});
    device_.process(sum);
  }

  void sum_in_reverse(const Dynamics& dynamics, AdaptiveSolver<double>& solver, Matrix<double> inputs,
                      SumLikelihood sum, const Span& span) const {
    ReversePass<double> pass(dynamics, solver, inputs.stride);
    pass.record(inputs, sum.frames);
    const Buffer<double> cotangents = filled(device_, sum.frames.rows, inputs.stride, 0.0);
    sum.cotangents = cotangents.first_columns(inputs.columns);
    sum.outputs = sum.frame_rows;
    device_.process(sum);
    const Buffer<double> weights(device_, sum.frames.rows, inputs.columns);
    device_.process(
        Interleave<double>{.out = weights.data(), .frames = sum.cotangents, .states = sum.outputs});
    const Buffer<double> adjoints(device_, adjoint_rows(), inputs.stride);
    pass.pull_back({.outputs = weights.data(),
                    .rows = inputs.columns,
                    .times = solver.times(),
                    .frames = solver.frames()},
                   adjoints.first_columns(inputs.columns));
    add_chain(span, adjoints.first_columns(inputs.columns));
  }

  /// Without `spans`, they are of the pre-equilibrations.
  void note(const std::vector<Failure>& failures, const std::vector<Doubt>& doubts,
            std::span<const Span> spans) {
    for (Failure failure : failures) {
      std::optional<Failure>& first = troubles_[failure.trajectory % sets_].failure;
      const Index simulation =
          failure.trajectory / sets_ + (spans.empty() ? 0 : spans.front().simulations.first);
      const auto span =
          std::ranges::find_if(spans, [&](const Span& each) { return simulation < each.simulations.end; });
      failure.trajectory = span != spans.end() ? span->experiment : -1;
      if (!first) first = failure;
    }
    for (const auto& [lane, level] : doubts)
      troubles_[lane % sets_].doubt = std::max(troubles_[lane % sets_].doubt, level);
  }

  const Likelihood& owner_;
  const Plan& plan_;
  Device& device_;
  Index sets_;
  const Method& method_;
  Wanted wanted_;
  Buffer<double> memory_;
  Matrix<double> values_;
  Matrix<double> predictions_;
  LikelihoodTables tables_;
  std::vector<Trouble> troubles_;
};

Likelihood::Likelihood(const Problem& problem, Mode mode, Device& device, const Reporter& reporter)
    : plan_(problem, mode, device.facts().gpu.has_value()),
      estimated_(std::ssize(problem.estimated)),
      device_(device),
      dynamics_(device, plan_.system, reporter),
      tables_(device, plan_.graph.table_data(), plan_.graph),
      instructions_(device, plan_.instructions),
      series_(device, plan_.series),
      readings_(device, plan_.readings),
      slopes_(device, plan_.slopes),
      points_(device, plan_.points),
      arguments_(device, plan_.arguments),
      chain_(device, plan_.chain),
      sources_(device, plan_.sources) {}

const Dynamics& Likelihood::dynamics_of(const Batch& batch) const {
  const bool settles = std::isinf(batch.elapsed.back());
  const bool resumes = batch.preequilibrated &&
                       plan_.system.equilibration.value_or(Equilibration{}).fires_at_start &&
                       std::ranges::any_of(plan_.system.equations.events, &Event::at_start);
  if (!settles && !resumes) return dynamics_;
  const char* const name = !settles ? "resumed" : (resumes ? "resumed and settling" : "settling");
  return dynamics_.variant({name, nullptr}, [&](System system) {
    system.settles = settles;
    for (Event& event : system.equations.events) event.at_start = event.at_start && !resumes;
    return system;
  });
}

Index Likelihood::value_rows(const Wanted& wanted) const {
  return plan_.rows + (wanted.curvature != Curvature::none ? estimated_ * (estimated_ + 1) / 2 : 0) +
         (wanted.predictions ? 2 * std::ssize(plan_.points) : 0);
}

Index Likelihood::lane_bytes(const Batch& batch) const {
  // A reverse pass has its weights twice, and room for some tens of steps on its tape.
  const bool reverse = plan_.mode == Mode::reverse;
  const Index frames = std::ssize(batch.elapsed) * (reverse ? 3 : 1) + 2 * Index{batch.observations};
  return Index{sizeof(double)} * (plan_.inputs + dynamics_.workspace_words() +
                                  frames * plan_.system.outputs() + (reverse ? 8192 : 0));
}

Index Likelihood::most_sets(const Wanted& wanted) const {
  const auto lanes = [](const Span& span) { return Index{span.simulations.end - span.simulations.first}; };
  Index bytes = 0;
  for (const Batch& batch : plan_.batches)
    bytes = std::max(bytes, lane_bytes(batch) * lanes(std::ranges::max(batch.spans, {}, lanes)));
  for (const Span& span : plan_.preequilibrations.spans)
    bytes += lane_bytes(plan_.preequilibrations) * lanes(span);
  return std::max<Index>(
      1, device_.facts().most_chunk_bytes / (bytes + Index{sizeof(double)} * value_rows(wanted)));
}

Sums Likelihood::evaluate(std::span<const double> inputs, Index sets, const Method& method,
                          const Wanted& wanted) const {
  return Evaluation(*this, sets, method, wanted).run(inputs);
}

}  // namespace neurvec::detail::fitting
