#include <fmt/core.h>

#include <neurvec/host/backend/cuda/check.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// From NVIDIA's release notes: the first driver of each toolkit's own branch.
std::string driver_for(int version) {
  const int branch = version == 12000
                         ? 525
                         : (version == 12080 ? 570 : (version == 12090 ? 575 : (version == 13000 ? 580 : 0)));
  return fmt::format("one for CUDA {}{}", version_text(version),
                     branch > 0 ? fmt::format(" ({} or later)", branch) : "");
}

std::string remedy_for(cudaError_t status) {
  switch (status) {
    case cudaErrorMemoryAllocation:
      return ". Use fewer trajectories, a smaller network, or --device cpu";
    case cudaErrorInsufficientDriver:
      return fmt::format(". The driver supports CUDA {}. Update it to {}, or build with an older toolkit",
                         version_text(driver_version()), driver_for(CUDART_VERSION / 1000 * 1000));
    case cudaErrorUnsupportedPtxVersion:
    case cudaErrorCallRequiresNewerDriver:
      return fmt::format(". The driver supports CUDA {}, and cannot finish this build's PTX. Update it to {}",
                         version_text(driver_version()), driver_for(CUDART_VERSION));
    case cudaErrorNoDevice:
      return environment("CUDA_VISIBLE_DEVICES").empty()
                 ? ". See whether nvidia-smi lists it, and whether CUDA_VISIBLE_DEVICES hides it"
                 : ". CUDA_VISIBLE_DEVICES is " + in_quotes(environment("CUDA_VISIBLE_DEVICES")) +
                       ". Unset it, or name a GPU there";
    case cudaErrorSystemDriverMismatch:
      return ". The driver has been updated since the machine started. Restart it";
    case cudaErrorDevicesUnavailable:
      return ". Another process has it to itself. Wait for that, or choose another with --device cuda:N";
    case cudaErrorLaunchTimeout:
      return ". A display's watchdog ended a kernel. Use fewer solver.substeps, or a GPU that drives no "
             "display";
    case cudaErrorIllegalAddress:
    case cudaErrorMisalignedAddress:
    case cudaErrorIllegalInstruction:
    case cudaErrorLaunchFailure:
      return ". This process cannot use the GPU again. Use --device cpu, and report this with the file that "
             "`neurvec selftest` writes";
    default:
      return "";
  }
}

}  // namespace

std::string version_text(int version) {
  return fmt::format("{}.{}", version / 1000, version % 1000 / 10);
}

int driver_version() {
  int version = 0;
  return cudaDriverGetVersion(&version) == cudaSuccess ? version : 0;
}

void check(cudaError_t status, const char* action) {
  if (status == cudaSuccess) return;
  static_cast<void>(cudaGetLastError());  // one that is not sticky must not come back as another call's
  fail_run("CUDA could not {}: {}{}", action, cudaGetErrorString(status), remedy_for(status));
}

}  // namespace neurvec::detail
