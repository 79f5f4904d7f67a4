#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/simulate/shared_npy.hpp>

namespace neurvec::detail {

SharedNpy::SharedNpy(const Path& path, const std::vector<Index>& shape, int item_bytes,
                     const Communicator& ranks)
    : data_offset_(std::ssize(npy_header(shape, item_bytes))), item_bytes_(item_bytes) {
  if (ranks.leads()) {
    output_ = std::make_unique<OutputFile>(path);
    output_->append(npy_header(shape, item_bytes));
  }
  const Path temporary = ranks.broadcast(ranks.leads() ? output_->temporary_path().string() : "");
  if (!ranks.leads()) joined_ = File::for_writing(temporary);
}

void SharedNpy::write(Index first_item, Index items, const void* values) const {
  (output_ ? output_->file() : joined_)
      .write(data_offset_ + first_item * item_bytes_, values, items * item_bytes_);
}

}  // namespace neurvec::detail
