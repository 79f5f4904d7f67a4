// What the copies of a Configuration remember of reading it.
#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/config/config.hpp>

namespace neurvec::detail {

class Resolution {
 public:
  /// What `parse_config` gives, for the same text and folder each time. It is empty if the last settings are
  /// numbers that do more than replace a constant.
  std::optional<Config> with_numbers(const std::string& text, std::vector<std::string> settings,
                                     const Path& folder);

 private:
  std::shared_ptr<const Config> read(const std::string& text, const std::vector<std::string>& settings,
                                     const Path& folder);

  std::mutex mutex_;
  std::vector<std::string> settings_;
  std::shared_ptr<const Config> config_;
};

}  // namespace neurvec::detail
