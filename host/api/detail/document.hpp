// What a Configuration holds: its JSON, parsed once, and the settings that change it.
#pragma once

#include <memory>
#include <mutex>
#include <nlohmann/json.hpp>
#include <unordered_set>
#include <vector>

#include <neurvec/host/config/config.hpp>

namespace neurvec::detail {

/// The copies of a Configuration share one. Reading it takes longer than a small run, so that is done once
/// for all copies that differ only in the constants that they set last.
class Document {
 public:
  /// `file` and `folder` are absolute, since the current folder may change. Each is empty if there is none.
  explicit Document(Json json, Path file = {}, Path folder = {})
      : json_(std::move(json)), file_(std::move(file)), folder_(std::move(folder)) {}

  const Json& json() const { return json_; }
  const Path& file() const { return file_; }
  const Path& folder() const { return folder_; }
  Config read(const std::vector<Setting>& settings);

 private:
  bool replaces_number(const Setting& setting);
  std::shared_ptr<const Config> read_once(const std::vector<Setting>& settings);

  Json json_;
  Path file_;
  Path folder_;
  /// The keys of the initial states and parameters that are numbers. A matrix of weights makes thousands.
  std::once_flag indexed_;
  std::unordered_set<std::string> numbers_;
  /// The last reading, and its settings.
  std::mutex mutex_;
  std::shared_ptr<const Config> config_;
  std::vector<Setting> settings_;
};

}  // namespace neurvec::detail
