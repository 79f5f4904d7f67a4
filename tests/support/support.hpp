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

#include <neurvec/host/backend/choice.hpp>
#include <neurvec/host/config/config.hpp>
#include <neurvec/host/errors.hpp>

/// Catch2 prints ten decimal places, so that a comparison of two small errors would read "0.0 < 0.0".
template <>
std::string Catch::Detail::stringify(const double& value);
template <>
std::string Catch::Detail::stringify(const float& value);

namespace neurvec::detail {

using Values = std::vector<double>;
using Settings = std::vector<std::string>;

/// Ends the program, as skipped.
[[noreturn]] void skip_tests(const char* reason);

/// The device that NEURVEC_TEST_DEVICE names, or the CPU. Without it, the program ends as skipped.
Device& tested_device();
Device& cpu_device();

/// NEURVEC_TEST_SEED, or 1. Every test must pass with any.
unsigned test_seed();
/// `settings`, after one that gives a configuration that seed.
Settings seeded(Settings settings = {});

Config elastic(const Settings& settings = {});

/// A file in tests/data.
Path data_path(const std::string& name);
/// A file of the project.
Path source_path(const std::string& name);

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
