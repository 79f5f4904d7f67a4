// Which C++ compiler builds the CPU's kernels at run time, and how it is called.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace neurvec::detail {

struct Toolchain {
  enum class Family : unsigned char { gcc, zig, other };

  /// NEURVEC_CXX, the system's compiler, or else the one of the Python package's extra. Throws RunError.
  static Toolchain find();
  static const char* remedy();

  /// Changes when the compiler is upgraded, and costs less than asking for its version.
  std::string stamp() const;
  /// The program and its options, up to the names of the files.
  std::vector<std::string> command(bool adaptive) const;
  /// NAME=VALUE, for a run that works in `folder`.
  std::vector<std::string> variables(const std::filesystem::path& folder) const;

  std::filesystem::path program;
  Family family = Family::other;
};

}  // namespace neurvec::detail
