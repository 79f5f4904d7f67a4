#include <dlfcn.h>

#include <neurvec/host/backend/cuda/blas.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// What cuBLAS's documentation asks for from sm_90 on. Without a workspace, it would allocate within a CUDA
/// graph.
constexpr std::size_t blas_workspace_bytes = std::size_t{32} << 20;

class BlasLibrary {
  /// This module's search path counts, since the call comes from here.
  static void* open() {
    void* const library = dlopen(NEURVEC_CUBLAS_FILE, RTLD_NOW | RTLD_LOCAL);
    if (library == nullptr) {
      fail_run(
          "this work multiplies matrices, and cuBLAS did not load: {}. Use pip install 'neurvec[cuda]', add "
          "the CUDA "
          "Toolkit's libraries to LD_LIBRARY_PATH, or use --device cpu",
          dlerror());
    }
    return library;
  }

  template <class Function>
  Function find(const char* name) const {
    void* const address = dlsym(library_, name);
    if (address == nullptr) fail_run("this cuBLAS has no {}. Install a later one", name);
    return reinterpret_cast<Function>(address);
  }

  void* library_ = open();

 public:
// NOLINTNEXTLINE(bugprone-macro-parentheses): the arguments are names
#define NEURVEC_FIND(member, function) decltype(&function) member = find<decltype(&function)>(#function)
  NEURVEC_FIND(create, cublasCreate_v2);
  NEURVEC_FIND(destroy, cublasDestroy_v2);
  NEURVEC_FIND(set_stream, cublasSetStream_v2);
  NEURVEC_FIND(set_workspace, cublasSetWorkspace_v2);
  NEURVEC_FIND(set_math_mode, cublasSetMathMode);
  NEURVEC_FIND(sgemm, cublasSgemm_v2_64);
  NEURVEC_FIND(dgemm, cublasDgemm_v2_64);
  NEURVEC_FIND(dsyrk, cublasDsyrk_v2_64);
  NEURVEC_FIND(property, cublasGetProperty);
  NEURVEC_FIND(status_text, cublasGetStatusString);
#undef NEURVEC_FIND
};

const BlasLibrary& cublas() {
  static const BlasLibrary library;
  return library;
}

void check_blas(cublasStatus_t status, const char* action) {
  if (status != CUBLAS_STATUS_SUCCESS)
    fail_run("cuBLAS could not {}: {}", action, cublas().status_text(status));
}

}  // namespace

Blas::Blas(cudaStream_t stream) {
  cublasHandle_t handle = nullptr;
  check_blas(cublas().create(&handle), "start");
  handle_.reset(handle);
  void* workspace = nullptr;
  check(cudaMalloc(&workspace, blas_workspace_bytes), "allocate memory");
  workspace_.reset(workspace);
  // In this order: a new stream resets the workspace.
  check_blas(cublas().set_stream(handle, stream), "use the stream");
  check_blas(cublas().set_workspace(handle, workspace, blas_workspace_bytes), "use its workspace");
}

std::string Blas::version() {
  int major = 0;
  int minor = 0;
  check_blas(cublas().property(MAJOR_VERSION, &major), "tell its version");
  check_blas(cublas().property(MINOR_VERSION, &minor), "tell its version");
  return fmt::format("{}.{}", major, minor);
}

void Blas::destroy(cublasHandle_t handle) {
  static_cast<void>(cublas().destroy(handle));
}

/// cuBLAS is column-major, so it is asked for the transpose: out' = right' * left'.
template <class Real>
void Blas::multiply(const Product<Real>& product) {
  const auto& [out, left, right, transposed, keep, scale, tf32] = product;
  check_blas(cublas().set_math_mode(handle_.get(), tf32 ? CUBLAS_TF32_TENSOR_OP_MATH : CUBLAS_DEFAULT_MATH),
             "set its precision");
  const auto gemm = std::get < sizeof(Real) == 4 ? 0 : 1 > (std::pair(cublas().sgemm, cublas().dgemm));
  check_blas(
      gemm(handle_.get(), transposed == Transposed::right ? CUBLAS_OP_T : CUBLAS_OP_N,
           transposed == Transposed::left ? CUBLAS_OP_T : CUBLAS_OP_N, out.columns, out.rows, product.depth(),
           &scale, right.data, right.stride, left.data, left.stride, &keep, out.data, out.stride),
      "multiply matrices");
}

template void Blas::multiply(const Product<float>&);
template void Blas::multiply(const Product<double>&);

void Blas::add_gram(Matrix<double> out, Matrix<double> rows) {
  const double one = 1;
  check_blas(cublas().dsyrk(handle_.get(), CUBLAS_FILL_MODE_UPPER, CUBLAS_OP_T, rows.rows, rows.columns, &one,
                            rows.data, rows.stride, &one, out.data, out.stride),
             "form a Gram matrix");
}

}  // namespace neurvec::detail
