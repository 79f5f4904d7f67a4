// Several grids in one ensemble form their product.
#pragma once

#include <string>
#include <vector>

#include <neurvec/kernels/sampling.hpp>

namespace neurvec::detail {

inline constexpr Index max_trajectories = 1000000000000;

struct GridProduct {
  Index points = 1;
  /// As "dose (8) x lag (5)"; empty if there is no grid.
  std::string text = {};
};

/// Sets how long each grid among `distributions` stays on a point, so that the alphabetically last of `names`
/// varies fastest. Throws InputError if the product is past the limit.
GridProduct arrange_grids(std::vector<Distribution>& distributions, const std::vector<std::string>& names);

}  // namespace neurvec::detail
