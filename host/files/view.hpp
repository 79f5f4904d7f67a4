// The caller's own array, read as a file of the same shape would be.
#pragma once

#include <deque>
#include <string>
#include <vector>

#include <neurvec/host/files/array.hpp>
#include <neurvec/host/inputs.hpp>

namespace neurvec::detail {

class ViewArray final : public Array {
 public:
  /// The view must be (trajectory, column) or flat, or with `with_time` (time, trajectory, column). Its
  /// columns are `names`, of which those at `picked` are read. Throws InputError, calling it `name`.
  ViewArray(const ArrayView& view, const std::vector<std::string>& names, std::vector<int> picked,
            bool with_time, const std::string& name);

  std::vector<double> read(Index first, Index count) const override;

 private:
  std::variant<const double*, const float*> data_;
  std::vector<int> picked_;
  Index frame_stride_ = 0;
  Index trajectory_stride_ = 0;
  Index column_stride_ = 0;
};

/// The same, for columns that lie apart.
class ColumnsArray final : public Array {
 public:
  ColumnsArray(const std::vector<ArrayView>& views, const std::vector<std::string>& names,
               const std::vector<int>& picked, const std::string& name);

  std::vector<double> read(Index first, Index count) const override;

 private:
  std::deque<ViewArray> parts_;
};

}  // namespace neurvec::detail
