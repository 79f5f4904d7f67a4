// Passes between the public types and what they hold.
#pragma once

#include <utility>

#include <neurvec/host/api/context.hpp>
#include <neurvec/host/backend/communicator.hpp>
#include <neurvec/host/model/model.hpp>

namespace neurvec::detail {

struct Access {
  /// Checks it, and fills in its defaults.
  static Config resolve(const Configuration& configuration);
  static Configuration wrap(const Config& config);
  /// As a Configuration's own calls of those names, for JSON that is already parsed.
  static Configuration from_json(Json json);
  static void set(Configuration& configuration, const std::string& key, Json value);
  static Path file_of(const Configuration& configuration);
  /// Its JSON with its settings, unchecked; and the folder that its files are found from.
  static Json document_of(const Configuration& configuration);
  static Path folder_of(const Configuration& configuration);
  /// A file that the configuration names.
  static Path locate(const Configuration& configuration, const Path& name);

  static const TrainedModel& open(const Model& model) { return *model.model_; }
  static Model wrap(TrainedModel model) {
    return Model(std::make_shared<const TrainedModel>(std::move(model)));
  }
  static Path file_of(const Model& model) { return from_here(model.file_); }

  static const std::shared_ptr<const fitting::Problem>& open(const Objective& objective);
  static Path file_of(const Objective& objective) { return objective.file_; }

  static const Communicator& open(const Ranks& ranks) { return *ranks.communicator_; }
  static Runtime& open(const Context& context) { return *context.runtime_; }
};

}  // namespace neurvec::detail
