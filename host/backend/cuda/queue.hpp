// A CUDA stream with the copier, the cuBLAS handle and the scratch memory that belong to it.
#pragma once

#include <optional>

#include <neurvec/host/backend/cuda/blas.hpp>
#include <neurvec/host/backend/cuda/copier.hpp>

namespace neurvec::detail {

/// Its GPU must be current whenever it is used.
class Queue {
 public:
  explicit Queue(Index scratch_size) : stream_(new_stream()), copier_(stream()) {
    void* scratch = nullptr;
    check(cudaMalloc(&scratch, static_cast<std::size_t>(scratch_size) * sizeof(double)), "allocate memory");
    scratch_.reset(scratch);
  }

  cudaStream_t stream() const { return stream_.get(); }
  double* scratch() const { return static_cast<double*>(scratch_.get()); }
  void copy(const Transfer& transfer) { copier_.copy(transfer); }
  Blas& blas() { return blas_ ? *blas_ : blas_.emplace(stream()); }

  /// What `work` would queue here, as a CUDA graph that is ready to launch.
  Owned<cudaGraphExec_t, cudaGraphExecDestroy> capture(const std::function<void()>& work) const {
    check(cudaStreamBeginCapture(stream(), cudaStreamCaptureModeThreadLocal), "record a graph");
    std::exception_ptr failure;
    try {
      work();
    } catch (...) {
      failure = std::current_exception();
    }
    cudaGraph_t graph = nullptr;
    const cudaError_t ended = cudaStreamEndCapture(stream(), &graph);
    const Owned<cudaGraph_t, cudaGraphDestroy> owner(graph);
    if (failure) std::rethrow_exception(failure);
    check(ended, "record a graph");
    cudaGraphExec_t ready = nullptr;
    check(cudaGraphInstantiate(&ready, graph, 0), "prepare a graph");
    return Owned<cudaGraphExec_t, cudaGraphExecDestroy>(ready);
  }

 private:
  static cudaStream_t new_stream() {
    cudaStream_t stream = nullptr;
    check(cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking), "create a stream");
    return stream;
  }

  Owned<cudaStream_t, cudaStreamDestroy> stream_;
  Copier copier_;
  Owned<void*, cudaFree> scratch_;
  std::optional<Blas> blas_;
};

}  // namespace neurvec::detail
