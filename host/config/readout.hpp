// `simulate.outputs` and `simulate.summaries`.
#pragma once

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

inline constexpr int max_outputs = 10000;
inline constexpr int max_summaries = 1000;

/// Their nodes are added to the system's graph. The summaries come in alphabetical order.
Readout read_readout(const Field& simulate, System& system, bool backward = false);
/// Adds their keys to the `simulate` section.
void add_readout(const Readout& readout, Json& simulate);

}  // namespace neurvec::detail
