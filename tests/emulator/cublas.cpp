// The cuBLAS calls that neurvec makes: column-major, by plain loops, with cuBLAS's checks and a few more.
#include <cublas_v2.h>

#include <algorithm>
#include <bit>
#include <cstdint>

#include <neurvec/tests/emulator/internals.hpp>

struct cublasContext {  // NOLINT(readability-identifier-naming): cuBLAS's own name
  int device;
  cudaStream_t stream = nullptr;
  bool has_workspace = false;
  bool tf32 = false;
};

namespace {

using namespace emulator;
using Size = std::int64_t;

/// A matrix as it is used: `rows` by `columns`, after any transposition.
template <class Real>
struct Operand {
  Real* data;
  Size leading;
  Size rows;
  Size columns;
  bool transposed = false;

  Real& operator()(Size row, Size column) const {
    return transposed ? data[column + row * leading] : data[row + column * leading];
  }
  bool valid() const {
    const Size height = transposed ? columns : rows;
    const Size width = transposed ? rows : columns;
    if (height < 0 || width < 0 || leading < std::max<Size>(1, height)) return false;
    return height == 0 || width == 0 ||
           (owner_of(data) == current_device() &&
            on_device(data, static_cast<std::size_t>((width - 1) * leading + height) * sizeof(Real)));
  }
};

/// To the 11 bits that a tensor core reads. float64 is never rounded.
template <class Real>
Real rounded(Real value, [[maybe_unused]] bool tf32) {
  if constexpr (sizeof(Real) == 4) {
    if (tf32) return std::bit_cast<float>((std::bit_cast<std::uint32_t>(value) + 0x1000U) & ~0x1fffU);
  }
  return value;
}

/// Writes the elements that `wanted(row, column)` picks.
template <class Real, class Wanted>
cublasStatus_t product(cublasHandle_t handle, const Real* scale, Operand<const Real> left,
                       Operand<const Real> right, const Real* keep, Operand<Real> out, Wanted wanted) {
  const Lock lock(machine_mutex());
  if (handle == nullptr) return CUBLAS_STATUS_NOT_INITIALIZED;
  if (handle->device != current_device() || device_of(handle->stream) != handle->device)
    return CUBLAS_STATUS_EXECUTION_FAILED;
  if (!left.valid() || !right.valid() || !out.valid() || owner_of(scale) >= 0 || owner_of(keep) >= 0)
    return CUBLAS_STATUS_INVALID_VALUE;
  if (is_capturing(handle->stream) && !handle->has_workspace) return CUBLAS_STATUS_ALLOC_FAILED;
  counts().tf32_products += handle->tf32 ? 1 : 0;
  const cudaError_t status = enqueue(handle->stream, [=, tf32 = handle->tf32, factor = *scale, kept = *keep] {
    for (Size column = 0; column < out.columns; ++column) {
      for (Size row = 0; row < out.rows; ++row) {
        if (!wanted(row, column)) continue;
        Real sum = 0;
        for (Size inner = 0; inner < left.columns; ++inner)
          sum += rounded(left(row, inner), tf32) * rounded(right(inner, column), tf32);
        out(row, column) = factor * sum + (kept == 0 ? 0 : kept * out(row, column));
      }
    }
    return cudaSuccess;
  });
  return status == cudaSuccess ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_EXECUTION_FAILED;
}

}  // namespace

// NOLINTBEGIN(readability-non-const-parameter): the signatures are cuBLAS's
#define EMULATED_GEMM(name, Real)                                                                            \
  cublasStatus_t name(                                                                                       \
      cublasHandle_t handle, cublasOperation_t left_operation, cublasOperation_t right_operation, Size rows, \
      Size columns, Size depth, const Real* scale, const Real* left, Size left_leading, const Real* right,   \
      Size right_leading, const Real* keep, std::add_pointer_t<Real> out, Size out_leading) {                \
    return product<Real>(handle, scale, {left, left_leading, rows, depth, left_operation != CUBLAS_OP_N},    \
                         {right, right_leading, depth, columns, right_operation != CUBLAS_OP_N}, keep,       \
                         {out, out_leading, rows, columns}, [](Size, Size) { return true; });                \
  }
EMULATED_GEMM(cublasSgemm_64, float)
EMULATED_GEMM(cublasDgemm_64, double)

cublasStatus_t cublasDsyrk_64(cublasHandle_t handle, cublasFillMode_t triangle, cublasOperation_t operation,
                              Size size, Size depth, const double* scale, const double* factor, Size leading,
                              const double* keep, double* out, Size out_leading) {
  const bool transposed = operation != CUBLAS_OP_N;
  return product<double>(handle, scale, {factor, leading, size, depth, transposed},
                         {factor, leading, depth, size, !transposed}, keep, {out, out_leading, size, size},
                         [triangle](Size row, Size column) {
                           return triangle == CUBLAS_FILL_MODE_UPPER ? row <= column : row >= column;
                         });
}
// NOLINTEND(readability-non-const-parameter)

cublasStatus_t cublasCreate(cublasHandle_t* handle) {
  *handle = new cublasContext{current_device()};
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasDestroy(cublasHandle_t handle) {
  delete handle;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetStream(cublasHandle_t handle, cudaStream_t stream) {
  handle->stream = stream;
  handle->has_workspace = false;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasSetWorkspace(cublasHandle_t handle, void* workspace, std::size_t bytes) {
  const Lock lock(machine_mutex());
  handle->has_workspace = owner_of(workspace) == handle->device && on_device(workspace, bytes);
  return handle->has_workspace ? CUBLAS_STATUS_SUCCESS : CUBLAS_STATUS_INVALID_VALUE;
}

cublasStatus_t cublasSetMathMode(cublasHandle_t handle, cublasMath_t mode) {
  handle->tf32 = mode == CUBLAS_TF32_TENSOR_OP_MATH;
  return CUBLAS_STATUS_SUCCESS;
}

cublasStatus_t cublasGetProperty(libraryPropertyType /*property*/, int* value) {
  *value = 0;
  return CUBLAS_STATUS_SUCCESS;
}

const char* cublasGetStatusString(cublasStatus_t status) {
  return status == CUBLAS_STATUS_INVALID_VALUE ? "a leading dimension, size or pointer is invalid"
                                               : "the call failed";
}
