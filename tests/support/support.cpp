#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <nlohmann/json.hpp>

#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/nn/detail/cholesky.hpp>
#include <neurvec/tests/support/support.hpp>

template <>
std::string Catch::Detail::stringify(const double& value) {
  return fmt::format("{}", value);
}

template <>
std::string Catch::Detail::stringify(const float& value) {
  return fmt::format("{}f", value);
}

namespace neurvec::detail {

void skip_tests(const char* reason) {
  static_cast<void>(std::fprintf(stderr, "skipped: %s\n", reason));
  std::_Exit(77);
}

Device& cpu_device() {
  static const std::unique_ptr<Device> device = open_device("cpu");
  static const SerialBlas serial_blas;
  return *device;
}

Device& tested_device() {
  const std::string name = environment("NEURVEC_TEST_DEVICE");
  if (name.empty()) return cpu_device();
  static const std::unique_ptr<Device> device = [&] {
    try {
      return open_device(name);
    } catch (const InputError& error) {
      if (!environment("NEURVEC_MODULE_CUDA").empty()) throw;  // the emulator is never missing
      skip_tests(error.what());
    }
  }();
  return *device;
}

unsigned test_seed() {
  const std::string seed = environment("NEURVEC_TEST_SEED");
  return seed.empty() ? 1 : static_cast<unsigned>(std::stoul(seed));
}

Settings seeded(Settings settings) {
  settings.insert(settings.begin(), fmt::format("seed={}", test_seed()));
  return settings;
}

Config elastic(const Settings& settings) {
  return parse_config(R"({"system": {"name": "elastic_pendulum"}})", seeded(settings));
}

Path source_path(const std::string& name) {
  return Path(NEURVEC_SOURCE) / name;
}

Path data_path(const std::string& name) {
  return Path(NEURVEC_SOURCE) / "tests/data" / name;
}

Values flattened(const Json& lists) {
  if (!lists.is_array()) return {lists.get<double>()};
  Values values;
  for (const Json& item : lists) {
    const Values part = flattened(item);
    values.insert(values.end(), part.begin(), part.end());
  }
  return values;
}

Values transposed(const Values& values, Index rows) {
  const Index columns = std::ssize(values) / rows;
  Values result(values.size());
  for (Index i = 0; i < rows * columns; ++i) result[i % columns * rows + i / columns] = values[i];
  return result;
}

double max_difference(const Values& a, const Values& b) {
  if (a.empty() || a.size() != b.size()) return infinity;
  double largest = 0;
  for (std::size_t i = 0; i < a.size(); ++i)
    largest = std::isfinite(a[i] - b[i]) ? std::max(largest, std::abs(a[i] - b[i])) : infinity;
  return largest;
}

bool contains(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

std::string refusal(const std::function<void()>& work) {
  try {
    work();
  } catch (const InputError& error) {
    return error.what();
  }
  return "accepted";
}

}  // namespace neurvec::detail
