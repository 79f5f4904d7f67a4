// The caller's own array, read as a file of the same shape would be.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <neurvec/host/files/array.hpp>
#include <neurvec/host/inputs.hpp>

namespace neurvec::detail {

class ViewArray : public Array {
 public:
  /// The view must be (trajectory, column) or flat, or with `with_time` (time, trajectory, column). Its
  /// columns are `names`, of which those at `picked` are read. Throws InputError, calling it `name`.
  ViewArray(const ArrayView& view, const std::vector<std::string>& names, std::vector<int> picked,
            bool with_time, const std::string& name);

  std::vector<double> read(Index first, Index count) const override;

 protected:
  std::variant<const double*, const float*> data_;
  std::vector<int> picked_;
  Index frame_stride_ = 0;
  Index trajectory_stride_ = 0;
  Index column_stride_ = 0;
};

/// The same, for columns that lie apart.
class ColumnsArray final : public Array {
 public:
  /// Each part has one column, which `names` names.
  ColumnsArray(std::vector<std::unique_ptr<Array>> parts, const std::vector<std::string>& names,
               const std::string& name);

  std::vector<double> read(Index first, Index count) const override;
  std::vector<const Array*> parts() const override;
  void require_finite(const std::string& name, const std::vector<std::string>& column_names) const override;

 private:
  std::vector<std::unique_ptr<Array>> parts_;
};

}  // namespace neurvec::detail
