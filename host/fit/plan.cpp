#include <neurvec/host/fit/plan.hpp>

#include <algorithm>
#include <numbers>
#include <set>

#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/problem/tangent_system.hpp>

namespace neurvec::detail::fitting {
namespace {

using Tables = LikelihoodTables;

/// Experiments share their saved times while that at most doubles each one's, but for a few.
constexpr std::size_t spare_frames = 8;

template <class Table>
int size_of(const Table& table) {
  return static_cast<int>(table.size());
}

/// What a series works out.
struct Terms {
  int prediction;
  int mean;
  int log_noise;
  int inverse_noise;
};

/// By the nodes of its prediction and its noise, its scale, and whether that is Laplace's.
using Form = std::tuple<int, int, Scale, bool>;

class PlanBuilder {
 public:
  PlanBuilder(const Problem& problem, Plan& plan, bool on_gpu)
      : problem_(problem),
        plan_(plan),
        graph_(plan.graph),
        count_(size_of(problem.estimated)),
        states_(problem.system.dimension()),
        linearization_(graph_, add_terms()),
        gradients_(linearization_, [this](const Node& leaf) { return seed_of(leaf); }),
        lanes_(problem, gradients_, plan.mode, on_gpu),
        zero_(graph_.constant(0)) {}

  void run() && {
    plan_.system = lanes_.system;
    plan_.inputs = plan_.system.inputs();
    lay_out_rows();
    for (int i = 0; i < size_of(problem_.preequilibrations); ++i)
      plan_.preequilibrations.spans.push_back(
          add_lanes(problem_.preequilibrations[i], lanes_.preequilibrations[i]));
    for (Batch& batch : plan_.batches = form_batches()) {
      for (Span& span : batch.spans) add_experiment(span, batch);
    }
    add_preamble();
    plan_.layout.curvature_row = plan_.rows;
  }

 private:
  Term term(int node) { return {graph_, node}; }

  Form form_of(const Measurement& each) const {
    const Observable& observable = problem_.observables[each.observable];
    return {each.prediction, each.noise, observable.scale, observable.laplace};
  }

  /// Returns all that is to be differentiated.
  std::vector<int> add_terms() {
    std::set<int> roots;
    measurements_.resize(problem_.experiments.size());
    for (int i = 0; i < size_of(problem_.measurements); ++i) {
      const Measurement& each = problem_.measurements[i];
      const Form form = form_of(each);
      measurements_[each.experiment][form].push_back(i);
      if (terms_.contains(form)) continue;
      Term mean = term(each.prediction);
      if (std::get<Scale>(form) != Scale::lin) mean = mean.call(Operator::log);
      if (std::get<Scale>(form) == Scale::log10) mean = std::numbers::log10e * mean;
      const Term log_noise = term(each.noise).call(Operator::log);
      terms_[form] = {each.prediction, mean.id, log_noise.id, (1 / term(each.noise)).id};
      roots.insert({mean.id, log_noise.id});
    }
    for (const std::vector<Experiment>* const list : {&problem_.preequilibrations, &problem_.experiments}) {
      for (const Experiment& experiment : *list)
        roots.insert(experiment.inputs.begin(), experiment.inputs.end());
    }
    roots.erase(Experiment::carried);
    return {roots.begin(), roots.end()};
  }

  /// The outputs' keys follow those of the parameters.
  Gradients::Gradient seed_of(const Node& leaf) {
    if (plan_.mode == Mode::value) return {};
    if (leaf.op == Operator::parameter)
      return {{leaf.index, term(graph_.input(Operator::parameter, count_ + leaf.index))}};
    if (leaf.op == Operator::state) return {{count_ + leaf.index, term(graph_.constant(1))}};
    return {};
  }

  int derivative(int node, int key) {
    const Gradients::Gradient& gradient = gradients_(node);
    if (key != LanePlan::mix) return gradient.contains(key) ? gradient.at(key).id : zero_;
    const auto [entry, added] = mixes_.try_emplace(node, zero_);
    for (auto part = gradient.begin(); added && part != gradient.end(); ++part)
      entry->second = (term(entry->second) + mixing_weight(part->first) * part->second).id;
    return entry->second;
  }

  int steady_rows() const { return states_ * (1 + lanes_.width()); }

  void lay_out_rows() {
    std::size_t arguments = 0;
    for (const Measurement& each : problem_.measurements)
      arguments = std::max(arguments, each.arguments.size());
    int lanes = 0;
    for (const std::vector<Slots>& each : lanes_.preequilibrations) lanes += size_of(each);
    plan_.layout.argument_row = 2 * count_;
    plan_.layout.scratch_row = plan_.layout.argument_row + static_cast<int>(arguments);
    plan_.steady_row = plan_.layout.scratch_row + 2 * count_;
    plan_.adjoint_row = plan_.steady_row + lanes * steady_rows();
    plan_.layout.sum_row = plan_.adjoint_row + (plan_.mode == Mode::reverse ? lanes * states_ : 0);
    plan_.layout.gradient_row = plan_.layout.sum_row + 1;
    plan_.rows = plan_.layout.gradient_row + count_;
  }

  int row_of(int node) {
    const Node& own = graph_.nodes()[node];
    if (own.op == Operator::parameter) return own.index;
    if (own.op == Operator::argument) return plan_.layout.argument_row + own.index;
    const auto [entry, added] = rows_.try_emplace(node, plan_.rows);
    plan_.rows += added ? 1 : 0;
    return entry->second;
  }

  /// Of those nodes that are, or are not, the same for all measurements.
  Entries add_instructions(const std::vector<int>& nodes, bool dynamic) {
    const int first = size_of(plan_.instructions);
    for (const int id : nodes) {
      const Node node = graph_.nodes()[id];
      const auto [x, y] = node.operands;
      if (node.dynamic != dynamic || (x < 0 && node.op != Operator::constant)) continue;
      plan_.instructions.push_back({.op = node.op,
                                    .index = node.index,
                                    .result = row_of(id),
                                    .first = x < 0 ? 0 : row_of(x),
                                    .second = x < 0 ? 0 : row_of(y < 0 ? x : y),
                                    .value = node.value});
    }
    return {first, size_of(plan_.instructions)};
  }

  void add_preamble() {
    std::vector<int> nodes;
    nodes.reserve(rows_.size());
    for (const auto& [node, row] : rows_) nodes.push_back(node);
    plan_.preamble = add_instructions(graph_.subgraph(nodes), false);
  }

  /// The row that has a steady state, or with a `key` its tangent.
  int steady_source(const Experiment& experiment, int state, std::optional<int> key) {
    const std::vector<Slots>& lanes = lanes_.preequilibrations[experiment.preequilibration];
    const int first = plan_.preequilibrations.spans[experiment.preequilibration].simulations.first;
    if (!key) return plan_.steady_row + first * steady_rows() + state;
    for (int lane = 0; *key != -1 && lane < size_of(lanes); ++lane) {
      if (const auto slot = std::ranges::find(lanes[lane], *key); slot != lanes[lane].end())
        return plan_.steady_row + (first + lane) * steady_rows() +
               (1 + static_cast<int>(slot - lanes[lane].begin())) * states_ + state;
    }
    return row_of(zero_);
  }

  int source_of(const Experiment& experiment, int row, std::optional<int> key) {
    const int node = experiment.inputs[row];
    if (node == Experiment::carried) return steady_source(experiment, row, key);
    return row_of(key ? derivative(node, *key) : node);
  }

  Span add_lanes(const Experiment& experiment, const std::vector<Slots>& lanes) {
    Span span{.simulations = {simulations_, simulations_ + size_of(lanes)}};
    for (const Slots& slots : lanes) {
      for (int state = 0; state < states_; ++state) plan_.sources.push_back(source_of(experiment, state, {}));
      for (const auto& [row, slot] : lanes_.varying)
        plan_.sources.push_back(
            row < 0 ? SpreadSets::column_number
                    : source_of(experiment, row, slot < 0 ? std::nullopt : std::optional(slots[slot])));
      for (const int key : slots) {
        for (int state = 0; state < states_; ++state)
          plan_.sources.push_back(source_of(experiment, state, key));
      }
    }
    span.chain.first = size_of(plan_.chain);
    if (plan_.mode == Mode::reverse) add_chain(experiment);
    span.chain.end = size_of(plan_.chain);
    simulations_ = span.simulations.end;
    return span;
  }

  void add_chain(const Experiment& experiment) {
    for (int adjoint = 0; adjoint < states_ + size_of(lanes_.gradient_rows); ++adjoint) {
      const int node =
          experiment.inputs[adjoint < states_ ? adjoint : lanes_.gradient_rows[adjoint - states_]];
      if (node == Experiment::carried) {
        plan_.chain.push_back({plan_.adjoint_row + experiment.preequilibration * states_ + adjoint,
                               row_of(graph_.constant(1)), adjoint, simulations_});
        continue;
      }
      for (const auto& [key, slope] : gradients_(node))
        plan_.chain.push_back({plan_.layout.gradient_row + key, row_of(slope.id), adjoint, simulations_});
    }
  }

  std::vector<Batch> form_batches() const {
    const Records* const records = problem_.system.records.get();
    std::vector<Batch> batches;
    /// By start, end, and whether it is pre-equilibrated: the latest batch, and the fewest frames that one of
    /// its experiments needs.
    std::map<std::tuple<double, double, bool>, std::pair<std::size_t, std::size_t>> open;
    for (int i = 0; i < size_of(problem_.experiments); ++i) {
      const Experiment& experiment = problem_.experiments[i];
      Batch own{.start = records != nullptr ? records->first_time : experiment.start,
                .preequilibrated = experiment.preequilibration >= 0};
      std::set<double> times;
      for (const auto& [form, list] : measurements_[i]) {
        for (const int position : list) {
          const Measurement& each = problem_.measurements[position];
          own.observations = std::max(own.observations, each.observation + 1);
          times.insert((each.observation < 0 ? each.time() : records->last_time) - own.start);
        }
      }
      if (times.empty()) continue;
      const std::size_t needed = times.size();
      const auto [entry, added] =
          open.try_emplace({own.start, *times.rbegin(), own.preequilibrated}, batches.size(), needed);
      auto& [place, fewest] = entry->second;
      std::set<double> joined = times;
      if (!added) joined.insert(batches[place].elapsed.begin(), batches[place].elapsed.end());
      if (added || joined.size() > 2 * std::min(fewest, needed) + spare_frames) {
        entry->second = {batches.size(), needed};
        batches.push_back(own);
        joined = times;
      }
      fewest = std::min(fewest, needed);
      batches[place].elapsed.assign(joined.begin(), joined.end());
      batches[place].observations = std::max(batches[place].observations, own.observations);
      batches[place].spans.push_back({.simulations = {}, .experiment = i});
    }
    return batches;
  }

  void add_experiment(Span& span, const Batch& batch) {
    const int experiment = span.experiment;
    span = add_lanes(problem_.experiments[experiment], lanes_.experiments[experiment]);
    span.experiment = experiment;
    span.series.first = size_of(plan_.series);
    for (const auto& [form, list] : measurements_[experiment]) {
      Tables::Series series = series_of(form);
      series.simulation = span.simulations.first;
      series.slopes = add_slopes(terms_.at(form), span, series.readings.end > series.readings.first);
      series.points.first = size_of(plan_.points);
      for (const int position : list) add_point(position, batch);
      series.points.end = size_of(plan_.points);
      plan_.series.push_back(series);
    }
    span.series.end = size_of(plan_.series);
  }

  Tables::Partials partials_of(const Terms& terms, int key) {
    return {row_of(derivative(terms.mean, key)), row_of(derivative(terms.log_noise, key))};
  }

  /// What all series of that form share.
  const Tables::Series& series_of(const Form& form) {
    const auto [entry, added] = series_.try_emplace(form);
    if (!added) return entry->second;
    const Terms& terms = terms_.at(form);
    std::vector<int> roots = {terms.prediction, terms.mean, terms.log_noise, terms.inverse_noise};
    for (const int root : {terms.mean, terms.log_noise}) {
      for (const auto& [key, slope] : gradients_(root)) roots.push_back(slope.id);
    }
    const std::vector<int> nodes = graph_.subgraph(roots);
    const int first = size_of(plan_.readings);
    for (const int id : nodes) {
      if (graph_.op(id) != Operator::state) continue;
      const int output = graph_.nodes()[id].index;
      plan_.readings.push_back(
          {.output = output, .row = row_of(id), .by = partials_of(terms, count_ + output)});
    }
    return entry->second = {.simulation = 0,
                            .instructions = add_instructions(nodes, true),
                            .readings = {first, size_of(plan_.readings)},
                            .slopes = {},
                            .points = {},
                            .prediction = row_of(terms.prediction),
                            .mean = row_of(terms.mean),
                            .log_noise = row_of(terms.log_noise),
                            .inverse_noise = row_of(terms.inverse_noise),
                            .laplace = std::get<bool>(form)};
  }

  Entries add_slopes(const Terms& terms, const Span& span, bool reads_outputs) {
    std::map<int, Tables::Slope> slopes;
    const auto slope_of = [&](int key) -> Tables::Slope& {
      return slopes
          .try_emplace(
              key,
              Tables::Slope{.parameter = key, .by = partials_of(terms, key), .simulation = 0, .tangents = 0})
          .first->second;
    };
    for (const int root : {terms.mean, terms.log_noise}) {
      for (const auto& [key, slope] : gradients_(root)) {
        if (key < count_) slope_of(key);
      }
    }
    const std::vector<Slots>& lanes = lanes_.experiments[span.experiment];
    for (int lane = 0; reads_outputs && lane < size_of(lanes); ++lane) {
      for (int slot = 0; slot < lanes_.width(); ++slot) {
        if (lanes[lane][slot] < 0) continue;
        Tables::Slope& slope = slope_of(lanes[lane][slot]);
        slope.simulation = span.simulations.first + lane;
        slope.tangents = (1 + slot) * problem_.system.own_outputs();
      }
    }
    const int first = size_of(plan_.slopes);
    for (const auto& [key, slope] : slopes) plan_.slopes.push_back(slope);
    return {first, size_of(plan_.slopes)};
  }

  void add_point(int position, const Batch& batch) {
    const Measurement& each = problem_.measurements[position];
    const auto frame =
        std::ranges::lower_bound(batch.elapsed, each.time() - batch.start) - batch.elapsed.begin();
    const int first = size_of(plan_.arguments);
    plan_.arguments.insert(plan_.arguments.end(), each.arguments.begin(), each.arguments.end());
    plan_.points.push_back({.value = to_scale(problem_.observables[each.observable].scale, each.value),
                            .frame = each.observation >= 0 ? each.observation : static_cast<int>(frame),
                            .position = position,
                            .arguments = {first, size_of(plan_.arguments)}});
  }

  const Problem& problem_;
  Plan& plan_;
  Graph& graph_;
  int count_;
  int states_;
  std::map<Form, Terms> terms_;
  /// By experiment and by form, their positions.
  std::vector<std::map<Form, std::vector<int>>> measurements_;
  Linearization linearization_;
  Gradients gradients_;
  LanePlan lanes_;
  int zero_;
  /// By node.
  std::unordered_map<int, int> rows_;
  std::unordered_map<int, int> mixes_;
  std::map<Form, Tables::Series> series_;
  int simulations_ = 0;
};

}  // namespace

Plan::Plan(const Problem& problem, Mode wanted, bool on_gpu) : mode(wanted), graph(problem.graph) {
  PlanBuilder(problem, *this, on_gpu).run();
}

}  // namespace neurvec::detail::fitting
