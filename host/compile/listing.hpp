// A program as text, for a developer to read.
#pragma once

#include <string>

#include <neurvec/host/compile/program.hpp>

namespace neurvec::detail {

/// It has all that an emitter reads, so programs with one listing can share their machine code.
std::string listing_of(const Program& program);

}  // namespace neurvec::detail
