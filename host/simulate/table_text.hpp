// Writes a large CSV file, with all of a device's threads making its rows.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <neurvec/host/files/file.hpp>
#include <neurvec/host/solver/dynamics.hpp>

namespace neurvec::detail {

/// Throws InputError unless it ends in .npy or .csv. Returns roughly its bytes for so many numbers.
double table_bytes(const Path& path, double cells);

/// With a comma in front, and with just the digits that its precision has.
void append_number(std::string& text, double value, Precision precision = Precision::float64);

/// `rows_of(first, count)` gives whole lines. The file is still to be committed.
std::unique_ptr<OutputFile> write_table(const Path& path, std::vector<std::string> headings, Index rows,
                                        const Dynamics& dynamics,
                                        const std::function<std::string(Index, Index)>& rows_of);

}  // namespace neurvec::detail
