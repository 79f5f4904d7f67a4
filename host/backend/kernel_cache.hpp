// The user's cache of kernels compiled at run time, and the headers that they are compiled against.
#pragma once

#include <filesystem>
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

/// Returns a file that starts with what `build` returned for this `key`, now or in an earlier run. The key
/// must hold all that affects the result, apart from the embedded headers. `build` gets an empty folder to
/// work in.
///
/// Entries appear by rename and end in a checksum, so concurrent runs are safe and a damaged entry is
/// rebuilt.
std::filesystem::path cached_kernel(const std::string& key,
                                    const std::function<std::string(const std::filesystem::path&)>& build);

}  // namespace neurvec::detail
