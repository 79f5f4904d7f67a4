#include <cstddef>
#include <utility>

#include <neurvec/nn/detail/cholesky.hpp>

// NOLINTBEGIN(readability-identifier-naming): LAPACK's own names
extern "C" {
void dpotrf_(const char* triangle, const int* size, double* matrix, const int* stride, int* status,
             std::size_t length);
void dpotrs_(const char* triangle, const int* size, const int* count, const double* factor, const int* stride,
             double* sides, const int* side_stride, int* status, std::size_t length);
// Null with any other BLAS.
[[gnu::weak]] void openblas_set_num_threads(int count);
[[gnu::weak]] int openblas_get_num_threads();
}
// NOLINTEND(readability-identifier-naming)

namespace neurvec::detail {

// A row-major lower triangle is LAPACK's upper one.
Cholesky::Cholesky(std::vector<double> matrix, Index size, double shift)
    : factor_(std::move(matrix)), size_(static_cast<int>(size)) {
  for (Index i = 0; i < size; ++i) factor_[i * size + i] += shift;
  int status = 0;
  dpotrf_("U", &size_, factor_.data(), &size_, &status, 1);
  valid_ = status == 0 && factor_.back() > 0;
}

void Cholesky::solve(std::vector<double>& sides) const {
  const int count = static_cast<int>(sides.size() / size_);
  int status = 0;
  dpotrs_("U", &size_, &count, factor_.data(), &size_, sides.data(), &size_, &status, 1);
}

SerialBlas::SerialBlas() {
  if (openblas_set_num_threads == nullptr || openblas_get_num_threads == nullptr) return;
  previous_ = openblas_get_num_threads();
  openblas_set_num_threads(1);
}

SerialBlas::~SerialBlas() {
  if (previous_ > 1) openblas_set_num_threads(previous_);
}

}  // namespace neurvec::detail
