// Statistics of an ensemble at each saved time, reduced on the device as the frames pass.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/config/config.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/simulate/run.hpp>
#include <neurvec/host/simulate/tails.hpp>

namespace neurvec::detail {

/// Counts in bins, for each row. With n edges a row has n + 1 bins.
struct Bins {
  Index edge_count = 0;
  std::vector<double> edges;
  std::vector<unsigned long long> counts;
};

/// It has a row for each frame and output, and then one for each summary. A NaN is not counted.
class Statistics {
 public:
  /// Throws InputError if the tables would be too large.
  static Index count_rows(const Run& run, const StatsSettings& settings);

  /// Quantiles and histograms take the edges of their bins from a pilot run of a few of the trajectories.
  Statistics(const Run& run, StatsSettings settings);

  /// What one pipeline adds up.
  class Part {
   public:
    Part(Device& device, Statistics& whole);
    /// `frames` starts at row `first_row`. `left_out` may be null.
    template <class Real>
    void add(Index first_row, Matrix<Real> frames, Index* left_out);
    /// Adds it to the whole. Only this brings anything to the host.
    void finish() const;

   private:
    Device& device_;
    Statistics& whole_;
    /// Each of the whole's, with its bins on a GPU. A CPU's values go straight to the whole.
    std::vector<std::pair<Tail*, std::unique_ptr<TailBins>>> tails_;
    Buffer<Moments> moments_;
    std::vector<Buffer<double>> edges_;
    std::vector<Buffer<unsigned long long>> counts_;
  };

  std::string bytes() const;
  void merge(std::string_view bytes);

  const std::vector<Moments>& moments() const { return moments_; }
  Index first_summary_row() const { return std::ssize(times_) * outputs_; }
  /// By linear interpolation between ranks, as NumPy's default. Exact if the pilot was the whole ensemble.
  double quantile(Index row, double fraction) const;

  const StatsSettings& settings() const { return settings_; }
  const Bins& histograms() const;

  void write_summary(OutputFile& output) const;
  void write_histograms(OutputFile& output) const;

 private:
  void choose_edges(const Trace& pilot);
  void open_tails(Index trajectories, Index pilot);
  /// A position in `names_`.
  Index name_of_row(Index row) const {
    return row < first_summary_row() ? row % outputs_ : outputs_ + row - first_summary_row();
  }
  /// Its cells `t,state`.
  std::string heading(Index row) const;

  StatsSettings settings_;
  Index outputs_;
  /// As cells: the outputs, then the summaries.
  std::vector<std::string> names_;
  std::vector<double> times_;
  std::vector<Moments> moments_;
  /// Edges at the pilot's own values, so that every bin holds about as many trajectories; then equal widths.
  std::vector<Bins> bins_;
  /// The lower and the upper, where a quantile lies within `far_` of that end.
  std::array<std::shared_ptr<Tail>, 2> tails_;
  double far_ = 0;
};

}  // namespace neurvec::detail
