// Gives a system the subjects of a table of dosing records. docs/records.md has their conventions.
#pragma once

#include <optional>

#include <neurvec/host/solver/record_table.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {

/// In all, and for one subject. A row is one or two, and so is each of its additional doses.
inline constexpr Index max_actions = 200000000;
inline constexpr Index max_subject_actions = 10000000;

/// Sets `system.records`, and adds the parameters that they need. No other parameter may be made to vary
/// after that. The run goes on to `end`, if that is later than a subject's last row. Returns each subject's
/// covariates at its first row, if there are any. Throws InputError with the row. The table's cells cannot
/// be read afterwards.
std::optional<GivenInputs> add_subjects(RecordTable& table, double end, System& system);

}  // namespace neurvec::detail
