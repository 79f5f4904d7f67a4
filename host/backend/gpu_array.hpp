// The caller's own array in the memory of a GPU. A run on that GPU reads it in place, and any other through
// the host.
#pragma once

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/files/view.hpp>

namespace neurvec::detail {

class GpuArray final : public ViewArray {
 public:
  /// As a ViewArray. It waits for all work on that GPU, since some of it may still be writing the array.
  GpuArray(const ArrayView& view, const std::vector<std::string>& names, std::vector<int> picked,
           bool with_time, const std::string& name);

  bool lies_on(const Device& device) const;
  /// Fills `out`, [frame][trajectory] on such a device, with one column. `first` and `picked` are as in
  /// ReadStrided. A single trajectory stands for all.
  void load(Device& device, Index column, Matrix<double> out, Index first, const Index* picked) const;

  std::vector<double> read(Index first, Index count) const override;
  void require_finite(const std::string& name, const std::vector<std::string>& column_names) const override;

 private:
  struct Reader;
  static Reader& reader_of(int gpu, const std::string& name);

  /// Gives `use` the reader's device, and what `read` would return in its memory.
  template <class Use>
  auto with_block(Index first, Index count, const Use& use) const;

  Reader& reader_;
};

/// A ViewArray or a GpuArray, by where the view lies.
std::unique_ptr<Array> array_of_view(const ArrayView& view, const std::vector<std::string>& names,
                                     std::vector<int> picked, bool with_time, const std::string& name);

}  // namespace neurvec::detail
