// LAPACKE's prototypes of the Fortran routines. Its own wrappers would transpose each matrix.
#define LAPACK_COMPLEX_STRUCTURE
#define HAVE_LAPACK_CONFIG_H
#include <lapack.h>

#include <mutex>
#include <utility>

#include <neurvec/nn/detail/cholesky.hpp>

// Null with any other BLAS. They have names of our own, since OpenBLAS's cblas.h declares them too.
extern "C" {
[[gnu::weak]] void set_openblas_threads(int count) __asm__("openblas_set_num_threads");
[[gnu::weak]] int openblas_threads() __asm__("openblas_get_num_threads");
}

namespace neurvec::detail {
namespace {

std::mutex blas_mutex;
int serial_users = 0;
int earlier_blas_threads = 1;

}  // namespace

// A row-major lower triangle is LAPACK's upper one.
Cholesky::Cholesky(std::vector<double> matrix, Index size, double shift)
    : factor_(std::move(matrix)), size_(static_cast<int>(size)) {
  for (Index i = 0; i < size; ++i) factor_[i * size + i] += shift;
  int status = 0;
  LAPACK_dpotrf("U", &size_, factor_.data(), &size_, &status);
  valid_ = status == 0 && factor_.back() > 0;
}

void Cholesky::solve(std::vector<double>& sides) const {
  const int count = static_cast<int>(sides.size() / size_);
  int status = 0;
  LAPACK_dpotrs("U", &size_, &count, factor_.data(), &size_, sides.data(), &size_, &status);
}

SerialBlas::SerialBlas() {
  const std::scoped_lock lock(blas_mutex);
  if (serial_users++ > 0 || set_openblas_threads == nullptr || openblas_threads == nullptr) return;
  earlier_blas_threads = openblas_threads();
  // Any call would start the threads again, in a program that has stopped them.
  if (earlier_blas_threads > 1) set_openblas_threads(1);
}

SerialBlas::~SerialBlas() {
  const std::scoped_lock lock(blas_mutex);
  if (--serial_users == 0 && earlier_blas_threads > 1) set_openblas_threads(earlier_blas_threads);
}

}  // namespace neurvec::detail
