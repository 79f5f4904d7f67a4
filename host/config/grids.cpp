#include <algorithm>

#include <neurvec/host/config/grids.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

GridProduct arrange_grids(std::vector<Distribution>& distributions, const std::vector<std::string>& names) {
  std::vector<std::size_t> rows;
  for (std::size_t row = 0; row < distributions.size(); ++row) {
    if (distributions[row].kind == Distribution::Kind::grid) rows.push_back(row);
  }
  std::sort(rows.begin(), rows.end(),
            [&](std::size_t a, std::size_t b) { return alphabetically(names[b], names[a]); });
  GridProduct product;
  for (const std::size_t row : rows) {
    Distribution& grid = distributions[row];
    product.text =
        fmt::format("{} ({}){}{}", names[row], grid.points, product.text.empty() ? "" : " x ", product.text);
    if (grid.points > max_trajectories / product.points) {
      fail_input("the grid of {} has more than the limit of {} points. Use fewer, or draw at random",
                 product.text, max_trajectories);
    }
    grid.stay = product.points;
    product.points *= grid.points;
  }
  return product;
}

}  // namespace neurvec::detail
