// Register allocation for straight code, by Belady's rule: the value that gives way is the one whose next use
// is furthest.
#pragma once

#include <functional>
#include <vector>

#include <neurvec/host/machine/assembler.hpp>

namespace neurvec::detail::machine {

/// A tape with its registers allocated: what is left for the assembler to encode.
struct Allocation {
  struct Instruction {
    /// A load is one into `result` from the first operand, and a store one from `result` to there.
    const Entry* entry;
    int result;
    std::array<Operand, 3> operands;
  };

  std::vector<Instruction> instructions;
  /// Registers' worth of base::scratch.
  int spills = 0;
};

/// The code does what the tape does for each of that many frames. Their instructions alternate, so that a
/// core has independent work while one waits. `literal` finds room for those bits. The result points into
/// `tape`.
Allocation allocate(const Tape& tape, int frames, const Assembler& assembler, int register_bytes,
                    const std::function<Address(unsigned long long)>& literal);

}  // namespace neurvec::detail::machine
