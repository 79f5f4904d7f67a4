// A step over a corner of a linear table has an error that its estimate sees badly. Where the table is read
// at a state, a mode counts the corners below that state, the lookup carries its segments on past the two on
// either side, and a pair of edges cuts the step there. The table is continuous, so nothing slides along
// them.
#pragma once

#include <array>

#include <neurvec/host/hybrid/term.hpp>

namespace neurvec::detail {

class Corners {
 public:
  /// Adds tables to the graph, once for each `table`, which must be linear.
  Corners(Graph& graph, const Lookup& table);

  /// The value of the mode at x.
  Term count_below(const Term& x) const;
  /// The rank of x in the table, kept to the segments that `mode` allows. If x `may_be_nan`, so may this.
  Term rank(const Term& x, const Term& mode, bool may_be_nan) const;
  /// How far x is past the corner above, and the one below. Each lies a few times `rounding` further out, or
  /// a state that rests on it would cross it for ever.
  std::array<Term, 2> margins(const Term& x, const Term& mode, const Term& rounding) const;

 private:
  Lookup table_;
  /// Both have the corners as their points. Their values are the size that rounding has there, and the rank.
  Lookup sizes_;
  Lookup ranks_;
};

}  // namespace neurvec::detail
