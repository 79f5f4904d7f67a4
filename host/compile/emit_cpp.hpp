// Prints a system as C++ for the kernel templates, which a C++ compiler or NVRTC then compiles.
#pragma once

#include <neurvec/host/compile/code.hpp>
#include <neurvec/host/compile/program.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// These two set the text in a SystemCode. `system` is what the program was lowered from.
SystemCode emit_cpp(const Program& program, const System& system);
/// For a built-in system that needs no program, since it is not hybrid.
SystemCode name_builtin(const System& system);

}  // namespace neurvec::detail
