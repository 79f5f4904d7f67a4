#include <fmt/core.h>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/kernels/cuda/spilling.hpp>

namespace neurvec::detail {

const Kernel& KernelSet::find(const KernelKey& key, const std::function<Kernel()>& load) {
  std::unique_lock table_lock(mutex_);
  Slot& slot = slots_[key];
  table_lock.unlock();
  const std::scoped_lock lock(slot.mutex);
  if (!slot.kernel) slot.kernel = load();
  return slot.kernel;
}

bool KernelSet::has(const KernelKey& key) {
  const std::scoped_lock table_lock(mutex_);
  Slot& slot = slots_[key];
  const std::unique_lock lock(slot.mutex, std::try_to_lock);
  return lock.owns_lock() && slot.kernel;
}

KernelSet& Device::kernels_of(const SystemCode& code) {
  const std::scoped_lock lock(mutex_);
  return kernels_[code.source];
}

std::string kernel_source(const SystemCode& code, const KernelKey& key) {
  return fmt::format(
      "{}{}namespace generated {{\nusing namespace neurvec;\nusing namespace neurvec::detail;\nusing Real = "
      "{};\n{}\n"
      "NEURVEC_HD auto make(const Job<Real>& job) {{ return make_task<JobKind::{}, {}>(job); }}\n}}\n",
      uses_stepper(key.kind) ? "#include <neurvec/kernels/adaptive/lanes.hpp>\n" : "", code.includes,
      key.precision == Precision::float32 ? "float" : "double", code.source, name_of(key.kind),
      facts_of(key.scheme).type);
}

Index spilled_words(const SystemCode& code, const KernelKey& key) {
  const int others = uses_stepper(key.kind)
                         ? stepper_arrays
                         : (key.kind == JobKind::corrected ? corrected_arrays : plain_arrays);
  return words_to_spill(facts_of(key.scheme).stages + others, code.dimension, code.array_words,
                        bytes_of(key.precision));
}

}  // namespace neurvec::detail
