// A graph's table data on a device.
#pragma once

#include <cstring>
#include <memory>
#include <vector>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/expr/graph.hpp>
#include <neurvec/kernels/functions.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

template <class Real>
class DeviceTables {
 public:
  /// `numbers` start with the table data. Its RowArrays are pointed at the device's copies of the graph's
  /// rows, which must outlive this.
  DeviceTables(Device& device, std::vector<Real> numbers, const Graph& graph) {
    for (const auto& [place, data] : graph.rows()) {
      const auto& copy =
          rows_.emplace_back(device.resident(data.values.get(), data.rows * data.columns * sizeof(double)));
      const RowArray array{
          .values = static_cast<const double*>(copy.get()), .columns = data.columns, .stride = data.stride()};
      std::memcpy(numbers.data() + place, &array, sizeof(array));
    }
    buffer_ = Buffer<Real>(device, numbers);
  }

  const Real* data() const { return buffer_.data(); }

 private:
  std::vector<std::shared_ptr<const void>> rows_;
  Buffer<Real> buffer_;
};

}  // namespace neurvec::detail
