// A CUDA stream with the cuBLAS handle and scratch memory that belong to it.
#pragma once

#include <memory>
#include <type_traits>

#include <neurvec/host/backend/cuda/check.hpp>
#include <neurvec/nn/detail/compute.hpp>

namespace neurvec::detail {

class Queue {
 public:
  explicit Queue(Index scratch_size) {
    cudaStream_t stream = nullptr;
    check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "create a stream");
    stream_.reset(stream);
    void* scratch = nullptr;
    check(cudaMalloc(&scratch, static_cast<std::size_t>(scratch_size) * sizeof(double)), "allocate memory");
    scratch_.reset(scratch);
  }

  cudaStream_t stream() const { return stream_.get(); }
  double* scratch() const { return static_cast<double*>(scratch_.get()); }

  /// cuBLAS is column-major, so it is asked for the transpose: out' = right' * left'.
  template <class Real, class Gemm>
  void multiply(Gemm gemm, const Product<Real>& product) {
    const auto& [out, left, right, transposed, keep, scale] = product;
    check(gemm(blas(), transposed == Transposed::right ? CUBLAS_OP_T : CUBLAS_OP_N,
               transposed == Transposed::left ? CUBLAS_OP_T : CUBLAS_OP_N, out.columns, out.rows,
               product.depth(), &scale, right.data, right.stride, left.data, left.stride, &keep, out.data,
               out.stride),
          "multiply matrices");
  }

  void add_gram(Matrix<double> out, Matrix<double> rows) {
    const double one = 1;
    check(cublasDsyrk_64(blas(), CUBLAS_FILL_MODE_UPPER, CUBLAS_OP_T, rows.rows, rows.columns, &one,
                         rows.data, rows.stride, &one, out.data, out.stride),
          "form a Gram matrix");
  }

 private:
  template <auto Destroy>
  struct Deleter {
    void operator()(auto* handle) const { static_cast<void>(Destroy(handle)); }
  };

  /// Created on first use: a fused simulation never pays for it.
  cublasHandle_t blas() {
    if (!blas_) {
      cublasHandle_t handle = nullptr;
      check(cublasCreate(&handle), "start");
      blas_.reset(handle);
      check(cublasSetStream(handle, stream()), "use the stream");
      // Rules out TF32 and every other reduced precision, whatever the environment asks for.
      check(cublasSetMathMode(handle, CUBLAS_PEDANTIC_MATH), "set its precision");
    }
    return blas_.get();
  }

  std::unique_ptr<std::remove_pointer_t<cudaStream_t>, Deleter<cudaStreamDestroy>> stream_;
  std::unique_ptr<void, Deleter<cudaFree>> scratch_;
  std::unique_ptr<std::remove_pointer_t<cublasHandle_t>, Deleter<cublasDestroy>> blas_;
};

}  // namespace neurvec::detail
