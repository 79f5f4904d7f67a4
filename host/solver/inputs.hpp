// Opens the user's initial states and parameters.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <neurvec/host/files/csv.hpp>
#include <neurvec/host/inputs.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {

/// `shares_file` allows the columns of the other kind, when one CSV holds both states and parameters. With
/// `partial`, named columns may be any of the states.
GivenInputs open_initial_states(const Input& input, const System& system, bool shares_file = false,
                                bool partial = false);

/// Whether initial states with no names have the shape of a saved frame, whose outputs follow the states and
/// differ from them.
bool may_be_outputs(const GivenInputs& given, const System& system, double start);

/// Named columns may be any of the parameters.
GivenInputs open_parameters(const Input& input, const System& system, bool shares_file = false);
void vary_given(const GivenInputs& parameters, System& system);

/// The arrays must last as long as the configuration is used.
void replace_rows(const std::map<std::string, TableInput>& tables, Config& config);

/// As it stands in a message: its file, or else `what`.
std::string name_of(const Input& input, const std::string& what);

/// Whether it is a file of text, and not an array in memory or in a file.
bool holds_csv(const Input& input);

/// For any other input, with a first axis of time if `with_time`. Every number is checked.
GivenInputs open_array(const Input& input, const ColumnRequest& request, bool with_time,
                       const std::string& what);

}  // namespace neurvec::detail
