// cuBLAS on one stream. The library takes hundreds of megabytes, so it is loaded when a product first needs
// it.
#pragma once

#include <cublas_v2.h>

#include <string>

#include <neurvec/host/backend/cuda/check.hpp>
#include <neurvec/host/backend/cuda/handles.hpp>
#include <neurvec/nn/detail/compute.hpp>

namespace neurvec::detail {

/// Its GPU must be current whenever it is used.
class Blas {
 public:
  /// Throws RunError if the library is missing.
  explicit Blas(cudaStream_t stream);
  /// As "13.1". It loads the library too.
  static std::string version();

  template <class Real>
  void multiply(const Product<Real>& product);
  void add_gram(Matrix<double> out, Matrix<double> rows);

 private:
  static void destroy(cublasHandle_t handle);

  Owned<void*, cudaFree> workspace_;
  std::unique_ptr<cublasContext, decltype(&destroy)> handle_{nullptr, destroy};
};

}  // namespace neurvec::detail
