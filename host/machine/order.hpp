// The order in which a tape's entries become instructions.
#pragma once

#include <vector>

#include <neurvec/host/machine/tape.hpp>

namespace neurvec::detail::machine {

/// The live entries, each after its operands. They keep the order in which they were recorded, but for one
/// change. A value that would wait long for its first use is computed only then, if what it is made of has to
/// be kept until then anyway. That saves its store and its load, as for the point of a large system's stage.
std::vector<Value> order_of(const Tape& tape);

}  // namespace neurvec::detail::machine
