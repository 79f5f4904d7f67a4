#include <neurvec/host/simulate/table_text.hpp>

#include <fmt/compile.h>
#include <fmt/ranges.h>

#include <array>
#include <cmath>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {

double table_bytes(const Path& path, double cells) {
  if (extension_of(path) != ".npy" && extension_of(path) != ".csv")
    fail_input("cannot tell the format of {} from its name. End it in .npy or .csv", shown(path));
  return cells * (extension_of(path) == ".npy" ? 8 : 32) + 128;
}

void append_number(std::string& text, double value, Precision precision) {
  std::array<char, 40> cell{};
  if (std::isnan(value)) value = std::abs(value);  // few readers know "-nan"
  text.append(cell.data(), precision == Precision::float64
                               ? fmt::format_to(cell.data(), FMT_COMPILE(",{}"), value)
                               : fmt::format_to(cell.data(), FMT_COMPILE(",{}"), static_cast<float>(value)));
}

std::unique_ptr<OutputFile> write_table(const Path& path, std::vector<std::string> headings, Index rows,
                                        const Dynamics& dynamics,
                                        const std::function<std::string(Index, Index)>& rows_of) {
  for (std::string& heading : headings) heading = text_cell(heading);
  auto file = std::make_unique<OutputFile>(path);
  file->append(fmt::format("{}\n", fmt::join(headings, ",")));
  const Index block = (Index{1} << 17) / std::ssize(headings) + 1;
  Device& device = dynamics.device();
  for (Index first = 0; first < rows;) {
    dynamics.reporter().check_cancelled();
    std::vector<std::string> parts(
        std::min<Index>(device.facts().pipelines, (rows - first + block - 1) / block));
    device.in_parallel(static_cast<int>(parts.size()), [&](int part) {
      parts[part] = rows_of(first + part * block, std::min(block, rows - first - part * block));
    });
    for (const std::string& part : parts) file->append(part);
    first += block * std::ssize(parts);
  }
  return file;
}

}  // namespace neurvec::detail
