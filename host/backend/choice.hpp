// Chooses and opens a device.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <neurvec/host/backend/device.hpp>

namespace neurvec::detail {

/// What a module exports as `neurvec_open_device`. The number is a GPU's index, or a count of threads (0 for
/// all).
using OpenDevice = Device* (*)(int number);

struct ChosenDevice {
  std::unique_ptr<Device> device;
  /// For each GPU that `auto` could not use: why, and what would mend it.
  std::vector<std::string> passed_over;
};

inline constexpr const char* all_gpus = "cuda:all";

/// `request` is auto, cpu, cuda, cuda:N or cuda:all. Without an index, the GPUs are tried in turn from number
/// `spread`.
ChosenDevice choose_device(const std::string& request, int threads = 0, int spread = 0);
/// That GPU alone, with no companion. If it does not open, the device is null and the reason is given.
ChosenDevice choose_gpu(int index);

inline std::unique_ptr<Device> open_device(const std::string& request, int threads = 0) {
  return choose_device(request, threads).device;
}

/// A line for the CPU, and one for each GPU or for why there is none.
std::vector<std::string> list_devices();

/// Whether a folder like /sys/bus/pci/devices lists one of NVIDIA's GPUs, whatever the state of its driver.
bool lists_nvidia_gpu(const std::filesystem::path& devices);

}  // namespace neurvec::detail
