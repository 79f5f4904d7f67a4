// Records a program's routines on tapes, from which host/machine makes machine code.
#pragma once

#include <array>
#include <string>

#include <neurvec/host/compile/program.hpp>
#include <neurvec/host/machine/code.hpp>

namespace neurvec::detail {

/// A routine that stands alone finds each store through this position in its array of pointers.
constexpr int base_of(Store store) {
  return machine::base::first_free + static_cast<int>(store);
}
inline constexpr int store_bases = machine::base::first_free + store_count;

/// The address of each store's first element.
using Places = std::array<machine::Address, store_count>;

/// With every store at its own base.
Places own_places();

/// Adds a routine that stands alone, and keeps its loops.
void emit_routine(const Program& program, const Routine& routine, const machine::Target& target,
                  const std::string& prefix, machine::CodeWriter& writer);

/// Records a routine, with its loops written out, on the tape of the current Recording. Its results have the
/// bits of the one that stands alone.
void inline_routine(const Program& program, const Routine& routine, const machine::Target& target,
                    const Places& places);

}  // namespace neurvec::detail
