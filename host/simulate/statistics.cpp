#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/simulate/statistics.hpp>
#include <neurvec/host/support/bytes.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

constexpr int ranked = 0;
constexpr int even = 1;
constexpr Index max_cells = Index{1} << 24;

/// Within this many of the pilot's values from an end, its bins are too wide to interpolate a heavy tail in.
constexpr double far_ranks = 21;

Index pilot_size(Index rows) {
  return std::clamp<Index>((Index{1} << 21) / rows, 128, 1024);
}

/// Evenly spread; but unevenly over a grid, or they could keep meeting the same points of it.
std::vector<Index> pilot_trajectories(const Source& source, Index size) {
  const Index total = source.trajectories();
  const Index gap = source.grids().empty() ? 1 : total / size;
  std::vector<Index> picked(size);
  for (Index i = 0; i < size; ++i) {
    const double scatter = std::fmod(static_cast<double>(i * i) * std::numbers::phi, 1);
    picked[i] = i * (total - gap) / std::max<Index>(1, size - 1) +
                static_cast<Index>(scatter * static_cast<double>(gap));
  }
  return picked;
}

template <class T, class Add>
void add_from_bytes(std::string_view& bytes, std::vector<T>& totals, const Add& add) {
  for (T& total : totals) total = add(total, take_bytes<T>(bytes));
}

/// A repeated value gets a bin of its own, or it would be smeared up to the next edge.
void separate_ties(double* edges, Index count) {
  double value = edges[0];
  for (Index i = 1; i < count; ++i) {
    if (edges[i] == value) {
      edges[i] = value + std::max(std::abs(value) * 0x1p-52, std::numeric_limits<double>::min());
    } else {
      value = edges[i];
    }
  }
}

void flush_if_long(std::string& text, OutputFile& output) {
  if (text.size() > (1 << 20)) output.append(std::exchange(text, ""));
}

}  // namespace

Index Statistics::count_rows(const Run& run, const StatsSettings& settings) {
  const System& system = run.dynamics.system();
  const Index rows = run.timeline.frames() * system.outputs() + system.summaries();
  const bool needs_pilot = !settings.quantiles.empty() || (settings.bins > 0 && settings.range.empty());
  if (rows * (5 + settings.bins + (needs_pilot ? pilot_size(rows) : 0)) > max_cells) {
    fail_input(
        "statistics for {} times and states need more than the limit of {} cells. Save less often, or ask "
        "for fewer bins or no quantiles",
        rows, max_cells);
  }
  return rows;
}

Statistics::Statistics(const Run& run, StatsSettings settings)
    : settings_(std::move(settings)),
      outputs_(run.dynamics.system().outputs()),
      times_(run.timeline.times()),
      moments_(count_rows(run, settings_)),
      bins_(2) {
  for (const auto& names : {run.dynamics.system().output_names(), run.dynamics.system().summary_names()})
    std::transform(names.begin(), names.end(), std::back_inserter(names_), text_cell);
  if (settings_.quantiles.empty() && settings_.bins == 0) return;
  const Source& source = run.source;
  const Index rows = std::ssize(moments_);
  const Index size = std::min(source.trajectories(),
                              settings_.quantiles.empty() && !settings_.range.empty() ? 1 : pilot_size(rows));
  choose_edges(trace(run.dynamics, run.solver, run.precision, run.timeline,
                     source.pick(run.dynamics.device(), pilot_trajectories(source, size))));
  for (Bins& bins : bins_) bins.counts.resize(bins.edge_count > 0 ? rows * (bins.edge_count + 1) : 0);
  if (size < source.trajectories()) open_tails(source.trajectories(), size);
}

void Statistics::choose_edges(const Trace& pilot) {
  const std::vector<bool> failed = failure_marks(pilot);
  const Index kept = std::max<Index>(1, pilot.trajectories - std::ssize(pilot.failures));
  std::vector<double> sorted(moments_.size() * kept);
  std::vector<double> lowest(names_.size(), infinity);
  std::vector<double> highest(names_.size(), -infinity);
  for (Index row = 0; row < std::ssize(moments_); ++row) {
    const double* const from =
        row < first_summary_row() ? pilot.values.data() + row * pilot.trajectories
                                  : pilot.summaries.data() + (row - first_summary_row()) * pilot.trajectories;
    double* const values = sorted.data() + row * kept;
    Index finite = 0;
    for (Index i = 0; i < pilot.trajectories; ++i) {
      if (!failed[i] && std::isfinite(from[i])) values[finite++] = from[i];
    }
    std::sort(values, values + finite);
    if (finite > 0) {
      lowest[name_of_row(row)] = std::min(lowest[name_of_row(row)], values[0]);
      highest[name_of_row(row)] = std::max(highest[name_of_row(row)], values[finite - 1]);
      std::fill(values + finite, values + kept, values[finite - 1]);
    }
    separate_ties(values, kept);
  }
  if (!settings_.quantiles.empty())
    bins_[ranked] = {.edge_count = kept, .edges = std::move(sorted), .counts = {}};
  if (settings_.bins == 0) return;
  bins_[even].edge_count = settings_.bins + 1;
  for (Index row = 0; row < std::ssize(moments_); ++row) {
    const Index name = name_of_row(row);
    if (lowest[name] > highest[name]) lowest[name] = highest[name] = 0;
    const double spread = highest[name] - lowest[name];
    const double margin = spread > 0 ? spread / 20 : 0.5;
    const double low = settings_.range.empty() ? lowest[name] - margin : settings_.range[0];
    const double high = settings_.range.empty() ? highest[name] + margin : settings_.range[1];
    for (Index edge = 0; edge <= settings_.bins; ++edge)
      bins_[even].edges.push_back(
          std::lerp(low, high, static_cast<double>(edge) / static_cast<double>(settings_.bins)));
  }
}

void Statistics::open_tails(Index trajectories, Index pilot) {
  const auto& [count, edges, counts] = bins_[ranked];
  if (count == 0) return;
  far_ = far_ranks / static_cast<double>(pilot);
  std::vector<double> medians(moments_.size());
  for (Index row = 0; row < std::ssize(medians); ++row) medians[row] = edges[row * count + count / 2];
  for (const int upper : {0, 1}) {
    double deepest = 0;
    for (const double fraction : settings_.quantiles) {
      if (const double share = upper != 0 ? 1 - fraction : fraction; share < far_)
        deepest = std::max(deepest, share);
    }
    if (deepest > 0)
      tails_[upper] = std::make_shared<Tail>(
          2 * upper - 1, 2 + static_cast<Index>(deepest * static_cast<double>(trajectories)), medians);
  }
}

Statistics::Part::Part(Device& device, Statistics& whole)
    : device_(device), whole_(whole), moments_(device, std::vector<Moments>(whole.moments_.size())) {
  const Index rows = moments_.view().columns;
  for (const std::shared_ptr<Tail>& tail : whole.tails_) {
    if (tail) tails_.emplace_back(tail.get(), device.open_tail(tail->shape()));
  }
  for (const Bins& bins : whole.bins_) {
    if (bins.edge_count == 0) continue;
    edges_.emplace_back(device, bins.edges, rows);
    counts_.emplace_back(device, std::vector<unsigned long long>(bins.counts.size()), rows);
  }
}

template <class Real>
void Statistics::Part::add(Index first_row, Matrix<Real> frames, Index* left_out) {
  for (std::size_t i = 0; i < edges_.size(); ++i) {
    device_.process(CountBins<Real>{counts_[i].view().row_range(first_row, frames.rows),
                                    edges_[i].view().row_range(first_row, frames.rows), frames, left_out});
  }
  device_.add_moments(moments_.data() + first_row, frames, left_out);
  for (const auto& [tail, on_gpu] : tails_)
    on_gpu ? on_gpu->add(first_row, frames, left_out) : tail->add(first_row, frames, left_out);
}

template void Statistics::Part::add(Index, Matrix<float>, Index*);
template void Statistics::Part::add(Index, Matrix<double>, Index*);

void Statistics::Part::finish() const {
  std::string bytes;
  append_bytes(bytes, download(device_, moments_.view()));
  for (const Buffer<unsigned long long>& counts : counts_)
    append_bytes(bytes, download(device_, counts.view()));
  whole_.merge(bytes);
  for (const auto& [tail, on_gpu] : tails_) {
    if (on_gpu) tail->add(on_gpu->download());
  }
}

std::string Statistics::bytes() const {
  std::string bytes;
  append_bytes(bytes, moments_);
  for (const Bins& bins : bins_) append_bytes(bytes, bins.counts);
  for (const std::shared_ptr<Tail>& tail : tails_) {
    if (tail) tail->append_bytes(bytes);
  }
  return bytes;
}

void Statistics::merge(std::string_view bytes) {
  add_from_bytes(bytes, moments_, [](const Moments& a, const Moments& b) { return detail::merge(a, b); });
  for (Bins& bins : bins_) add_from_bytes(bytes, bins.counts, std::plus<>());
  for (const std::shared_ptr<Tail>& tail : tails_) {
    if (tail && !bytes.empty()) tail->merge(bytes);
  }
}

double Statistics::quantile(Index row, double fraction) const {
  const Moments& moments = moments_[row];
  if (moments.count == 0) return std::nan("");
  for (const int upper : {0, 1}) {
    if (const double share = upper != 0 ? 1 - fraction : fraction; tails_[upper] && share < far_)
      return tails_[upper]->at(row, share * (moments.count - 1));
  }
  const Index last = bins_[ranked].edge_count;
  const double* const edges = bins_[ranked].edges.data() + row * last;
  const unsigned long long* const counts = bins_[ranked].counts.data() + row * (last + 1);
  double rank = fraction * (moments.count - 1);
  Index bin = 0;
  for (; bin < last && rank >= static_cast<double>(counts[bin]); ++bin)
    rank -= static_cast<double>(counts[bin]);
  const double low = bin > 0 ? std::max(edges[bin - 1], moments.min) : moments.min;
  const double high = bin < last ? std::min(edges[bin], moments.max) : moments.max;
  // A bin's lower edge is its first value, and its upper edge the next bin's; only the maximum is its own.
  const double ranks = static_cast<double>(counts[bin]) - (high == moments.max && bin == last ? 1 : 0);
  return fraction == 1 ? moments.max : std::lerp(low, high, ranks > 0 ? rank / ranks : 0);
}

const Bins& Statistics::histograms() const {
  return bins_[even];
}

std::string Statistics::heading(Index row) const {
  return fmt::format("{},{}", row < first_summary_row() ? times_[row / outputs_] : std::nan(""),
                     names_[name_of_row(row)]);
}

void Statistics::write_summary(OutputFile& output) const {
  std::string text = "t,state,count,mean,std,min,max";
  for (const double fraction : settings_.quantiles) text += fmt::format(",q{}", fraction);
  text += '\n';
  for (Index row = 0; row < std::ssize(moments_); ++row) {
    const Moments& moments = moments_[row];
    const auto add = [&](double value) {
      text += moments.count > 0 && !std::isnan(value) ? fmt::format(",{}", value) : ",nan";
    };
    text += fmt::format("{},{:.0f}", heading(row), moments.count);
    for (const double value : {moments.mean, moments.deviation(), moments.min, moments.max}) add(value);
    for (const double fraction : settings_.quantiles) add(quantile(row, fraction));
    flush_if_long(text += '\n', output);
  }
  output.append(text);
}

void Statistics::write_histograms(OutputFile& output) const {
  const auto& [edge_count, edges, counts] = bins_[even];
  std::string text = "t,state,low,high,count\n";
  for (Index row = 0; row < std::ssize(moments_); ++row) {
    for (Index bin = 0; bin <= edge_count; ++bin) {
      const unsigned long long count = counts[row * (edge_count + 1) + bin];
      if (count == 0 && (bin == 0 || bin == edge_count)) continue;
      text +=
          fmt::format("{},{},{},{}\n", heading(row), bin > 0 ? edges[row * edge_count + bin - 1] : -infinity,
                      bin < edge_count ? edges[row * edge_count + bin] : infinity, count);
    }
    flush_if_long(text, output);
  }
  output.append(text);
}

}  // namespace neurvec::detail
