#include <fmt/core.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <numeric>
#include <utility>

#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::size_t edit_distance(const std::string& a, const std::string& b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 0; j < b.size(); ++j) {
      const std::size_t best = std::min({row[j] + 1, row[j + 1] + 1, diagonal + (letter == b[j] ? 0 : 1)});
      diagonal = std::exchange(row[j + 1], best);
    }
  }
  return row.back();
}

}  // namespace

std::string environment(const std::string& name) {
  const char* const value = std::getenv(name.c_str());
  return value != nullptr ? value : "";
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower)
    letter = letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
  return lower;
}

std::vector<std::string> split(std::string_view text, char separator) {
  std::vector<std::string> parts;
  for (std::size_t start = 0; start <= text.size();) {
    const std::size_t end = std::min(text.find(separator, start), text.size());
    parts.emplace_back(text.substr(start, end - start));
    start = end + 1;
  }
  return parts;
}

std::string printable(std::string_view text, std::size_t limit) {
  std::string shown;
  for (const char letter : text) {
    const auto byte = static_cast<unsigned char>(letter);
    const bool continues_character = (byte & 0xc0) == 0x80;
    if (shown.size() >= limit + (continues_character ? 3 : 0)) return shown + "...";
    shown += byte < 0x20 || byte == 0x7f ? fmt::format("\\x{:02x}", byte) : std::string(1, letter);
  }
  return shown;
}

std::string in_quotes(std::string_view text) {
  return '"' + printable(text) + '"';
}

std::string listed(const std::vector<std::string>& names, std::size_t most) {
  std::string list;
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (names.size() > most && i == most - 2) list += ", ...";
    if (i < most - 2 || names.size() <= most || i + 1 == names.size())
      list += (i > 0 ? ", " : "") + printable(names[i]);
  }
  return list.empty() ? "none" : list;
}

std::optional<int> find_name(const std::vector<std::string>& names, std::string_view name) {
  if (const auto exact = std::find(names.begin(), names.end(), name); exact != names.end())
    return static_cast<int>(exact - names.begin());
  const std::string lower = lower_case(name);
  const auto alike = [&](const std::string& other) {
    return other.size() == lower.size() && lower_case(other) == lower;
  };
  if (std::count_if(names.begin(), names.end(), alike) != 1) return std::nullopt;
  return static_cast<int>(std::find_if(names.begin(), names.end(), alike) - names.begin());
}

bool alphabetically(const std::string& a, const std::string& b) {
  return std::pair(lower_case(a), a) < std::pair(lower_case(b), b);
}

bool nearly_same(std::string_view a, std::string_view b) {
  const std::string first = lower_case(a.substr(0, 100));
  const std::string second = lower_case(b.substr(0, 100));
  const std::size_t distance = edit_distance(first, second);
  const std::size_t longer = std::max(first.size(), second.size());
  const bool shuffled = std::is_permutation(first.begin(), first.end(), second.begin(), second.end());
  return shuffled ? distance <= 2 : distance < longer && distance <= (longer >= 6 ? 2 : 1);
}

std::string suggestion(const std::vector<std::string>& names, std::string_view name) {
  const std::string lower = lower_case(name.substr(0, 100));
  const std::string* nearest = nullptr;
  std::size_t least = std::min(lower.size(), lower.size() / 3 + 2);
  for (const std::string& other : names) {
    const std::size_t distance = edit_distance(lower, lower_case(other.substr(0, 100)));
    if (distance < least) {
      least = distance;
      nearest = &other;
    }
  }
  // Enough for all the keys of any section of a configuration.
  constexpr std::size_t most = 24;
  return nearest != nullptr ? "Did you mean " + in_quotes(*nearest) + "?"
                            : "Known here: " + listed(names, most);
}

std::string decimal(double value) {
  return fmt::format("{:.14g}", value);
}

std::string duration_text(double seconds) {
  if (seconds < 0.9995e-3) return fmt::format("{:.3g} us", seconds * 1e6);
  if (seconds < 0.9995) return fmt::format("{:.3g} ms", seconds * 1e3);
  if (seconds < 120) return fmt::format("{:.3g} s", seconds);
  return seconds < 7200 ? fmt::format("{:.3g} min", seconds / 60) : fmt::format("{:.1f} h", seconds / 3600);
}

std::string digest(std::string_view bytes) {
  // 128-bit FNV-1a.
  __extension__ using Wide = unsigned __int128;
  Wide hash = (Wide{0x6c62272e07bb0142ULL} << 64) | 0x62b821756295c58dULL;
  for (const char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * ((Wide{1} << 88) | 0x13b);
  return fmt::format("{:016x}{:016x}", static_cast<std::uint64_t>(hash >> 64),
                     static_cast<std::uint64_t>(hash));
}

}  // namespace neurvec::detail
