// Whether a corrector for the whole run was trained for the run that a configuration describes.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/model/model.hpp>

namespace neurvec::detail {

/// What differs beyond the equations and the parameters, as phrases for a message: events, tables, outputs,
/// summaries, times, and unless `states_given`, the initial states that did not vary in training.
std::vector<std::string> run_differences(const System& trained, const RunCorrector& corrector,
                                         const Config& config, bool states_given);

}  // namespace neurvec::detail
