#include <algorithm>
#include <cmath>

#include <neurvec/host/backend/gpu_array.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/solver/etdrk4.hpp>
#include <neurvec/host/solver/formulas.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {
namespace {

/// [column][trajectory].
std::vector<double> read_rows(const Array& array, Index first, Index count,
                              const std::vector<Index>& picked) {
  if (picked.empty() && array.trajectories() > 1) return array.read(first, count);
  std::vector<double> values(array.columns() * count);
  std::vector<double> row;
  for (Index i = 0; i < count; ++i) {
    if (i == 0 || array.trajectories() > 1) row = array.read(array.trajectories() > 1 ? picked[i] : 0, 1);
    for (Index column = 0; column < array.columns(); ++column) values[column * count + i] = row[column];
  }
  return values;
}

SampleWindow sample_window(const System& system, const EnergyWindow& energies) {
#define NEURVEC_NAME(Family) #Family,
  const std::optional<int> position =
      find_name({NEURVEC_FOR_EACH_WINDOWED(NEURVEC_NAME)}, system.descriptor->type);
#undef NEURVEC_NAME
  if (!position)
    fail_run("{} has an energy window, so the list of systems must call it WINDOWED", system.name());
  SampleWindow window{.system = *position, .lowest = energies.lowest, .highest = energies.highest};
  const std::vector<double> values = system.coefficients();
  for (int i = 0; i < std::ssize(values); ++i) {
    window.rows[i] = -1;
    window.values[i] = values[i];
  }
  int row = system.dimension();
  for (const int parameter : system.varying()) window.rows[parameter] = row++;
  return window;
}

}  // namespace

std::vector<std::pair<Index, Index>> promoted_rows(const System& system) {
  const std::vector<int> varying = system.varying();
  std::vector<std::pair<Index, Index>> rows;
  Index state = system.dimension() - std::ssize(system.promoted);
  for (const int parameter : system.promoted) {
    const auto place = std::find(varying.begin(), varying.end(), parameter);
    if (place != varying.end()) rows.emplace_back(state, system.dimension() + (place - varying.begin()));
    ++state;
  }
  return rows;
}

Source::Source(const Config& config, Stream stream, Index trajectories, std::vector<GivenInputs> given)
    : system_(config.system),
      initial_(config.initial),
      seed_(config.seed),
      stream_(stream),
      start_(config.simulate.start),
      trajectories_(given.empty() ? trajectories : 1),
      given_(std::move(given)),
      copies_(promoted_rows(system_)) {
  for (const GivenInputs& inputs : given_) {
    const Index rows = inputs.array->trajectories();
    if (rows > 1 && trajectories_ > 1 && rows != trajectories_) {
      fail_input(
          "the initial states have {} rows and the parameters have {}. Give them the same number, or one of "
          "them a single row",
          trajectories_, rows);
    }
    trajectories_ = std::max(trajectories_, rows);
    if (!inputs.of_states) continue;
    std::vector<bool> marked(system_.dimension());
    for (const Index row : rows_of(inputs)) marked[row] = true;
    std::vector<bool> concentrations(system_.dimension());
    for (const std::string& state : inputs.concentrations)
      concentrations[std::ranges::find(system_.states, state) - system_.states.begin()] = true;
    initial_ = with_given(std::move(initial_), system_, marked, concentrations);
  }
  if (const Index rows = system_.data_rows(); rows > 1 || system_.records) take_data_rows(rows);
  const auto own_states = system_.dimension() - std::ssize(system_.promoted);
  for (int state = 0; state < own_states; ++state) {
    if (!initial_.distributions[state] && initial_.formulas[state].empty()) {
      fail_input(
          "initial.{} is missing. Give every state a number or a distribution, or simulate with --initial "
          "FILE",
          system_.states[state]);
    }
  }
  distributions_ = input_distributions(initial_, system_);
  for (Index state = own_states; state < system_.dimension(); ++state) {
    const int parameter = system_.promoted[state - own_states];
    distributions_[state] = Distribution::constant(system_.parameters[parameter].value.first);
  }
  for (const GivenInputs& inputs : given_) {
    for (const Index row : rows_of(inputs)) {
      std::erase_if(copies_, [&](const auto& pair) { return pair.first == row; });
      if (distributions_[row].kind == Distribution::Kind::grid) distributions_[row] = {};
    }
  }
  if (stream == Stream::simulation) place_grids(trajectories);
  for (Distribution& distribution : distributions_) {
    // Evenly spaced values would be the same in training as in the runs that judge it.
    const bool even = distribution.kind == Distribution::Kind::linspace || distribution.points > 1;
    if (stream == Stream::training && even) distribution.kind = Distribution::Kind::uniform;
  }
  correlate(config.covariances);
}

void Source::take_data_rows(Index rows) {
  if (!given_.empty() && trajectories_ > 1 && trajectories_ != rows) {
    fail_input(
        "the initial states or the parameters have {} rows, and {} {}. Give them a row for each, or a single "
        "one",
        trajectories_, system_.records ? "the subjects of the records are" : "a table has", rows);
  }
  trajectories_ = rows;
  has_data_rows_ = true;
}

void Source::correlate(const std::vector<Covariance>& covariances) {
  using Kind = Distribution::Kind;
  const std::vector<std::string> names = system_.input_names();
  drawn_ = distributions_;
  for (const Covariance& covariance : covariances) {
    const auto block = static_cast<int>(correlated_.size());
    std::vector<int> members;
    for (int member = 0; member < std::ssize(covariance.names); ++member) {
      // A parameter that an event sets is drawn in its later row.
      const auto row =
          static_cast<int>(names.rend() - std::find(names.rbegin(), names.rend(), covariance.names[member])) -
          1;
      if (row < 0 || (drawn_[row].kind != Kind::normal && drawn_[row].kind != Kind::lognormal)) continue;
      members.push_back(member);
      correlated_.push_back({.row = row,
                             .block = block,
                             .weights = 0,
                             .logarithmic = drawn_[row].kind == Kind::lognormal,
                             .mean = drawn_[row].first});
      drawn_[row] = Distribution::normal(0, 1);
    }
    auto input = correlated_.begin() + block;
    for (const std::vector<double>& row : cholesky_factor(covariance, members)) {
      input++->weights = static_cast<int>(weights_.size());
      weights_.insert(weights_.end(), row.begin(), row.end());
    }
  }
  reshapes_ = !correlated_.empty() || std::ranges::any_of(drawn_, &Distribution::is_shaped);
  if (reshapes_ && initial_.energy_window) {
    fail_input(
        "initial: the energy window redraws only independent uniform and normal values. Set "
        "initial.energy_window to false");
  }
}

std::vector<Index> Source::rows_of(const GivenInputs& inputs) const {
  const std::vector<std::string> names = system_.input_names();
  // A parameter that an event sets has its name among both.
  const auto first = names.begin() + (inputs.of_states ? 0 : system_.dimension());
  std::vector<Index> rows;
  for (const std::string& name : inputs.names) {
    const bool in_order = std::ssize(rows) < names.end() - first && first[std::ssize(rows)] == name;
    rows.push_back((in_order ? first + std::ssize(rows) : std::find(first, names.end(), name)) -
                   names.begin());
  }
  return rows;
}

bool Source::states_given() const {
  return std::any_of(given_.begin(), given_.end(),
                     [](const GivenInputs& inputs) { return inputs.of_states; });
}

bool Source::derives(Index row) const {
  return (row < system_.dimension() && !initial_.formulas[row].empty()) ||
         std::any_of(copies_.begin(), copies_.end(), [&](const auto& pair) { return pair.first == row; });
}

const Distribution* Source::distribution_of(Index row) const {
  for (const GivenInputs& inputs : given_) {
    const std::vector<Index> rows = rows_of(inputs);
    if (std::find(rows.begin(), rows.end(), row) != rows.end()) return nullptr;
  }
  if (row < system_.dimension() && initial_.concentrations[row]) return nullptr;
  return row < std::ssize(distributions_) ? &distributions_[row] : nullptr;
}

void Source::place_grids(Index trajectories) {
  const GridProduct grid = arrange_grids(distributions_, system_.input_names());
  if (grid.text.empty()) return;
  const bool from_rows = has_data_rows_ || (trajectories_ > 1 && !given_.empty());
  if (!from_rows) trajectories_ = trajectories;
  if (trajectories_ % grid.points == 0) return;
  if (from_rows) {
    fail_input(
        "the {} rows that were given are no multiple of the {} points of the grid of {}. Give a row for each "
        "trajectory, or put the grid's values in the file",
        trajectories_, grid.points, grid.text);
  }
  fail_input(
      "simulate.trajectories is {}, which is no multiple of the {} points of the grid of {}. Leave it out, "
      "or use {}",
      trajectories_, grid.points, grid.text, (trajectories_ / grid.points + 1) * grid.points);
}

std::vector<std::string> Source::grids() const {
  const std::vector<std::string> names = system_.input_names();
  std::vector<std::string> found;
  for (std::size_t row = 0; row < distributions_.size(); ++row) {
    if (distributions_[row].stay > 0) found.push_back(names[row]);
  }
  return found;
}

std::vector<std::pair<std::string, Distribution>> Source::state_grids() const {
  std::vector<std::pair<std::string, Distribution>> found;
  for (int state = 0; state < system_.dimension(); ++state) {
    const std::string& name = system_.states[state];
    if (distributions_[state].stay > 0)
      found.emplace_back(initial_.concentrations[state] ? concentration_name(system_, name) : name,
                         distributions_[state]);
  }
  return found;
}

void Source::draw(Device& device, Matrix<double> out, Index first, const std::vector<Index>& picked) const {
  const Buffer<Distribution> distributions(device, drawn_);
  const Buffer<Correlated> correlated =
      correlated_.empty() ? Buffer<Correlated>() : Buffer<Correlated>(device, correlated_);
  const Buffer<double> weights = correlated_.empty() ? Buffer<double>() : Buffer<double>(device, weights_);
  const Buffer<Index> indices(device, picked);
  Sample sample{.out = out.row_range(0, std::ssize(distributions_)),
                .distributions = distributions.data(),
                .seed = seed_,
                .stream = stream_,
                .first = first,
                .picked = picked.empty() ? nullptr : indices.data(),
                .total = trajectories_,
                .reshaped = reshapes_,
                .correlated = correlated.data(),
                .correlated_count = static_cast<int>(correlated_.size()),
                .weights = weights.data()};
  const std::optional<EnergyWindow>& window = system_.descriptor->energy_window;
  if (!window || !initial_.energy_window) return device.process(sample);
  sample.window = sample_window(system_, *window);
  // One trajectory first: a window that cannot be met would otherwise cost every one its full number of
  // tries.
  for (const Index count : {Index{1}, out.columns}) {
    sample.out.columns = count;
    device.process(sample);
    if (!all_finite(moments_of(device, sample.out.row_range(0, 1))[0], count)) {
      fail_input(
          "initial: these ranges give almost no states with an energy {}. Widen them, or set "
          "initial.energy_window to false",
          window->text);
    }
  }
}

void Source::apply_formulas(Device& device, Matrix<double> out) const {
  evaluate_formulas(device, system_, {initial_.graph, initial_.nodes, start_}, out,
                    out.row_range(0, system_.dimension()));
  for (int state = 0, end = 0; state < system_.dimension(); state = end + 1) {
    // Neighbouring states are checked together.
    for (end = state; end < system_.dimension() && !initial_.formulas[end].empty();) ++end;
    if (end == state) continue;
    for (const Moments& moments : moments_of(device, out.row_range(state, end - state))) {
      if (!all_finite(moments, out.columns)) {
        const std::vector<double> values = download(device, out.row_range(state, 1));
        fail_input(
            "{}.{} = {} gives {} for some trajectories. Narrow the ranges that it uses",
            state < system_.dimension() - std::ssize(system_.promoted) ? "initial" : "system.parameters",
            system_.states[state], in_quotes(initial_.formulas[state]),
            *std::ranges::find_if(values, [](double value) { return !std::isfinite(value); }));
      }
      ++state;
    }
  }
}

void Source::load_given(Device& device, const GivenInputs& inputs, Matrix<double> out, Index first,
                        const std::vector<Index>& picked) const {
  const std::vector<Index> rows = rows_of(inputs);
  auto row = rows.begin();
  for (const Array* const part : inputs.array->parts()) {
    const auto* const resident = dynamic_cast<const GpuArray*>(part);
    if (resident != nullptr && resident->lies_on(device)) {
      const Buffer<Index> indices(device, picked);
      for (Index column = 0; column < part->columns(); ++column)
        resident->load(device, column, out.row_range(*row++, 1), first,
                       picked.empty() ? nullptr : indices.data());
    } else {
      const std::vector<double> values = read_rows(*part, first, out.columns, picked);
      for (Index column = 0; column < part->columns(); ++column)
        upload(device, out.row_range(*row++, 1), values.data() + column * out.columns);
    }
  }
}

void Source::warm_up(Device& device, Matrix<double> out, double longest_step) const {
  const double steps = std::ceil(initial_.warm_up / longest_step);
  const Etdrk4<double> scheme(device, system_, initial_.warm_up / steps, out.columns);
  // A few at a time, so that no launch is long.
  for (auto left = static_cast<Index>(steps); left > 0; left -= 16)
    scheme.advance(out, out, static_cast<int>(std::min<Index>(left, 16)));
  device.synchronize();
}

void Source::fill(Device& device, Matrix<double> out, Index first, const std::vector<Index>& picked) const {
  draw(device, out, first, picked);
  for (const GivenInputs& inputs : given_) load_given(device, inputs, out, first, picked);
  for (const auto& [state, parameter] : copies_)
    copy(device, out.row_range(state, 1), out.row_range(parameter, 1));
  if (system_.equations.use_time) device.run(Fill<double>{out.row_range(out.rows - 1, 1), start_});
  if (!initial_.nodes.empty()) apply_formulas(device, out);
  if (const std::optional<WarmUp>& usual = system_.descriptor->warm_up; usual && initial_.warm_up > 0)
    warm_up(device, out, usual->step);
}

std::vector<double> Source::pick(Device& device, const std::vector<Index>& picked) const {
  const Buffer<double> inputs(device, system_.inputs(), std::ssize(picked));
  fill(device, inputs.view(), 0, picked);
  return download(device, inputs.view());
}

std::vector<double> Source::all(Device& device) const {
  const Buffer<double> inputs(device, system_.inputs(), trajectories_);
  load(device, inputs.view(), 0);
  return download(device, inputs.view());
}

}  // namespace neurvec::detail
