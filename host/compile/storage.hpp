// The memory that a program takes in the kernels, measured on the kernels' own types.
#pragma once

#include <neurvec/host/compile/code.hpp>
#include <neurvec/host/compile/program.hpp>

namespace neurvec::detail {

/// The numbers that a trajectory keeps between two launches of a kernel that refills.
int record_words(const Program& program);

/// For the program of a reverse pass.
TapeWords tape_words(const Program& program);

/// A bound on the elements of the arrays that a program brings to a kernel, beside the scheme's own.
int array_words(const Program& program);

/// Those of them that an integrator in shared memory has there.
int resident_words(const Program& program);
/// Those that kernels/placement.hpp keeps in shared memory, beside the stepper's and the record's.
int carried_words(const Program& program);
/// The most that the blocks of one routine pass on.
int spill_words(const Program& program);

}  // namespace neurvec::detail
