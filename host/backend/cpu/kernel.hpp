// A CPU kernel: a driver that was compiled ahead, with the machine code of one program.
#pragma once

#include <functional>

#include <neurvec/host/backend/device.hpp>

namespace neurvec::detail {

/// Runs a launch's trajectories on the calling thread. Any number of threads may call it at once.
using RangeKernel = std::function<void(const Launch&)>;

/// What a kernel is made from.
struct KernelPlan {
  std::shared_ptr<const Program> program;
  KernelKey key;
  /// What the names of its routines start with.
  std::string prefix;
  /// Roughly the instructions of one pack's step.
  double step_cost;
  /// Whether the phases of a step are emitted whole, and for how many packs at once. If not, the driver's own
  /// loops over the states call the program's routines. The bits are the same either way.
  bool whole_step;
  int packs;
};

KernelPlan plan_kernel(const SystemCode& code, const KernelKey& key);

/// For the kinds that refill; for a frozen grid; for a reverse pass; and for the rest.
template <class Real>
RangeKernel make_adaptive_kernel(const KernelPlan& plan);
template <class Real>
RangeKernel make_frozen_kernel(const KernelPlan& plan);
template <class Real>
RangeKernel make_reverse_kernel(const KernelPlan& plan);
template <class Real>
RangeKernel make_fixed_kernel(const KernelPlan& plan);

RangeKernel make_kernel(const KernelPlan& plan);

}  // namespace neurvec::detail
