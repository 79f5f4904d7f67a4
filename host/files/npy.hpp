// NumPy's .npy format.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/files/array.hpp>
#include <neurvec/host/files/file.hpp>

namespace neurvec::detail {

/// Whether the file starts as a .npy does, whatever its name.
bool is_npy(const Path& path);

/// The header of a C-order array of floats, each of `item_bytes`. A marked one has 128 more spaces of
/// padding, which readers skip and NumPy never writes, so that a later run can tell that the file is ours.
std::string npy_header(const std::vector<Index>& shape, int item_bytes, bool marked = false);
bool has_npy_mark(std::string_view start_of_file);

/// Reads versions 1 to 3: either order, either byte order, integers and floats. The constructor checks the
/// header against the file's size.
class NpyArray final : public Array {
 public:
  /// An array of one dimension is a single trajectory, unless `columns` is 1.
  NpyArray(const Path& path, Index columns);

  const std::vector<Index>& shape() const { return shape_; }
  std::string shape_text() const;
  std::vector<double> read(Index first, Index count) const override;

 private:
  void parse_header(const std::string& header);
  std::vector<double> read_run(Index first, Index count) const;

  File file_;
  std::vector<Index> shape_;
  Index data_offset_ = 0;
  Index item_bytes_ = 0;
  bool fortran_order_ = false;
  bool big_endian_ = false;
  void (*decode_)(const char* bytes, std::vector<double>& values) = nullptr;
};

}  // namespace neurvec::detail
