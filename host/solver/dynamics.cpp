#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/host/system/codegen.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

Dynamics::Dynamics(Device& device, System system)
    : device_(device),
      system_(std::move(system)),
      code_(generate_code(system_)),
      doubles_(system_.coefficients()),
      singles_(converted<float>(doubles_)) {}

const Kernel& Dynamics::prepare(const KernelKey& key) const {
  const std::scoped_lock lock(mutex_);
  Kernel& kernel = kernels_[{key.kind, key.scheme, key.precision}];
  if (!kernel) kernel = device_.kernel(code_, key);
  return kernel;
}

std::vector<double> Dynamics::energies(const std::vector<double>& inputs) const {
  const Buffer<double> states(device_, inputs, system_.inputs());
  const Index count = states.view().columns;
  const Buffer<double> result(device_, 1, count);
  launch(JobKind::energy, Scheme::euler, Job<double>{{states.data(), result.data(), count, count}});
  return download(device_, result.view());
}

}  // namespace neurvec::detail
