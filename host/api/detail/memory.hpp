// How much memory a result may take.
#pragma once

#include <filesystem>

namespace neurvec::detail {

/// What this process can still take without being killed, by the proc and sys under `root`.
double free_memory_bytes(const std::filesystem::path& root);

}  // namespace neurvec::detail
