// Looks for the cheapest corrector of a whole run that meets a study's tolerance, and confirms it.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/accuracy/plain_search.hpp>
#include <neurvec/host/accuracy/study.hpp>
#include <neurvec/host/model/model.hpp>
#include <neurvec/host/surrogate/piece_tree.hpp>

namespace neurvec::detail {

struct RunSearchSettings {
  /// Of the configuration's `corrector` and `train` sections, those that count.
  CorrectorSettings corrector;
  TrainSettings train;
  /// Whether it must give the frames, or only the summaries.
  bool frames = true;
  /// Whether to stop at the tolerance, or to go on for as long as the fit gains.
  bool thrifty = true;
  Effort effort;
  Index confirmations = 4096;
};

struct RunFound {
  /// Its corrector may have no piece that fits.
  TrainedModel model;
  /// The share of the plain solver's time that it should save.
  double saving = 0;
  /// Of the whole range as one piece, with no base.
  PieceFit whole;
  Index samples = 0;
};

/// Why a corrector cannot be tried at all, or empty.
std::string run_obstacle(const Study& study, const Examples& examples);

/// `plain` takes the trajectories that the corrector does not.
RunFound search_run(Study& study, Examples& examples, const PlainChoice& plain,
                    const RunSearchSettings& settings);

}  // namespace neurvec::detail
