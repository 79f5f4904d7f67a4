#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/files/safetensors.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/train/checkpoint.hpp>

namespace neurvec::detail {
namespace {

constexpr const char* checkpoint_format = "neurvec-checkpoint";

Tensor flat(const std::vector<double>& values) {
  return {{std::ssize(values)}, values};
}

}  // namespace

std::string encode_checkpoint(const Checkpoint& checkpoint) {
  const FitState& state = checkpoint.state;
  TensorFile file;
  file.metadata = {{"format", checkpoint_format},
                   {"format_version", std::to_string(checkpoint_format_version)},
                   {"settings", checkpoint.settings},
                   {"step", std::to_string(state.step)}};
  file.tensors = {{"statistics", flat(checkpoint.statistics)},
                  {"parameters", flat(state.parameters)},
                  {"memory", flat(state.memory)},
                  {"best", flat(state.best)}};
  Tensor& history = file.tensors["history"] = {{std::ssize(state.history), 2}, {}};
  for (const Losses& losses : state.history)
    history.values.insert(history.values.end(), {losses.training, losses.validation});
  return encode_tensors(file);
}

Checkpoint decode_checkpoint(const std::string& bytes, const std::string& name) {
  const TensorFile file = decode_tensors(bytes, name);
  file.require_format(checkpoint_format, checkpoint_format_version);
  Checkpoint checkpoint{
      .settings = file.text("settings"), .statistics = file.tensor("statistics", {-1}).values, .state = {}};
  FitState& state = checkpoint.state;
  const Json step = parse_json(file.text("step"), name);
  state.step = Field(&step, name + "'s step").count(0, Index{1} << 53);
  state.parameters = file.tensor("parameters", {-1}).values;
  state.memory = file.tensor("memory", {-1}).values;
  const std::vector<double>& history = file.tensor("history", {-1, 2}).values;
  state.best = file.tensor("best", {history.empty() ? 0 : std::ssize(state.parameters)}).values;
  for (std::size_t i = 0; i < history.size(); i += 2) {
    state.history.push_back({history[i], history[i + 1]});
    state.best_loss = std::min(state.best_loss, history[i + 1]);
  }
  return checkpoint;
}

void require_same_settings(const Checkpoint& stored, const std::string& settings, const std::string& name) {
  std::vector<std::string> changed;
  for (const Json& change : Json::diff(parse_json(stored.settings, name), Json::parse(settings))) {
    std::string key = change["path"].get<std::string>().substr(change["path"] == "" ? 0 : 1);
    std::replace(key.begin(), key.end(), '/', '.');
    // A key that a later release added does not make an older checkpoint stale.
    if (change["op"] != "add" || key.starts_with("system") || key.starts_with("corrector"))
      changed.push_back(key);
  }
  if (!changed.empty())
    fail_input("{} was written with other settings: {}. Restore them, or train without --resume", name,
               listed(changed));
}

void require_same_samples(const Checkpoint& stored, const Checkpoint& fresh, const std::string& name) {
  // Another processor rounds differently.
  const auto close = [](double a, double b) { return std::abs(a - b) <= 1e-3 * std::abs(b) + 1e-9; };
  if (stored.state.parameters.size() != fresh.state.parameters.size() ||
      !std::equal(stored.statistics.begin(), stored.statistics.end(), fresh.statistics.begin(),
                  fresh.statistics.end(), close)) {
    fail_input("{} was written for other training data. Restore the data, or train without --resume", name);
  }
}

}  // namespace neurvec::detail
