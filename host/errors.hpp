// The kinds of failure that the library throws.
#pragma once

#include <stdexcept>
#include <string>

namespace neurvec {

/// A configuration, file or option is wrong. The message names the place and the remedy. Exit status 2.
struct InputError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// A result was refused, before any work, because it would not fit in memory.
struct TooLarge : InputError {
  TooLarge(double bytes, const std::string& obstacle);
};

/// The input was sound, but the work could not be done. Exit status 1.
struct RunError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// `Context::cancel` stopped the work. No output was replaced.
struct Cancelled : std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace neurvec
