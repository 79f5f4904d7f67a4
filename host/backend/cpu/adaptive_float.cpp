#include <neurvec/host/backend/cpu/adaptive_kernel.hpp>

namespace neurvec::detail {

template RangeKernel make_adaptive_kernel<float>(const KernelPlan&);

}  // namespace neurvec::detail
