#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/simulate/shared_npy.hpp>

namespace neurvec::detail {

SharedNpy::SharedNpy(const Path& path, const std::vector<Index>& shape, int item_bytes,
                     const Communicator& ranks, bool marked)
    : item_bytes_(item_bytes) {
  const std::string header = npy_header(shape, item_bytes, marked);
  data_offset_ = std::ssize(header);
  using Writers = OutputFile::Writers;
  if (ranks.leads())
    output_ = std::make_unique<OutputFile>(path, ranks.size() > 1 ? Writers::several : Writers::one);
  shared_ =
      ranks.share(ranks.broadcast(ranks.leads() ? output_->temporary_path().string() : ""), shown(path));
  if (ranks.leads()) write_bytes(0, header.data(), data_offset_);
}

void SharedNpy::write(Index first_item, Index items, const void* values) const {
  write_bytes(data_offset_ + first_item * item_bytes_, values, items * item_bytes_);
}

void SharedNpy::write_bytes(Index offset, const void* from, Index bytes) const {
  shared_ ? shared_->write(offset, from, bytes) : output_->file().write(offset, from, bytes);
}

}  // namespace neurvec::detail
