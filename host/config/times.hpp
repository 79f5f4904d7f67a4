// Reads the list of times that a run saves.
#pragma once

#include <vector>

#include <neurvec/host/config/field.hpp>

namespace neurvec::detail {

inline constexpr Index max_frames = 10000000;

/// From a list, or from {"logspace": [first, last, count]}. Throws InputError unless they lead steadily away
/// from `start`, which may be the first of them.
std::vector<double> read_times(const Field& field, double start);

}  // namespace neurvec::detail
