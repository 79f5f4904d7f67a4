// Text files in the encodings that editors and spreadsheets save.
#pragma once

#include <string>

namespace neurvec::detail {

/// UTF-8 without a byte-order mark, from UTF-8, UTF-16, UTF-32 or Windows-1252. `name` is for messages.
std::string decode_text(std::string bytes, const std::string& name);

}  // namespace neurvec::detail
