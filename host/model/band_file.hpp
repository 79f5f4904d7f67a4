// What a model's file holds for a banded skip.
#pragma once

#include <neurvec/host/files/safetensors.hpp>
#include <neurvec/host/problem/system.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {

void store_band(const Band& band, TensorFile& file);
/// Throws InputError unless it has a row for each state, which reads only the system's inputs.
Band load_band(const TensorFile& file, const System& system);

}  // namespace neurvec::detail
