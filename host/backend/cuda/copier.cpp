#include <algorithm>
#include <vector>

#include <neurvec/host/backend/cuda/copier.hpp>

namespace neurvec::detail {
namespace {

Transfer part_of(Transfer whole, std::size_t row, std::size_t rows, std::size_t offset, std::size_t bytes) {
  whole.to = static_cast<char*>(whole.to) + row * whole.to_pitch + offset;
  whole.from = static_cast<const char*>(whole.from) + row * whole.from_pitch + offset;
  whole.rows = std::min(rows, whole.rows - row);
  whole.bytes = std::min(bytes, whole.bytes - offset);
  return whole;
}

/// Each fits a buffer: some whole rows, or a part of one.
std::vector<Transfer> pieces_of(const Transfer& whole) {
  const std::size_t rows = std::max<std::size_t>(1, Copier::buffer_bytes / whole.bytes);
  std::vector<Transfer> pieces;
  for (std::size_t row = 0; row < whole.rows; row += rows) {
    for (std::size_t offset = 0; offset < whole.bytes; offset += Copier::buffer_bytes)
      pieces.push_back(part_of(whole, row, rows, offset, Copier::buffer_bytes));
  }
  return pieces;
}

/// A piece's two halves: as far as a buffer, in which its rows are dense, and on from there.
Transfer into(Transfer piece, void* buffer) {
  piece.to = buffer;
  piece.to_pitch = piece.bytes;
  return piece;
}

Transfer out_of(Transfer piece, const void* buffer) {
  piece.from = buffer;
  piece.from_pitch = piece.bytes;
  return piece;
}

}  // namespace

Copier::Copier(cudaStream_t stream) : stream_(stream) {
  for (Pinned& buffer : buffers_) {
    void* memory = nullptr;
    check(cudaMallocHost(&memory, buffer_bytes), "pin host memory");
    buffer.memory.reset(memory);
    cudaEvent_t event = nullptr;
    check(cudaEventCreateWithFlags(&event, cudaEventDisableTiming), "create an event");
    buffer.copied.reset(event);
  }
}

void Copier::copy(const Transfer& transfer) {
  if (transfer.rows == 0 || transfer.bytes == 0) return;
  if (transfer.direction == Transfer::Direction::within_device) return queue(transfer);
  transfer.direction == Transfer::Direction::to_device ? upload(transfer) : download(transfer);
}

void Copier::queue(const Transfer& transfer) const {
  const auto& [direction, to, to_pitch, from, from_pitch, bytes, rows] = transfer;
  const std::array kinds = {cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost, cudaMemcpyDeviceToDevice};
  const cudaMemcpyKind kind = kinds[static_cast<int>(direction)];
  constexpr std::size_t max_pitch = 0x7fffffff;
  if (rows > 1 && std::max(to_pitch, from_pitch) <= max_pitch)
    return check(cudaMemcpy2DAsync(to, to_pitch, from, from_pitch, bytes, rows, kind, stream_),
                 "copy memory");
  for (std::size_t row = 0; row < rows; ++row) {
    const Transfer one = part_of(transfer, row, 1, 0, bytes);
    check(cudaMemcpyAsync(one.to, one.from, bytes, kind, stream_), "copy memory");
  }
}

void Copier::queue_through(const Pinned& buffer, const Transfer& transfer) const {
  queue(transfer);
  check(cudaEventRecord(buffer.copied.get(), stream_), "record an event");
}

void Copier::upload(const Transfer& transfer) {
  const std::vector<Transfer> pieces = pieces_of(transfer);
  for (std::size_t i = 0; i < pieces.size(); ++i) {
    const Pinned& buffer = buffers_[i % 2];
    check(cudaEventSynchronize(buffer.copied.get()), "finish its work");
    into(pieces[i], buffer.memory.get()).copy_on_host();
    queue_through(buffer, out_of(pieces[i], buffer.memory.get()));
  }
  // Another stream may use it at once, as it does a system's tables.
  check(cudaStreamSynchronize(stream_), "finish its work");
}

void Copier::download(const Transfer& transfer) {
  const std::vector<Transfer> pieces = pieces_of(transfer);
  const auto fetch = [&](std::size_t i) {
    if (i < pieces.size()) queue_through(buffers_[i % 2], into(pieces[i], buffers_[i % 2].memory.get()));
  };
  fetch(0);
  for (std::size_t i = 0; i < pieces.size(); ++i) {
    fetch(i + 1);
    check(cudaEventSynchronize(buffers_[i % 2].copied.get()), "finish its work");
    out_of(pieces[i], buffers_[i % 2].memory.get()).copy_on_host();
  }
}

}  // namespace neurvec::detail
