// The breakpoints of a linear table, where its slope jumps. An error estimate sees a step over one badly. So
// where the table is read at a state, a mode counts the breakpoints below that state, the lookup extrapolates
// its segments past the two on either side, and a pair of zero crossings cuts the step there. The table is
// continuous, so no solution slides along them.
#pragma once

#include <array>

#include <neurvec/host/expr/term.hpp>

namespace neurvec::detail {

class Breakpoints {
 public:
  /// Adds tables to the graph, once for each `table`, which must be linear.
  Breakpoints(Graph& graph, const Lookup& table);

  /// The value of the mode at x.
  Term count_below(const Term& x) const;
  /// The rank of x in the table, kept to the segments that `mode` allows. If x `may_be_nan`, so may this.
  Term rank(const Term& x, const Term& mode, bool may_be_nan) const;
  /// How far x is past the breakpoint above, and the one below. Each lies a few times `rounding` further out,
  /// or a state that rests on it would cross it for ever.
  std::array<Term, 2> margins(const Term& x, const Term& mode, const Term& rounding) const;

 private:
  Lookup table_;
  /// Both have the breakpoints as their points. Their values are the size that rounding has there, and the
  /// rank.
  Lookup sizes_;
  Lookup ranks_;
};

}  // namespace neurvec::detail
