// Rewrites x / (exp(x / k) - 1), and its like, so that it is right at and near its 0/0.
#pragma once

#include <neurvec/host/expr/graph.hpp>

namespace neurvec::detail {

/// If the product has a factor exp(z) - 1 on one side of its fraction bar, and on the other a multiple of a
/// factor of z, the two become one call of exprel. Likewise x and |x| become sign(x). Any other node is
/// returned as it is.
int without_removable_poles(Graph& graph, int product);

}  // namespace neurvec::detail
