// What a model's file holds for a corrector of the whole run.
#pragma once

#include <neurvec/host/model/model.hpp>

namespace neurvec::detail {

/// Its metadata.
Json describe_run(const RunCorrector& corrector, const System& system);
void store_run(const RunCorrector& corrector, TensorFile& file);

/// Gives `system` its readout. Throws InputError if anything is missing or does not fit together.
RunCorrector load_run(const Field& section, const TensorFile& file, System& system);

}  // namespace neurvec::detail
