#include <neurvec/host/fit/conditions.hpp>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include <neurvec/host/config/names.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

Changes changes_in(const Field& field) {
  Changes changes;
  for (const auto& [name, value] : field.members()) {
    if (value) changes.emplace_back(name, formula_in(value));
  }
  return changes;
}

class EventSharer {
 public:
  explicit EventSharer(Conditions& conditions) : conditions_(conditions) {}

  void add(const Field& events, Condition& condition) {
    std::map<std::string, int> uses;
    std::set<std::string> times;
    for (const Field& event : events.items()) {
      const Formula time = formula_in(event.allow({"at", "set"})["at"]);
      if (!times.insert(time.text).second)
        fail_input("{}: another event of this condition has that time. Join them", time.place);
      if (event["set"].members().empty())
        event["set"].fail_expecting(R"(new values, such as {"x": "x + 1"})");
      Json form = event["set"].json();
      for (Json& value : form) value = value.is_number() ? Json() : value;
      const std::string stem = stem_for(form, uses[form.dump()]++);
      condition.set.emplace_back(stem + "time", time);
      int place = 0;
      for (const auto& [target, value] : event["set"].members()) {
        if (form[target].is_null()) {
          condition.set.emplace_back(fmt::format("{}value_{}", stem, ++place), formula_in(value));
        } else {
          conditions_.assigned.push_back(formula_in(value));
        }
      }
    }
  }

 private:
  /// What the names of its parameters start with. `form` has null for each number.
  std::string stem_for(Json form, int earlier_uses) {
    const auto [entry, added] = stems_.try_emplace({form.dump(), earlier_uses},
                                                   fmt::format("_condition_event_{}_", stems_.size() + 1));
    const std::string& stem = entry->second;
    if (!added) return stem;
    conditions_.parameters[stem + "time"] = infinity;
    int place = 0;
    for (Json& value : form) {
      if (!value.is_null()) continue;
      value = fmt::format("{}value_{}", stem, ++place);
      conditions_.parameters[value.get<std::string>()] = 0;
    }
    conditions_.events.push_back(Json{{"at", stem + "time"}, {"set", form}}.dump());
    return stem;
  }

  Conditions& conditions_;
  std::map<std::pair<std::string, int>, std::string> stems_;
};

}  // namespace

Conditions read_conditions(const Field& section) {
  Conditions conditions{.all = {}};
  EventSharer sharer(conditions);
  for (const auto& [name, field] : section.members()) {
    field.allow({"set", "preequilibration", "start", "events"});
    Condition& condition =
        conditions.all.emplace_back(Condition{.name = name, .set = changes_in(field["set"])});
    if (const Field first = field["preequilibration"]; first && first.json() != false)
      condition.preequilibration = first.json() == true ? Changes{} : changes_in(first);
    if (field["start"]) condition.start = field["start"].number();
    if (field["events"]) sharer.add(field["events"], condition);
  }
  return conditions;
}

}  // namespace neurvec::detail::fitting
