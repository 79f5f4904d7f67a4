#include <cstdint>
#include <utility>

#include <neurvec/host/machine/traced.hpp>

namespace neurvec::detail::machine {
namespace {

thread_local Recording* current_recording = nullptr;

}  // namespace

Recording::Recording(Tape& tape, std::span<const std::byte> frame)
    : tape_(tape), frame_(frame), outer_(std::exchange(current_recording, this)) {}

Recording::~Recording() {
  current_recording = outer_;
}

Tape& Recording::tape() {
  return current_recording->tape_;
}

int Recording::offset_of(const void* place) const {
  const std::uintptr_t offset =
      reinterpret_cast<std::uintptr_t>(place) - reinterpret_cast<std::uintptr_t>(frame_.data());
  return offset < frame_.size() ? static_cast<int>(offset) : -1;
}

Address Recording::address_of(const void* place) {
  return {.base = base::frame, .offset = current_recording->offset_of(place)};
}

Value Recording::read(const Value& held, bool uniform) {
  const Recording& recording = *current_recording;
  const int offset = recording.offset_of(&held);
  return offset < 0 ? held
                    : recording.tape_.load({.base = base::frame, .offset = offset, .uniform = uniform});
}

void Recording::write(Value& held, Value value) {
  const Recording& recording = *current_recording;
  const int offset = recording.offset_of(&held);
  if (offset < 0) {
    held = value;
  } else {
    recording.tape_.store({.base = base::frame, .offset = offset}, value);
  }
}

void Recording::forget(const Value& held) {
  tape().forget(address_of(&held));
}

}  // namespace neurvec::detail::machine
