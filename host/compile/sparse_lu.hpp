// The order in which a sparse matrix is factored, and the entries that this fills in.
#pragma once

#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// Past this many entries, one pack's factors would take over 100 MB.
inline constexpr int max_factor_entries = 2000000;

/// As SparseRows in kernels/adaptive/linear.hpp describes them.
struct Elimination {
  std::vector<int> starts;
  std::vector<int> diagonals;
  std::vector<int> columns;
  /// The multiplications and additions that factoring takes.
  Index operations = 0;

  int size() const { return static_cast<int>(diagonals.size()); }
  int state(int row) const { return columns[diagonals[row]]; }
  /// The row of each state.
  std::vector<int> ranks() const {
    std::vector<int> rows(size());
    for (int row = 0; row < size(); ++row) rows[state(row)] = row;
    return rows;
  }
};

/// `pattern` has the columns of each row's entries. Every pivot lies on the diagonal, and is the one that
/// updates the fewest entries (Markowitz's rule). Throws InputError past the limit.
Elimination plan_elimination(const std::vector<std::vector<int>>& pattern);

}  // namespace neurvec::detail
