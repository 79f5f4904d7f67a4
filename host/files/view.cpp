#include <fmt/format.h>

#include <algorithm>

#include <neurvec/host/files/view.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

ViewArray::ViewArray(const ArrayView& view, const std::vector<std::string>& names, std::vector<int> picked,
                     bool with_time, const std::string& name)
    : data_(view.data), picked_(std::move(picked)) {
  std::vector<Index> shape = view.shape;
  std::vector<Index> strides = view.strides;
  if (std::any_of(shape.begin(), shape.end(), [](Index extent) { return extent <= 0; }) ||
      std::visit([](const auto* first) { return first == nullptr; }, data_))
    fail_input("{}: the array is empty. Give it at least one row, or leave it out", name);
  if (strides.empty()) {
    strides.assign(shape.size(), 1);
    for (std::size_t i = shape.size() - 1; i > 0; --i) strides[i - 1] = strides[i] * shape[i];
  }
  if (strides.size() != shape.size())
    fail_input("{}: the array has {} extents and {} strides. Give one stride for each, or none", name,
               shape.size(), strides.size());
  const Index width = std::ssize(names);
  if (shape.size() == 1 && !with_time) {
    if (shape[0] % width != 0)
      fail_input("{}: {} values are not a whole number of rows of {}", name, shape[0], listed(names));
    shape = {shape[0] / width, width};
    strides = {strides[0] * width, strides[0]};
  }
  if (shape.size() != (with_time ? 3 : 2) || shape.back() != width) {
    fail_input("{}: the array has shape ({}), but it must be ({}trajectory, {}), with the columns {}", name,
               fmt::join(shape, ", "), with_time ? "time, " : "", width, listed(names));
  }
  const std::size_t trajectory_axis = shape.size() - 2;
  frame_stride_ = with_time ? strides[0] : 0;
  trajectory_stride_ = strides[trajectory_axis];
  column_stride_ = strides.back();
  set_shape(with_time ? shape[0] : 1, shape[trajectory_axis], std::ssize(picked_));
}

std::vector<double> ViewArray::read(Index first, Index count) const {
  std::vector<double> block(frames() * columns() * count);
  std::visit(
      [&](const auto* values) {
        for (Index row = 0; row < frames() * columns(); ++row) {
          const auto* const from =
              values + row / columns() * frame_stride_ + picked_[row % columns()] * column_stride_;
          for (Index i = 0; i < count; ++i) block[row * count + i] = from[(first + i) * trajectory_stride_];
        }
      },
      data_);
  return block;
}

ColumnsArray::ColumnsArray(std::vector<std::unique_ptr<Array>> parts, const std::vector<std::string>& names,
                           const std::string& name)
    : parts_(std::move(parts)) {
  Index rows = 1;
  std::string longest;
  for (std::size_t column = 0; column < parts_.size(); ++column) {
    const Index own = parts_[column]->trajectories();
    if (own == 1) continue;
    if (rows > 1 && own != rows) {
      fail_input(
          "{}: {} has {} values and {} has {}. Give each one value for every trajectory, or one for all",
          name, longest, rows, names[column], own);
    }
    rows = own;
    longest = names[column];
  }
  set_shape(1, rows, std::ssize(parts_));
}

std::vector<double> ColumnsArray::read(Index first, Index count) const {
  std::vector<double> block;
  block.reserve(columns() * count);
  for (const auto& part : parts_) {
    if (part->trajectories() == 1) {
      block.insert(block.end(), count, part->read(0, 1).front());
    } else {
      const std::vector<double> values = part->read(first, count);
      block.insert(block.end(), values.begin(), values.end());
    }
  }
  return block;
}

std::vector<const Array*> ColumnsArray::parts() const {
  std::vector<const Array*> all(parts_.size());
  std::ranges::transform(parts_, all.begin(), [](const auto& part) { return part.get(); });
  return all;
}

void ColumnsArray::require_finite(const std::string& name,
                                  const std::vector<std::string>& column_names) const {
  for (std::size_t column = 0; column < parts_.size(); ++column)
    parts_[column]->require_finite(name, {column_names[column]});
}

}  // namespace neurvec::detail
