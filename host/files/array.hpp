// Numbers indexed by frame, trajectory and column, which are read a range of trajectories at a time.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

class Array {
 public:
  Array() = default;
  Array(const Array&) = delete;
  Array& operator=(const Array&) = delete;
  virtual ~Array() = default;

  Index frames() const { return frames_; }
  Index trajectories() const { return trajectories_; }
  Index columns() const { return columns_; }

  /// Trajectories `first` to `first + count - 1`, as [frame][column][trajectory]. Any thread may call it.
  virtual std::vector<double> read(Index first, Index count) const = 0;

  /// The arrays that hold its columns, in order. One of them may have a single trajectory that stands for
  /// all.
  virtual std::vector<const Array*> parts() const { return {this}; }

  /// Throws InputError at the first number that is not finite.
  virtual void require_finite(const std::string& name, const std::vector<std::string>& column_names) const;

 protected:
  void set_shape(Index frames, Index trajectories, Index columns);

 private:
  Index frames_ = 0;
  Index trajectories_ = 0;
  Index columns_ = 0;
};

class MemoryArray final : public Array {
 public:
  /// `values` are [frame][trajectory][column].
  MemoryArray(std::vector<double> values, Index frames, Index columns);
  std::vector<double> read(Index first, Index count) const override;

 private:
  std::vector<double> values_;
};

}  // namespace neurvec::detail
