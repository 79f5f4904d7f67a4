#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <nlohmann/json.hpp>

#include <neurvec/host/support/text.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

Device& cpu_device() {
  static const std::unique_ptr<Device> device = open_device("cpu");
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
      static_cast<void>(std::fprintf(stderr, "skipped: %s\n", error.what()));
      std::_Exit(77);
    }
  }();
  return *device;
}

Config elastic(const Settings& settings) {
  return parse_config(R"({"system": {"name": "elastic_pendulum"}})", settings);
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
  constexpr double infinity = std::numeric_limits<double>::infinity();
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
