#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>
#include <vector>

#include <neurvec/host/files/encoding.hpp>
#include <neurvec/host/files/json.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// The library's own builder would accept a duplicate key in silence, and searches an object for each new
/// key.
class JsonBuilder final : public nlohmann::json_sax<Json> {
 public:
  JsonBuilder(const std::string& text, const std::string& name, Json& document)
      : text_(text), name_(name), document_(document) {}

  bool null() override { return add(nullptr); }
  bool boolean(bool value) override { return add(value); }
  bool number_integer(number_integer_t value) override { return add(value); }
  bool number_unsigned(number_unsigned_t value) override { return add(value); }
  bool number_float(number_float_t value, const string_t& /*text*/) override { return add(value); }
  bool string(string_t& value) override { return add(std::move(value)); }
  bool binary(binary_t& value) override { return add(Json::binary(std::move(value))); }
  bool start_object(std::size_t /*size*/) override { return enter(Json::object()); }
  bool start_array(std::size_t /*size*/) override { return enter(Json::array()); }
  bool end_object() override { return leave(); }
  bool end_array() override { return leave(); }

  bool key(string_t& key) override {
    levels_.back().current = key;
    if (!levels_.back().keys.insert(key).second)
      fail_input("{}: duplicate key {}. Keep one of them", name_, in_quotes(place()));
    if (levels_.back().keys.size() > max_json_keys)
      fail_input("{}: an object has more than the limit of {} keys", name_, max_json_keys);
    return true;
  }

  bool parse_error(std::size_t position, const std::string& /*token*/,
                   const Json::exception& error) override {
    const std::string_view before = std::string_view(text_).substr(0, std::max<std::size_t>(position, 1) - 1);
    const std::string_view line = before.substr(before.rfind('\n') + 1);
    std::string_view reason = error.what();
    const std::size_t dash = reason.find(" - ");
    reason.remove_prefix(dash != std::string_view::npos ? dash + 3 : reason.find("] ") + 2);
    fail_input("{}, line {}, column {}: invalid JSON: {}", name_,
               1 + std::count(before.begin(), before.end(), '\n'),
               1 + std::count_if(line.begin(), line.end(), [](char byte) { return (byte & 0xc0) != 0x80; }),
               printable(reason));
  }

 private:
  struct Level {
    Json value;
    std::set<std::string> keys = {};
    std::string current = {};
  };

  bool add(Json value) {
    if (levels_.empty()) {
      document_ = std::move(value);
    } else if (Level& level = levels_.back(); level.value.is_object()) {
      level.value.get_ref<Json::object_t&>().emplace_back(level.current, std::move(value));
    } else {
      level.value.push_back(std::move(value));
    }
    return true;
  }

  bool enter(Json empty) {
    if (levels_.size() == max_json_depth)
      fail_input("{}: the JSON is nested deeper than the limit of {}", name_, max_json_depth);
    levels_.push_back({std::move(empty)});
    return true;
  }

  bool leave() {
    Json value = std::move(levels_.back().value);
    levels_.pop_back();
    return add(std::move(value));
  }

  std::string place() const {
    std::string path;
    for (const Level& level : levels_)
      path += (path.empty() || level.current.empty() ? "" : ".") + level.current;
    return path;
  }

  const std::string& text_;
  const std::string& name_;
  Json& document_;
  std::vector<Level> levels_;
};

/// Most of a report is plain words and counts, for which a serialiser would take ten times as long.
std::string quoted_text(const std::string& text) {
  const auto plain = [](char letter) {
    return letter >= ' ' && letter <= '~' && letter != '"' && letter != '\\';
  };
  if (std::all_of(text.begin(), text.end(), plain)) return '"' + text + '"';
  return Json(text).dump(-1, ' ', false, Json::error_handler_t::replace);
}

std::string compact(const Json& value) {
  if (value.is_string()) return quoted_text(value.get_ref<const std::string&>());
  if (value.is_number_unsigned()) return std::to_string(value.get<unsigned long long>());
  if (value.is_number_integer()) return std::to_string(value.get<long long>());
  if (value.is_boolean()) return value.get<bool>() ? "true" : "false";
  return value.dump(-1, ' ', false, Json::error_handler_t::replace);
}

void write(const Json& value, const std::string& indent, std::string& text) {
  if (!value.is_structured() || value.empty()) {
    text += compact(value);
    return;
  }
  const bool flat = value.is_array() && std::none_of(value.begin(), value.end(),
                                                     [](const Json& item) { return item.is_structured(); });
  const std::string line = flat ? "" : "\n" + indent + "  ";
  text += value.is_array() ? '[' : '{';
  for (auto item = value.begin(); item != value.end(); ++item) {
    if (item != value.begin()) text += flat ? ", " : ",";
    text += line + (value.is_object() ? quoted_text(item.key()) + ": " : "");
    write(*item, indent + "  ", text);
  }
  text += (flat ? "" : "\n" + indent) + (value.is_array() ? ']' : '}');
}

}  // namespace

Json parse_json(const std::string& text, const std::string& name) {
  Json document;
  JsonBuilder builder(text, name, document);
  Json::sax_parse(text, &builder, Json::input_format_t::json, true, true);
  return document;
}

Json read_json(const Path& path) {
  std::string text = decode_text(read_file(path, max_json_bytes), shown(path));
  if (text.find('\n') == std::string::npos) std::replace(text.begin(), text.end(), '\r', '\n');
  return parse_json(text, shown(path));
}

std::string json_text(const Json& value) {
  std::string text;
  write(value, "", text);
  return text + "\n";
}

}  // namespace neurvec::detail
