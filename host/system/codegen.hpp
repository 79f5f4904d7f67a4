// Writes the C++ that names or defines a system for the kernel templates.
#pragma once

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/system/system.hpp>

namespace neurvec::detail {

/// The code is made from the parsed graph alone: it holds no text of the user's, and no parameter's value.
SystemCode generate_code(const System& system);

}  // namespace neurvec::detail
