// Plain values as bytes, for other ranks of the same program.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace neurvec::detail {

template <class T>
void append_bytes(std::string& bytes, const std::vector<T>& values) {
  bytes.append(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T));
}

/// Takes one value off the front of `bytes`.
template <class T>
T take_bytes(std::string_view& bytes) {
  T value{};
  bytes.remove_prefix(bytes.copy(reinterpret_cast<char*>(&value), sizeof(T)));
  return value;
}

}  // namespace neurvec::detail
