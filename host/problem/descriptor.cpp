#include <array>

#include <neurvec/generated/builtin_systems.hpp>
#include <neurvec/host/problem/descriptor.hpp>

namespace neurvec::detail {

#define NEURVEC_DECLARE(name) const Descriptor& name##_descriptor();
NEURVEC_FOR_EACH_BUILTIN(NEURVEC_DECLARE)  // NOLINT(readability-redundant-declaration): only in a unity build
#undef NEURVEC_DECLARE

std::span<const Descriptor* const> builtin_systems() {
#define NEURVEC_ADDRESS(name) &name##_descriptor(),
  static const std::array all = {NEURVEC_FOR_EACH_BUILTIN(NEURVEC_ADDRESS)};
#undef NEURVEC_ADDRESS
  return all;
}

const Descriptor& equations_descriptor() {
  static const Descriptor descriptor{.name = "equations"};
  return descriptor;
}

System make_builtin(const Descriptor& descriptor, int size) {
  return {.descriptor = &descriptor,
          .size = size,
          .states = descriptor.states(size),
          .parameters = descriptor.parameters(size)};
}

std::vector<std::string> numbered(const std::vector<std::string>& stems, int count) {
  std::vector<std::string> names;
  for (const std::string& stem : stems) {
    for (int i = 1; i <= count; ++i) names.push_back(stem + std::to_string(i));
  }
  return names;
}

}  // namespace neurvec::detail
