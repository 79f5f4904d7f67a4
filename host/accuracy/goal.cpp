#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/accuracy/goal.hpp>

namespace neurvec::detail {

double Goal::figure(const Trace& result, const Trace& truth) const {
  const double mse = relative_only() ? 0 : mean_squared_error(result.last(), truth.last());
  if (tolerance.relative == 0) return mse;
  return std::max(mse, limit() * std::pow(relative_error(result, truth) / tolerance.relative, 2));
}

std::vector<double> Goal::curve(const Trace& result, const Trace& truth) const {
  std::vector<double> figures =
      relative_only() ? std::vector<double>(truth.frames) : error_curve(result, truth);
  if (tolerance.relative == 0) return figures;
  const std::vector<double> errors = relative_error_shares(result, truth);
  const double unit = limit() * static_cast<double>(truth.frames) / (tolerance.relative * tolerance.relative);
  for (Index frame = 0; frame < truth.frames; ++frame) {
    const double* const row = errors.data() + frame * truth.states;
    figures[frame] = std::max(figures[frame], unit * std::accumulate(row, row + truth.states, 0.0));
  }
  return figures;
}

double Goal::reported(double figure) const {
  return relative_only() ? std::sqrt(figure) : figure;
}

std::string Goal::text(double figure) const {
  return fmt::format("{} {:.1e}", relative_only() ? "relative error" : "MSE", reported(figure));
}

}  // namespace neurvec::detail
