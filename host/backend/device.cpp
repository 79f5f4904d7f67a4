#include <neurvec/host/backend/device.hpp>
#include <neurvec/nn/detail/buffer.hpp>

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

std::shared_ptr<KernelSet> Device::kernels_of(const SystemCode& code) {
  // A system's kernels take a few times the memory of its source.
  constexpr std::size_t max_systems = 128;
  constexpr std::size_t max_source_bytes = std::size_t{32} << 20U;
  const std::scoped_lock lock(mutex_);
  const auto found =
      std::ranges::find_if(kernels_, [&](const auto& kept) { return kept.first == code.source; });
  if (found != kernels_.end()) {
    kernels_.splice(kernels_.begin(), kernels_, found);
    return found->second;
  }
  std::size_t bytes = 0;
  for (const auto& kept : kernels_) bytes += kept.first.size();
  for (; kernels_.size() >= max_systems || bytes > max_source_bytes; kernels_.pop_back())
    bytes -= kernels_.back().first.size();
  return kernels_.emplace_front(code.source, std::make_shared<KernelSet>()).second;
}

std::shared_ptr<const void> Device::resident(const void* memory, std::size_t bytes) {
  if (bytes == 0) return nullptr;
  if (!facts().gpu) return {std::shared_ptr<void>(), memory};
  const std::scoped_lock lock(mutex_);
  std::erase_if(copies_, [](const auto& entry) { return entry.second.expired(); });
  if (std::shared_ptr<const void> known = copies_[memory].lock()) return known;
  const auto buffer = std::make_shared<const Buffer<char>>(*this, 1, static_cast<Index>(bytes));
  upload(*this, buffer->view(), static_cast<const char*>(memory));
  synchronize();  // other threads have their own streams
  const std::shared_ptr<const void> copy(buffer, buffer->data());
  copies_[memory] = copy;
  return copy;
}

}  // namespace neurvec::detail
