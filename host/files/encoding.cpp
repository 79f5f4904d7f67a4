#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <optional>
#include <string_view>

#include <neurvec/host/files/encoding.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

using namespace std::string_view_literals;

std::optional<std::string> convert(std::string& bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return std::nullopt;
  std::string text;
  std::array<char, 1 << 14> block;
  char* from = bytes.data();
  bool valid = true;
  for (std::size_t left = bytes.size(); left > 0 && valid;) {
    char* to = block.data();
    std::size_t room = block.size();
    valid = iconv(converter, &from, &left, &to, &room) != static_cast<std::size_t>(-1) || errno == E2BIG;
    text.append(block.data(), to);
  }
  iconv_close(converter);
  return valid ? std::optional(std::move(text)) : std::nullopt;
}

/// By its mark or, without one, by the zero byte in its first character. Null for a one-byte encoding.
const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe") || (bytes.size() > 1 && bytes[0] != 0 && bytes[1] == 0))
    return "UTF-16LE";
  if (bytes.starts_with("\xfe\xff") || (bytes.size() > 1 && bytes[0] == 0 && bytes[1] != 0))
    return "UTF-16BE";
  return nullptr;
}

}  // namespace

std::string decode_text(std::string bytes, const std::string& name) {
  std::optional<std::string> text;
  if (const char* const encoding = wide_encoding(bytes)) {
    text = convert(bytes, encoding);
    if (!text)
      fail_input("{} starts as {} but is cut short or damaged. Save it again as UTF-8", name, encoding);
  } else if (std::all_of(bytes.begin(), bytes.end(), [](unsigned char byte) { return byte < 0x80; })) {
    text = std::move(bytes);
  } else {
    for (const char* const guess : {"UTF-8", "CP1252", "ISO-8859-1"}) {
      if (!text) text = convert(bytes, guess);
    }
  }
  if (!text || text->find('\0') != std::string::npos)
    fail_input("{} is not a text file. Save it as plain UTF-8 text", name);
  if (text->starts_with("\xef\xbb\xbf")) text->erase(0, 3);
  return std::move(*text);
}

}  // namespace neurvec::detail
