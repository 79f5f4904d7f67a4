#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include <neurvec/host/model/run_corrector.hpp>

namespace neurvec::detail {

Index RunCorrector::fitted_pieces() const {
  return std::count_if(pieces.begin(), pieces.end(), [](const RunPiece& piece) { return piece.fitted(); });
}

bool RunCorrector::has_clearances() const {
  return std::ranges::any_of(pieces, [](const RunPiece& piece) { return piece.clearance != nullptr; });
}

int RunCorrector::widest() const {
  int width = 0;
  for (const RunPiece& piece : pieces) width = std::max(width, piece.network.shape.last_width());
  return width;
}

std::vector<double> RunCorrector::feature_lines() const {
  std::vector<double> lines;
  for (int i = 0; i < features; ++i) {
    const auto scaled = [&](double value) { return axes[i].logarithmic ? std::log(value) : value; };
    const double slope = 2 / (scaled(axes[i].highest) - scaled(axes[i].lowest));
    lines.insert(lines.end(), {slope, -1 - slope * scaled(axes[i].lowest)});
  }
  return lines;
}

std::string RunCorrector::text() const {
  const Index fitted = fitted_pieces();
  if (fitted == 0) return "no piece that fits";
  std::string described = pieces.size() == 1 ? fmt::format("{} units", widest())
                                             : fmt::format("{} piece{} of up to {} units", fitted,
                                                           fitted == 1 ? "" : "s", widest());
  if (base.given())
    described += fmt::format(" on {} frozen steps of {}", base.ends.size(), name_of(base.scheme));
  return described + (has_frames ? "" : ", for the summaries alone");
}

Network piece_network(int features, int width, int rank) {
  const auto unscaled = [](int size) {
    return Scaling{std::vector<double>(size), std::vector<double>(size, 1)};
  };
  return {.shape = {.inputs = features, .hidden = {width}, .outputs = rank, .skip = features},
          .parameters = {},
          .features = unscaled(features),
          .outputs = unscaled(rank),
          .gate = false,
          .lowest = std::vector<double>(features, -1),
          .highest = std::vector<double>(features, 1)};
}

}  // namespace neurvec::detail
