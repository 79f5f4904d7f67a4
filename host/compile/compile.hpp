// The model compiler: lowers a system to a program, and readies that for an emitter.
#pragma once

#include <neurvec/host/compile/code.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// With `stiff` it has what a stiff scheme needs, and throws InputError if the system is too large for one.
/// With `reverse`, it is the code of a reverse pass.
SystemCode compile(const System& system, Emitter emitter, bool stiff = false, bool reverse = false);

/// From now on, the system and its copies keep what they are compiled to. They may differ in the values of
/// their constant parameters, in which ones vary, in whether they have their readout, and in whether they
/// stop at bends.
void keep_compiled_code(System& system);

}  // namespace neurvec::detail
