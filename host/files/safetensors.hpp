// The safetensors format: named arrays, and text metadata.
#pragma once

#include <map>
#include <string>
#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

inline constexpr Index max_tensor_file_bytes = Index{4} << 30;

struct Tensor {
  std::vector<Index> shape;
  std::vector<double> values;
};

struct TensorFile {
  /// For messages.
  std::string name;
  std::map<std::string, std::string> metadata;
  std::map<std::string, Tensor> tensors;

  /// These throw InputError if the entry is missing or has another shape. An extent of -1 matches any.
  const std::string& text(const std::string& key) const;
  const Tensor& tensor(const std::string& key, const std::vector<Index>& shape) const;
  /// Throws InputError unless the metadata names this `format`, in a version from 1 to `newest`. Returns
  /// that.
  int require_format(const std::string& format, int newest) const;
};

/// Every tensor is written as F64.
std::string encode_tensors(const TensorFile& file);

/// Reads F32 and F64. Every offset and shape is checked before any tensor is allocated; every number is
/// finite.
TensorFile decode_tensors(const std::string& bytes, const std::string& name);

}  // namespace neurvec::detail
