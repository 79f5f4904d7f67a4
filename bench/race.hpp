// Points of error against time, and the least time in which a program reaches an error.
#pragma once

#include <cmath>
#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include <neurvec/host/files/json.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {

struct Point {
  std::string peer;
  std::string method;
  double setting;
  double error;
  double seconds;
  double compile_seconds = 0;
};

/// From the rows that model_job.py's `climb` gives.
inline void add_points(const Json& rows, std::vector<Point>& points) {
  for (const Json& row : rows) {
    points.push_back({.peer = row["peer"].get<std::string>(),
                      .method = row["method"].get<std::string>(),
                      .setting = row["setting"].get<double>(),
                      .error = row["error"].is_null() ? infinity : row["error"].get<double>(),
                      .seconds = row["seconds"].get<double>()});
  }
}

/// The peer's least time to reach the target, interpolated between neighbouring settings of one method. It is
/// infinite if no setting does.
inline Point fastest(const std::vector<Point>& points, const std::string& peer, double target) {
  Point best{.peer = peer, .method = "", .setting = 0, .error = infinity, .seconds = infinity};
  for (std::size_t i = 0; i < points.size(); ++i) {
    Point point = points[i];
    if (point.peer != peer || !(point.error <= target)) continue;
    if (const Point& before = points[i > 0 ? i - 1 : 0];
        before.peer == peer && before.method == point.method && before.error > target && before.error < 1 &&
        before.seconds < point.seconds) {
      point.seconds *= std::pow(before.seconds / point.seconds,
                                std::log(target / point.error) / std::log(before.error / point.error));
    }
    if (point.seconds < best.seconds) best = point;
  }
  return best;
}

/// Adds each peer's microseconds to reach the target, and then the least of those times over our `seconds`.
inline void add_peers(const std::vector<Point>& points, const std::vector<std::string>& peers, double target,
                      double seconds, std::vector<Json>& row) {
  double least = infinity;
  for (const std::string& peer : peers) {
    const double own = fastest(points, peer, target).seconds;
    row.push_back(own < infinity ? Json(1e6 * own) : Json());
    least = std::min(least, own);
  }
  row.push_back(least < infinity ? Json(least / seconds) : Json());
}

}  // namespace neurvec::detail
