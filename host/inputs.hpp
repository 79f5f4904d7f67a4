// Numbers that the caller supplies: a view of its own array, or a file.
#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec {

/// The caller's floats or doubles. They are read a chunk at a time and never copied whole, so they must stay
/// unchanged until the call returns.
struct ArrayView {
  ArrayView() = default;

  /// `steps` are the strides. They count elements and may be 0 or negative. Without them the last index
  /// varies fastest.
  template <class Real>
  ArrayView(const Real* first, std::vector<Index> extents, std::vector<Index> steps = {})
      : data(first), shape(std::move(extents)), strides(std::move(steps)) {}

  /// Of a std::vector, std::span or std::array that holds one row after another.
  template <class Range>
    requires requires(const Range& range) { std::variant<const double*, const float*>(range.data()); }
  ArrayView(const Range& values) : ArrayView(values.data(), {static_cast<Index>(values.size())}) {}

  std::variant<const double*, const float*> data = {};
  /// Empty for no array.
  std::vector<Index> shape = {};
  std::vector<Index> strides = {};
  /// The GPU in whose memory they lie, as in "cuda:N", or -1 for the host's. A call first waits for all work
  /// on that GPU.
  int gpu = -1;
};

/// A file or an array, or neither. It has a row for each trajectory, or one row for all.
struct Input {
  /// A .npy or .csv, as docs/files.md describes.
  std::filesystem::path file = {};
  ArrayView array = {};
  /// Names the array's columns, as the header of a CSV would. Without it they are the states, or the varying
  /// parameters in alphabetical order.
  std::vector<std::string> columns = {};
  /// In place of `array`, if its columns lie apart: a flat array for each, with a value for each trajectory
  /// or one for all.
  std::vector<ArrayView> column_arrays = {};

  bool given() const { return !file.empty() || !array.shape.empty() || !column_arrays.empty(); }
};

/// Dosing records, as docs/records.md describes them: a .csv file, or an array or its columns, with their
/// names. A NaN is an empty cell.
struct RecordsInput {
  Input table = {};
  /// The texts of ID or of CMT, by the column's name. Its array then holds positions in that list.
  std::map<std::string, std::vector<std::string>> levels = {};
};

/// New numbers for a table that has a row for each trajectory. Each array is (trajectory, point), or flat for
/// all trajectories, with as many points as the configuration gives. One that is left out stays as it is
/// there.
struct TableInput {
  ArrayView x = {};
  ArrayView y = {};
  ArrayView slopes = {};
};

}  // namespace neurvec
