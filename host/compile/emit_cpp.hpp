// Prints a system as C++ for the kernel templates, which NVRTC then compiles.
#pragma once

#include <neurvec/host/compile/code.hpp>
#include <neurvec/host/compile/program.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// These two set the text in a SystemCode.
SystemCode emit_cpp(const Program& program);
/// For a built-in system that is not hybrid, whose template in systems/ serves as it is.
SystemCode name_builtin(const System& system);

}  // namespace neurvec::detail
