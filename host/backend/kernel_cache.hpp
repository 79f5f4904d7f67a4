// The user's cache of the CUDA kernels that NVRTC has compiled, and the headers that they are compiled
// against.
#pragma once

#include <functional>
#include <span>
#include <string>

namespace neurvec::detail {

struct EmbeddedHeader {
  const char* name;
  const char* text;
};

/// Copies of the kernel headers, built into the library so that they always match it.
std::span<const EmbeddedHeader> embedded_headers();

/// What `build` returns for this `key`, now or in an earlier run. The key must hold all that affects the
/// result, apart from the embedded headers.
///
/// Entries appear by rename and end in a checksum, so concurrent runs are safe and a damaged entry is
/// rebuilt. A cache that cannot be written is only read.
std::string cached_kernel(const std::string& key, const std::function<std::string()>& build);

}  // namespace neurvec::detail
