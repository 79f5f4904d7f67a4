// The state of an unfinished fit on disk. The samples are not stored: they are made again from the seed.
#pragma once

#include <string>

#include <neurvec/host/files/json.hpp>
#include <neurvec/nn/detail/fit.hpp>

namespace neurvec::detail {

inline constexpr int checkpoint_format_version = 1;

struct Checkpoint {
  /// The settings that shape the fit, as JSON.
  std::string settings;
  /// The samples' means and scales, which change if their data does.
  std::vector<double> statistics;
  FitState state;
};

std::string encode_checkpoint(const Checkpoint& checkpoint);
Checkpoint decode_checkpoint(const std::string& bytes, const std::string& name);

/// Each throws InputError, naming the difference, unless `stored` was written under the same conditions.
void require_same_settings(const Checkpoint& stored, const std::string& settings, const std::string& name);
void require_same_samples(const Checkpoint& stored, const Checkpoint& fresh, const std::string& name);

}  // namespace neurvec::detail
