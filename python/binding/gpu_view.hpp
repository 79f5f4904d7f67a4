// An array that a DLPack capsule lends in a GPU's memory, or a part of one.
#pragma once

#include <nanobind/ndarray.h>

#include <string>
#include <vector>

#include <neurvec/host/backend/gpu_array.hpp>
#include <neurvec/host/errors.hpp>

namespace neurvec::detail {

using LentArray = nanobind::ndarray<nanobind::ro>;

/// Errors call it `name`.
inline ArrayView view_of(const LentArray& array, const std::string& name) {
  std::vector<Index> shape(array.shape_ptr(), array.shape_ptr() + array.ndim());
  std::vector<Index> strides(array.stride_ptr(), array.stride_ptr() + array.ndim());
  if (array.dtype() == nanobind::dtype<double>())
    return {static_cast<const double*>(array.data()), shape, strides};
  if (array.dtype() == nanobind::dtype<float>())
    return {static_cast<const float*>(array.data()), shape, strides};
  throw InputError(name + " is of neither float32 nor float64. Convert it");
}

struct GpuView {
  GpuView(LentArray lent, std::string called)
      : owner(std::move(lent)), name(std::move(called)), view(view_of(owner, name)) {
    view.gpu = owner.device_id();
  }

  /// `offset` counts elements from this one's first.
  GpuView part(Index offset, std::vector<Index> shape, std::vector<Index> strides) const {
    GpuView other = *this;
    std::visit([offset](auto*& first) { first += offset; }, other.view.data);
    other.view.shape = std::move(shape);
    other.view.strides = std::move(strides);
    return other;
  }

  /// It must have one axis, or none.
  std::vector<double> download() const {
    const GpuArray array(view.shape.empty() ? part(0, {1}, {1}).view : view, {name}, {0}, false, name);
    return array.read(0, array.trajectories());
  }

  LentArray owner;
  std::string name;
  ArrayView view;
};

}  // namespace neurvec::detail
