// Dosing records as a fit's data: their column DV has the measurements.
#pragma once

#include <neurvec/host/fit/dataset.hpp>

namespace neurvec::detail::fitting {

/// Whether `fit.data` has that column.
bool holds_records(const Field& data, const Path& folder);

/// If there are no observables, the system's outputs are those.
void read_dosed_data(const Field& data, const Path& folder, const System& system, Dataset& dataset);

}  // namespace neurvec::detail::fitting
