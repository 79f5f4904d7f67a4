#include <algorithm>
#include <cmath>

#include <neurvec/host/files/array.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {

void Array::set_shape(Index frames, Index trajectories, Index columns) {
  frames_ = frames;
  trajectories_ = trajectories;
  columns_ = columns;
}

void Array::require_finite(const std::string& name, const std::vector<std::string>& column_names) const {
  const Index block = std::max<Index>(1, (Index{1} << 20) / (frames_ * columns_));
  for (Index first = 0; first < trajectories_; first += block) {
    const Index count = std::min(block, trajectories_ - first);
    const std::vector<double> values = read(first, count);
    const auto bad =
        std::find_if(values.begin(), values.end(), [](double value) { return !std::isfinite(value); });
    if (bad == values.end()) continue;
    const Index at = bad - values.begin();
    fail_input("{}: {}row {} (counting from 0), column {} is {}. Remove or mend that trajectory", name,
               frames_ > 1 ? fmt::format("frame {}, ", at / count / columns_) : "", first + at % count,
               column_names[at / count % columns_], *bad);
  }
}

MemoryArray::MemoryArray(std::vector<double> values, Index frames, Index columns)
    : values_(std::move(values)) {
  set_shape(frames, std::ssize(values_) / (frames * columns), columns);
}

std::vector<double> MemoryArray::read(Index first, Index count) const {
  std::vector<double> block(frames() * columns() * count);
  for (Index row = 0; row < frames() * columns(); ++row) {
    const double* const from =
        values_.data() + (row / columns() * trajectories() + first) * columns() + row % columns();
    for (Index i = 0; i < count; ++i) block[row * count + i] = from[i * columns()];
  }
  return block;
}

}  // namespace neurvec::detail
