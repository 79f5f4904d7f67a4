#define LAPACK_COMPLEX_STRUCTURE
#define HAVE_LAPACK_CONFIG_H
#include <lapack.h>

#include <algorithm>
#include <cmath>

#include <neurvec/nn/detail/fit.hpp>
#include <neurvec/nn/detail/svd.hpp>

namespace neurvec::detail {

Directions principal_directions(Matrix<const double> samples) {
  const auto rows = static_cast<int>(samples.rows);
  const auto count = static_cast<int>(samples.columns);
  const int rank = std::min(rows, count);
  // In LAPACK's order, where a sample is a column.
  std::vector<double> values(samples.rows * count);
  for (Index row = 0; row < rows; ++row) {
    for (Index i = 0; i < count; ++i) values[i * rows + row] = samples[row][i];
  }
  Directions found{std::vector<double>(rank), std::vector<double>(samples.rows * rank)};
  std::vector<double> work(1);
  const int one = 1;
  int status = 0;
  // The first call asks how much work space it needs.
  for (int size = -1;; size = static_cast<int>(work.size())) {
    LAPACK_dgesvd("S", "N", &rows, &count, values.data(), &rows, found.spreads.data(), found.vectors.data(),
                  &rows, nullptr, &one, work.data(), &size, &status);
    if (size >= 0) break;
    work.resize(static_cast<std::size_t>(work[0]));
  }
  if (status != 0) throw FitError("the principal directions of the samples could not be found");
  for (double& spread : found.spreads) spread /= std::sqrt(count);
  return found;
}

}  // namespace neurvec::detail
