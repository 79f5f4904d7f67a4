#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <nlohmann/json.hpp>

#include <neurvec/host/files/json.hpp>
#include <neurvec/host/files/safetensors.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

constexpr Index prefix_bytes = sizeof(std::uint64_t);

struct Entry {
  std::string key;
  std::vector<Index> shape;
  Index item_bytes;
  Index begin;
  Index end;
};

[[noreturn]] void fail_damaged(const std::string& name, const std::string& problem) {
  fail_input("{} is truncated, damaged or not a safetensors file: {}. Copy it again, or train again", name,
             problem);
}

Entry parse_entry(const std::string& key, const Json& value, const std::string& name) {
  const auto counts = [&](const char* field) {
    const auto is_count = [](const Json& item) {
      return item.is_number_unsigned() && item.get<std::uint64_t>() <= max_tensor_file_bytes;
    };
    if (!value.contains(field) || !value[field].is_array() ||
        !std::all_of(value[field].begin(), value[field].end(), is_count)) {
      fail_damaged(name, fmt::format("tensor {} has no valid {}", in_quotes(key), field));
    }
    return value[field].get<std::vector<Index>>();
  };
  const std::vector<Index> shape = counts("shape");
  const std::vector<Index> offsets = counts("data_offsets");
  const Json type = value.contains("dtype") ? value["dtype"] : Json();
  if (type != "F32" && type != "F64")
    fail_input("{}: tensor {} has dtype {}. Store it as F64 or F32", name, in_quotes(key),
               printable(type.dump()));
  const Index item_bytes = type == "F32" ? 4 : 8;
  auto bytes = static_cast<double>(item_bytes);
  for (const Index extent : shape) bytes *= static_cast<double>(extent);
  if (offsets.size() != 2 || static_cast<double>(offsets[1] - offsets[0]) != bytes)
    fail_damaged(name, fmt::format("the offsets of tensor {} do not fit its shape", in_quotes(key)));
  return {.key = key, .shape = shape, .item_bytes = item_bytes, .begin = offsets[0], .end = offsets[1]};
}

template <class Stored>
std::vector<double> load(const char* bytes, Index count) {
  std::vector<Stored> stored(count);
  if (count > 0) std::memcpy(stored.data(), bytes, stored.size() * sizeof(Stored));
  return {stored.begin(), stored.end()};
}

}  // namespace

const std::string& TensorFile::text(const std::string& key) const {
  const auto found = metadata.find(key);
  if (found == metadata.end())
    fail_input(
        "{} has no metadata {}. Use a file that neurvec wrote, and keep its metadata when you save it again",
        name, in_quotes(key));
  return found->second;
}

const Tensor& TensorFile::tensor(const std::string& key, const std::vector<Index>& shape) const {
  const auto found = tensors.find(key);
  if (found == tensors.end()) fail_damaged(name, "it has no tensor " + key);
  const std::vector<Index>& stored = found->second.shape;
  if (!std::equal(shape.begin(), shape.end(), stored.begin(), stored.end(),
                  [](Index wanted, Index extent) { return wanted < 0 || wanted == extent; })) {
    fail_damaged(name, printable(fmt::format("tensor {} has shape ({}), not ({})", key,
                                             fmt::join(stored, ", "), fmt::join(shape, ", "))));
  }
  return found->second;
}

int TensorFile::require_format(const std::string& format, int newest) const {
  if (text("format") != format)
    fail_input("{} is a {} file, not a {} file", name, in_quotes(text("format")), format);
  const std::string& digits = text("format_version");
  int version = 0;
  if (std::from_chars(digits.data(), digits.data() + digits.size(), version).ptr !=
          digits.data() + digits.size() ||
      version < 1 || version > newest) {
    fail_input("{} has format version {}, but neurvec {} reads versions up to {}. Upgrade neurvec", name,
               printable(digits), NEURVEC_VERSION, newest);
  }
  return version;
}

std::string encode_tensors(const TensorFile& file) {
  Json header = {{"__metadata__", file.metadata}};
  std::string data;
  for (const auto& [key, tensor] : file.tensors) {
    const std::size_t begin = data.size();
    data.append(reinterpret_cast<const char*>(tensor.values.data()), tensor.values.size() * sizeof(double));
    header[key] = {{"dtype", "F64"}, {"shape", tensor.shape}, {"data_offsets", {begin, data.size()}}};
  }
  std::string text = header.dump();
  text.resize((text.size() + 7) / 8 * 8, ' ');
  const std::uint64_t length = text.size();
  return std::string(reinterpret_cast<const char*>(&length), prefix_bytes) + text + data;
}

TensorFile decode_tensors(const std::string& bytes, const std::string& name) {
  std::uint64_t length = 0;
  if (std::ssize(bytes) > prefix_bytes) std::memcpy(&length, bytes.data(), prefix_bytes);
  if (length == 0 || length > max_json_bytes || length > bytes.size() - prefix_bytes)
    fail_damaged(name, "its header does not fit in it");
  const Json header = parse_json(bytes.substr(prefix_bytes, length), name + "'s header");
  if (!header.is_object()) fail_damaged(name, "its header is not an object");

  TensorFile file{.name = name, .metadata = {}, .tensors = {}};
  std::vector<Entry> entries;
  for (const auto& [key, value] : header.items()) {
    if (key != "__metadata__") {
      entries.push_back(parse_entry(key, value, name));
      continue;
    }
    for (const auto& item : value.items()) {
      if (!value.is_object() || !item.value().is_string()) fail_damaged(name, "its metadata is not text");
      file.metadata[item.key()] = item.value().get<std::string>();
    }
  }
  std::sort(entries.begin(), entries.end(), [](const Entry& a, const Entry& b) {
    return std::pair(a.begin, a.end) < std::pair(b.begin, b.end);
  });
  const std::string_view data = std::string_view(bytes).substr(prefix_bytes + length);
  Index covered = 0;
  for (const Entry& entry : entries) {
    if (std::exchange(covered, entry.end) != entry.begin)
      fail_damaged(name, "its tensors overlap or leave a gap at " + in_quotes(entry.key));
  }
  if (covered != std::ssize(data))
    fail_damaged(name, fmt::format("its tensors need {} bytes, and it has {}", covered, data.size()));

  for (const Entry& entry : entries) {
    const Index count = (entry.end - entry.begin) / entry.item_bytes;
    std::vector<double> values =
        (entry.item_bytes == 4 ? load<float> : load<double>)(data.data() + entry.begin, count);
    if (!std::all_of(values.begin(), values.end(), [](double value) { return std::isfinite(value); })) {
      fail_input("{}: tensor {} holds a number that is not finite. Train again", name, in_quotes(entry.key));
    }
    file.tensors[entry.key] = {entry.shape, std::move(values)};
  }
  return file;
}

}  // namespace neurvec::detail
