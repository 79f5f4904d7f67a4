// Keeps the arrays of a system that is too large for a thread's registers in global memory. The driver would
// reserve a frame of that size for every thread that the GPU can hold, and allows none above 512 KB.
//
// The kernels are the same ones, with Spilled<Real> for their number type. A long Vec of those holds only a
// pointer, and takes its elements from the thread's stack in the workspace. The stacks of a warp are
// interleaved, so every access is coalesced.
#pragma once

#include <neurvec/kernels/cuda/kernel.cuh>

namespace neurvec::detail {

template <class Real>
struct Spilled {
  Real value;

  Spilled() = default;
  /// Implicit, so that equations can mix it with parameters and literals.
  NEURVEC_HD Spilled(Real number) : value(number) {}

#define NEURVEC_OPERATOR(op)                                                  \
  friend NEURVEC_HD Spilled operator op(const Spilled& a, const Spilled& b) { \
    return {(a.value op b.value)};                                            \
  }                                                                           \
  NEURVEC_HD Spilled& operator op##=(const Spilled & other) { return *this = *this op other; }
  NEURVEC_OPERATOR(+)
  NEURVEC_OPERATOR(-)
  NEURVEC_OPERATOR(*)
  NEURVEC_OPERATOR(/)
#undef NEURVEC_OPERATOR

  friend NEURVEC_HD Spilled operator-(Spilled a) { return -a.value; }
};

template <class R>
struct Math<Spilled<R>> {
  using Real = R;
  using Scalar = R;
  using V = Spilled<R>;
  using Plain = Math<R>;
  static constexpr int width = 1;

  static NEURVEC_HD Real lane(V x, int /*index*/) { return x.value; }
  static NEURVEC_HD void set_lane(V& x, int /*index*/, Real value) { x = value; }
  static NEURVEC_HD LaneMask lanes_less(V a, V b) { return Plain::lanes_less(a.value, b.value); }
  static NEURVEC_HD V choose_if_less(V a, V b, V yes, V no) { return a.value < b.value ? yes : no; }
  static NEURVEC_HD V choose_if_equal(V a, V b, V yes, V no) { return a.value == b.value ? yes : no; }
  static NEURVEC_HD V mul_add(V a, V b, V c) { return Plain::mul_add(a.value, b.value, c.value); }

#define NEURVEC_UNARY(name) \
  static NEURVEC_HD V name(V x) { return Plain::name(x.value); }
#define NEURVEC_BINARY(name) \
  static NEURVEC_HD V name(V x, V y) { return Plain::name(x.value, y.value); }
  NEURVEC_UNARY_FUNCTIONS(NEURVEC_UNARY)
  NEURVEC_LANGUAGE_FUNCTIONS(NEURVEC_UNARY)
  NEURVEC_UNARY(rough_log2)
  NEURVEC_BINARY_FUNCTIONS(NEURVEC_BINARY)
  NEURVEC_BINARY(negate_if_odd)
#undef NEURVEC_UNARY
#undef NEURVEC_BINARY
};

template <class Real>
struct SpilledLane : SingleLane<Real> {
  using Value = Spilled<Real>;

  NEURVEC_HD Value load(const Real* row) const { return row[this->column]; }
  NEURVEC_HD void store(Real* row, Value number) const { row[this->column] = number.value; }
  NEURVEC_HD LaneMask nonzero(Value number) const { return number.value == 0 ? 0 : 1; }
};

/// A thread's part of the workspace. It lies in shared memory, where a constructor can find it.
template <class Real>
struct Stack {
  Spilled<Real>* top;
  Spilled<Real>* end;

  static __device__ __forceinline__ Stack& of_thread() {
    return reinterpret_cast<Stack*>(shared_words)[threadIdx.x];
  }
};
static_assert(tuning::block_threads * sizeof(Stack<float>) == tuning::spilled_shared_bytes);

/// The grid may be smaller than the slice, since each thread needs its part of the workspace.
template <class System, class Task>
__device__ __forceinline__ void run_spilled(const System& system, const Task& task, const Slice& slice) {
  using Real = typename Task::Real;
  const Index thread = Index{blockIdx.x} * blockDim.x + threadIdx.x;
  const Index threads = Index{gridDim.x} * blockDim.x;
  const Index lane = thread % warp_threads;
  Spilled<Real>* const bottom =
      static_cast<Spilled<Real>*>(slice.workspace) + (thread - lane) * slice.words + lane;
  const Stack<Real> empty{.top = bottom, .end = bottom + slice.words * warp_threads};
  if constexpr (Refilling<Task>) {
    Stack<Real>::of_thread() = empty;
    typename Task::template Lanes<System, Spilled<Real>> lanes(system, task.ensemble, task.window,
                                                               task.rules());
    run_warp(lanes, slice);
  } else {
    for (Index trajectory = slice.first + thread; trajectory < slice.end; trajectory += threads) {
      Stack<Real>::of_thread() = empty;
      task(system, SpilledLane<Real>{{trajectory}});
    }
  }
}

template <class System, class Task>
__global__ void __launch_bounds__(tuning::block_threads)
    spilled_kernel(const __grid_constant__ System system, const Task task, const Slice slice) {
  run_spilled(system, task, slice);
}

}  // namespace neurvec::detail

namespace neurvec {

/// One that ends before a younger one keeps its room until the trajectory ends, so no loop may do that.
template <class Real, int N>
  requires(N > detail::tuning::max_unspilled_elements)
struct Vec<detail::Spilled<Real>, N> {
  using V = detail::Spilled<Real>;

  __device__ __forceinline__ Vec() {
    auto& stack = detail::Stack<Real>::of_thread();
    first_ = stack.top;
    stack.top += extent;
    if (stack.top > stack.end) __trap();
  }
  __device__ __forceinline__ Vec(const Vec& other) : Vec() { *this = other; }
  __device__ __forceinline__ Vec(Vec&& other) noexcept : first_(other.first_) { other.first_ = nullptr; }
  __device__ __forceinline__ ~Vec() {
    auto& stack = detail::Stack<Real>::of_thread();
    if (stack.top - extent == first_) stack.top = first_;
  }

  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): copying an element onto itself is harmless
  __device__ __forceinline__ Vec& operator=(const Vec& other) {
    for (int i = 0; i < N; ++i) (*this)[i] = other[i];
    return *this;
  }

  static NEURVEC_HD constexpr int size() { return N; }
  __device__ __forceinline__ V& operator[](int i) { return first_[i * Index{detail::warp_threads}]; }
  __device__ __forceinline__ const V& operator[](int i) const {
    return first_[i * Index{detail::warp_threads}];
  }

 private:
  static constexpr Index extent = Index{N} * detail::warp_threads;

  V* first_;
};

}  // namespace neurvec
