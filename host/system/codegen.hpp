// Writes the C++ that names or defines a system for the kernel templates.
#pragma once

#include <neurvec/host/system/code.hpp>
#include <neurvec/host/system/system.hpp>

namespace neurvec::detail {

SystemCode generate_code(const System& system);

/// The same with what a stiff scheme needs. Throws InputError if the system is too large for one.
SystemCode generate_stiff_code(const System& system);

}  // namespace neurvec::detail
