#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <map>

#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

constexpr std::string_view magic = "\x93NUMPY";
constexpr Index max_header_bytes = 1 << 16;
constexpr std::size_t mark_bytes = 128;

template <class Stored>
void decode_as(const char* bytes, std::vector<double>& values) {
  for (double& value : values) {
    Stored stored;
    std::memcpy(&stored, bytes, sizeof(Stored));
    value = static_cast<double>(stored);
    bytes += sizeof(Stored);
  }
}

/// What follows `key` and its colon in the header's Python dictionary; empty if the key is not there.
std::string_view value_of(std::string_view header, const std::string& key) {
  const std::size_t place = std::min(header.find("'" + key + "'"), header.find('"' + key + '"'));
  const std::size_t colon = header.find(':', place);
  return colon == std::string_view::npos ? "" : trimmed(header.substr(colon + 1));
}

std::string tuple_text(const std::vector<Index>& shape) {
  return fmt::format("({}{})", fmt::join(shape, ", "), shape.size() == 1 ? "," : "");
}

}  // namespace

bool is_npy(const Path& path) {
  if (!std::filesystem::is_regular_file(path)) return false;
  const File file = File::for_reading(path);
  std::string start(std::min<std::size_t>(file.size(), magic.size()), '\0');
  file.read(0, start.data(), std::ssize(start));
  return start == magic;
}

std::string npy_header(const std::vector<Index>& shape, int item_bytes, bool marked) {
  std::string text = fmt::format("{{'descr': '<f{}', 'fortran_order': False, 'shape': {}, }}", item_bytes,
                                 tuple_text(shape));
  text += std::string(63 - (10 + text.size()) % 64 + (marked ? mark_bytes : 0), ' ') + '\n';
  return std::string(magic) +
         std::string{1, 0, static_cast<char>(text.size() % 256), static_cast<char>(text.size() / 256)} + text;
}

bool has_npy_mark(std::string_view start_of_file) {
  return start_of_file.starts_with(magic) &&
         start_of_file.find(std::string(mark_bytes, ' ') + '\n') != std::string_view::npos;
}

NpyArray::NpyArray(const Path& path, Index columns) : file_(File::for_reading(path)) {
  if (!is_npy(path) || file_.size() < 12)
    fail_input("{} is not a .npy file, or is truncated. Write it with numpy.save (not savez)", shown(path));
  std::array<unsigned char, 12> start{};
  file_.read(0, start.data(), start.size());
  const int version = start[6];
  if (version < 1 || version > 3)
    fail_input("{} has .npy version {}; versions 1 to 3 are supported", shown(path), version);
  const Index header_offset = version == 1 ? 10 : 12;
  Index length = 0;
  for (Index byte = header_offset - 1; byte >= 8; --byte) length = length * 256 + start[byte];
  data_offset_ = header_offset + length;
  if (length > max_header_bytes || data_offset_ > file_.size())
    fail_input("{} has a truncated or damaged header. Save it again", shown(path));
  std::string header(length, '\0');
  file_.read(header_offset, header.data(), length);
  parse_header(header);

  if (shape_.empty() || shape_.size() > 3 || std::count(shape_.begin(), shape_.end(), 0) > 0) {
    fail_input("{} has shape {}. It needs one to three dimensions, none of them empty", shown(path),
               shape_text());
  }
  auto bytes = static_cast<double>(item_bytes_);
  for (const Index extent : shape_) bytes *= static_cast<double>(extent);
  const Index present = file_.size() - data_offset_;
  if (bytes != static_cast<double>(present)) {
    fail_input("{} is {}: shape {} needs {:.0f} bytes of data, and it has {}. Save or copy it again",
               shown(path),
               bytes > static_cast<double>(present) ? "truncated" : "longer than its header says",
               shape_text(), bytes, present);
  }
  std::vector<Index> full = shape_;
  if (full.size() == 1 && columns == 1) full.push_back(1);
  full.insert(full.begin(), 3 - full.size(), 1);
  set_shape(full[0], full[1], full[2]);
}

void NpyArray::parse_header(const std::string& header) {
  const std::string name = shown(file_.name());
  const std::string_view type = value_of(header, "descr");
  const std::string_view order = value_of(header, "fortran_order");
  const std::string_view shape = value_of(header, "shape");
  const auto damaged = [&] { fail_input("{} has a damaged header. Save it again with numpy.save", name); };
  fortran_order_ = order.starts_with("True");
  if (type.size() < 4 || (!fortran_order_ && !order.starts_with("False")) || !shape.starts_with('(') ||
      shape.find(')') == std::string_view::npos)
    damaged();

  const std::map<std::string_view, decltype(decode_)> decoders = {
      {"f4", decode_as<float>},        {"f8", decode_as<double>},        {"i1", decode_as<std::int8_t>},
      {"i2", decode_as<std::int16_t>}, {"i4", decode_as<std::int32_t>},  {"i8", decode_as<std::int64_t>},
      {"u1", decode_as<std::uint8_t>}, {"u2", decode_as<std::uint16_t>}, {"u4", decode_as<std::uint32_t>},
      {"u8", decode_as<std::uint64_t>}};
  const std::string_view code = type.substr(2, type.find(type[0], 2) - 2);
  const auto decoder = decoders.find(code);
  if (decoder == decoders.end() || std::string_view("<>|=").find(type[1]) == std::string_view::npos) {
    const std::string held = type[0] == '[' ? "a structured array" : "dtype " + in_quotes(code);
    fail_input("{} holds {}, not plain real numbers. Save array.astype(float) instead", name,
               code == "O" ? "an object array" : held);
  }
  decode_ = decoder->second;
  item_bytes_ = code[1] - '0';
  big_endian_ = type[1] == '>';

  for (const std::string& part : split(shape.substr(1, shape.find(')') - 1), ',')) {
    std::string_view digits = trimmed(part);
    if (digits.empty()) continue;
    if (digits.ends_with('L')) digits.remove_suffix(1);  // Python 2's long
    Index extent = -1;
    if (std::from_chars(digits.data(), digits.data() + digits.size(), extent).ptr !=
            digits.data() + digits.size() ||
        extent < 0)
      damaged();
    shape_.push_back(extent);
  }
}

std::string NpyArray::shape_text() const {
  return printable(tuple_text(shape_));
}

std::vector<double> NpyArray::read_run(Index first, Index count) const {
  std::vector<char> bytes(count * item_bytes_);
  file_.read(data_offset_ + first * item_bytes_, bytes.data(), std::ssize(bytes));
  for (auto item = bytes.begin(); big_endian_ && item != bytes.end(); item += item_bytes_)
    std::reverse(item, item + item_bytes_);
  std::vector<double> values(count);
  decode_(bytes.data(), values);
  return values;
}

std::vector<double> NpyArray::read(Index first, Index count) const {
  // The file's slowest index is the frame, or in Fortran order the column; the fastest is the other one.
  const Index slow_count = fortran_order_ ? columns() : frames();
  const Index fast_count = fortran_order_ ? frames() : columns();
  std::vector<double> block(frames() * columns() * count);
  for (Index slow = 0; slow < slow_count; ++slow) {
    const std::vector<double> run =
        read_run((slow * trajectories() + first) * fast_count, count * fast_count);
    for (Index fast = 0; fast < fast_count; ++fast) {
      double* const to =
          block.data() + (fortran_order_ ? fast * columns() + slow : slow * columns() + fast) * count;
      for (Index i = 0; i < count; ++i) to[i] = run[i * fast_count + fast];
    }
  }
  return block;
}

}  // namespace neurvec::detail
