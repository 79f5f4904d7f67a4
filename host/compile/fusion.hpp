// Decides which products are fused into sums, once for both back ends. No compiler fuses others, so a
// routine rounds alike wherever it is expanded: a root function that is past 0 in the search for its root
// must be so again at the event.
#pragma once

#include <neurvec/host/compile/program.hpp>

namespace neurvec::detail {

/// A product that is used once, by a sum or a difference, becomes part of a multiply-add. It may be negated
/// on the way. Of two such products, the second is fused.
void fuse_products(std::vector<Instruction>& block);

}  // namespace neurvec::detail
