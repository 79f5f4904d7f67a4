#include <algorithm>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/setting.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::string not_a_setting(const std::string& text) {
  return fmt::format("--set {} is not of the form key.path=value, as in --set solver.step=0.05",
                     in_quotes(text));
}

}  // namespace

Setting::Setting(const std::string& text) : key(trimmed(std::string_view(text).substr(0, text.find('=')))) {
  try {
    if (text.find('=') == std::string::npos) throw InputError(not_a_setting(text));
    const std::string given(trimmed(std::string_view(text).substr(text.find('=') + 1)));
    const bool is_json = given.find_first_of("[{\"") == 0 || Json::accept(given);
    value = std::make_shared<const Json>(
        parse_json(is_json ? given : Json(given).dump(-1, ' ', false, Json::error_handler_t::replace),
                   "--set " + printable(key)));
  } catch (const InputError& error) {
    mistake = error.what();
  }
}

Setting::Setting(const std::string& path, Json json)
    : key(trimmed(path)), value(std::make_shared<const Json>(std::move(json))) {}

void Setting::apply_to(Json& document) const {
  if (!value) throw InputError(mistake);
  const std::vector<std::string> keys = split(key, '.');
  if (keys.size() > 8 || std::ranges::count(keys, "") > 0)
    throw InputError(not_a_setting(key + "=" + value->dump()));
  Json* place = &document;
  bool own_names = false;  // the user's names differ by letter case
  for (std::string name : keys) {
    if (!place->is_object()) *place = Json::object();
    for (const auto& item : place->items()) {
      if (!own_names && lower_case(item.key()) == lower_case(name)) name = item.key();
    }
    own_names =
        find_name({"initial", "parameters", "definitions", "equations", "atol", "tables", "outputs",
                   "summaries", "estimate", "observables", "conditions", "data", "set", "preequilibration"},
                  name)
            .has_value();
    place = &(*place)[name];
  }
  *place = *value;
}

bool Setting::operator==(const Setting& other) const {
  // In binary, since 0 and -0 compare equal.
  return key == other.key && value && other.value && Json::to_cbor(*value) == Json::to_cbor(*other.value);
}

}  // namespace neurvec::detail
