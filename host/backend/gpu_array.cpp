#include <neurvec/host/backend/choice.hpp>
#include <neurvec/host/backend/gpu_array.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

/// It has streams of its own, so the threads of any run can take turns with it.
struct GpuArray::Reader {
  std::mutex mutex;
  std::unique_ptr<Device> device;
};

GpuArray::Reader& GpuArray::reader_of(int gpu, const std::string& name) {
  // Opening one takes longer than a small run. They are never closed: at exit, CUDA may have ended first.
  static std::mutex mutex;
  static auto& readers = *new std::map<int, Reader>;
  const std::scoped_lock lock(mutex);
  Reader& reader = readers[gpu];
  if (!reader.device) {
    ChosenDevice chosen = choose_gpu(gpu);
    if (!chosen.device)
      fail_input("{}: the array lies on cuda:{}, which cannot be used: {}. Copy the array to the host", name,
                 gpu, chosen.passed_over.front());
    reader.device = std::move(chosen.device);
  }
  return reader;
}

GpuArray::GpuArray(const ArrayView& view, const std::vector<std::string>& names, std::vector<int> picked,
                   bool with_time, const std::string& name)
    : ViewArray(view, names, std::move(picked), with_time, name), reader_(reader_of(view.gpu, name)) {
  if (trajectories() == 1) trajectory_stride_ = 0;
  reader_.device->drain();
}

bool GpuArray::lies_on(const Device& device) const {
  return device.facts().id == reader_.device->facts().id;
}

void GpuArray::load(Device& device, Index column, Matrix<double> out, Index first,
                    const Index* picked) const {
  std::visit(
      [&]<class Real>(const Real* values) {
        device.process(ReadStrided<Real>{.out = out,
                                         .data = values + picked_[column] * column_stride_,
                                         .row_stride = frame_stride_,
                                         .trajectory_stride = trajectory_stride_,
                                         .first = first,
                                         .picked = picked});
      },
      data_);
}

template <class Use>
auto GpuArray::with_block(Index first, Index count, const Use& use) const {
  const std::scoped_lock lock(reader_.mutex);
  Device& device = *reader_.device;
  const Buffer<double> block(device, frames(), columns() * count);
  for (Index column = 0; column < columns(); ++column)
    load(device, column, block.view().column_range(column * count, count), first, nullptr);
  return use(device, dense(block.data(), 1, frames() * columns() * count));
}

std::vector<double> GpuArray::read(Index first, Index count) const {
  return with_block(first, count,
                    [](Device& device, Matrix<double> block) { return download(device, block); });
}

void GpuArray::require_finite(const std::string& name, const std::vector<std::string>& column_names) const {
  const auto is_finite = [](Device& device, Matrix<double> block) {
    return all_finite(moments_of(device, block)[0], block.columns);
  };
  const Index most = std::max<Index>(1, (Index{1} << 22) / (frames() * columns()));
  for (Index first = 0; first < trajectories(); first += most) {
    // Only to say where it is does the host read the array.
    if (!with_block(first, std::min(most, trajectories() - first), is_finite))
      ViewArray::require_finite(name, column_names);
  }
}

std::unique_ptr<Array> array_of_view(const ArrayView& view, const std::vector<std::string>& names,
                                     std::vector<int> picked, bool with_time, const std::string& name) {
  if (view.gpu >= 0) return std::make_unique<GpuArray>(view, names, std::move(picked), with_time, name);
  return std::make_unique<ViewArray>(view, names, std::move(picked), with_time, name);
}

}  // namespace neurvec::detail
