#include <algorithm>
#include <iterator>
#include <set>

#include <neurvec/host/compile/sparse_lu.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// For each state, in order, the others that its row or its column still holds.
using Lists = std::vector<std::vector<int>>;

/// Joins the pivot's list to that of `state`, and takes the pivot out. Returns how many entries are new.
Index absorb(Lists& lists, int state, int pivot, std::vector<int>& merged) {
  merged.clear();
  std::set_union(lists[state].begin(), lists[state].end(), lists[pivot].begin(), lists[pivot].end(),
                 std::back_inserter(merged));
  std::erase_if(merged, [&](int other) { return other == state || other == pivot; });
  const Index added = std::ssize(merged) + 1 - std::ssize(lists[state]);
  lists[state].swap(merged);
  return added;
}

}  // namespace

Elimination plan_elimination(const std::vector<std::vector<int>>& pattern) {
  const auto size = static_cast<int>(pattern.size());
  Lists rows(size);
  Lists columns(size);
  Index entries = size;
  for (int row = 0; row < size; ++row) {
    for (const int column : std::set(pattern[row].begin(), pattern[row].end())) {
      if (column == row) continue;
      rows[row].push_back(column);
      columns[column].push_back(row);
      ++entries;
    }
  }
  const auto key = [&](int state) {
    return std::pair(std::ssize(rows[state]) * std::ssize(columns[state]), state);
  };
  std::set<decltype(key(0))> candidates;
  for (int state = 0; state < size; ++state) candidates.insert(key(state));

  Elimination plan;
  Lists lower(size);
  std::vector<int> order;
  std::vector<int> rank(size);
  std::vector<int> merged;
  while (!candidates.empty()) {
    const auto [updates, pivot] = candidates.extract(candidates.begin()).value();
    plan.operations += updates;
    rank[pivot] = static_cast<int>(order.size());
    order.push_back(pivot);
    for (const int row : columns[pivot]) {
      candidates.erase(key(row));
      entries += absorb(rows, row, pivot, merged);
      candidates.insert(key(row));
      lower[row].push_back(pivot);
    }
    for (const int column : rows[pivot]) {
      candidates.erase(key(column));
      absorb(columns, column, pivot, merged);
      candidates.insert(key(column));
    }
    if (entries > max_factor_entries) {
      fail_input(
          "factoring the Jacobian of these equations takes more than the limit of {} entries. Use tsit5 or "
          "dop853",
          max_factor_entries);
    }
  }
  for (const int state : order) {
    plan.starts.push_back(static_cast<int>(plan.columns.size()));
    plan.columns.insert(plan.columns.end(), lower[state].begin(), lower[state].end());
    plan.diagonals.push_back(static_cast<int>(plan.columns.size()));
    plan.columns.push_back(state);
    std::sort(rows[state].begin(), rows[state].end(), [&](int a, int b) { return rank[a] < rank[b]; });
    plan.columns.insert(plan.columns.end(), rows[state].begin(), rows[state].end());
  }
  plan.starts.push_back(static_cast<int>(plan.columns.size()));
  return plan;
}

}  // namespace neurvec::detail
