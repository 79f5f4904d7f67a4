// What the Catch2 tests share.
#pragma once

#if __has_include(<catch2/catch_test_macros.hpp>)
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_predicate.hpp>
#else
#include <catch2/catch.hpp>
#endif

#include <functional>
#include <string>
#include <vector>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/config/config.hpp>
#include <neurvec/host/errors.hpp>

namespace neurvec::detail {

using Values = std::vector<double>;
using Settings = std::vector<std::string>;

/// The device that NEURVEC_TEST_DEVICE names, or the CPU. Without it, the program ends as skipped.
Device& tested_device();
Device& cpu_device();

Config elastic(const Settings& settings = {});

/// A file in tests/data.
Path data_path(const std::string& name);
/// Every number in nested lists, in order.
Values flattened(const Json& lists);
Values transposed(const Values& values, Index rows);

/// Infinite if the sizes differ, or a number is not finite.
double max_difference(const Values& a, const Values& b);

bool contains(const std::string& text, const std::string& part);
inline auto containing(const std::string& part) {
  return Catch::Matchers::Predicate<std::string>(
      [part](const std::string& text) { return contains(text, part); }, "contains " + part);
}
/// The message of the InputError that `work` throws, or "accepted".
std::string refusal(const std::function<void()>& work);

}  // namespace neurvec::detail

/// Checks that the expression throws an InputError whose message has `part` in it.
#define CHECK_REFUSED(expression, part)                                          \
  do {                                                                           \
    const std::string message = refusal([&] { static_cast<void>(expression); }); \
    INFO(message);                                                               \
    CHECK(contains(message, part));                                              \
  } while (false)
