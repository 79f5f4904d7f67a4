// Throws the library's errors with a formatted message.
#pragma once

#include <fmt/core.h>

#include <utility>

#include <neurvec/host/errors.hpp>

namespace neurvec::detail {

template <class... Arguments>
[[noreturn]] void fail_input(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  throw InputError(fmt::format(format, std::forward<Arguments>(arguments)...));
}

template <class... Arguments>
[[noreturn]] void fail_run(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  throw RunError(fmt::format(format, std::forward<Arguments>(arguments)...));
}

}  // namespace neurvec::detail
