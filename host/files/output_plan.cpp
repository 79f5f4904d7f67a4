#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <nlohmann/json.hpp>

#include <neurvec/host/files/json.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// Up to `bytes` of a file, from `offset`; a negative one counts from its end.
std::string excerpt(const Path& path, Index bytes, Index offset = 0) {
  const File file = File::for_reading(path);
  const Index first = std::clamp<Index>(offset < 0 ? file.size() + offset : offset, 0, file.size());
  std::string text(std::min(bytes, file.size() - first), '\0');
  file.read(first, text.data(), std::ssize(text));
  return text;
}

bool begins_with(const Path& path, std::string_view start) {
  return excerpt(path, std::ssize(start)) == start;
}

bool has_tensor_format(const Path& path, std::string_view format) {
  std::uint32_t length = 0;
  const std::string prefix = excerpt(path, sizeof(length));
  std::memcpy(&length, prefix.data(), prefix.size());
  return excerpt(path, std::min<Index>(length, max_json_bytes), 8)
             .find(fmt::format(R"("format":"{}")", format)) != std::string::npos;
}

Path trajectories_beside(const Path& parameters, const char* extension) {
  return Path(parameters).replace_extension().replace_extension(extension);
}

/// Releases up to 1.7 left no mark in a file of parameters. It is theirs if it has a row for each of the
/// trajectories in `witness`, and was written first.
bool is_vouched_for(const Path& parameters, const Path& witness, Index trajectories) {
  return NpyArray(parameters, 0).trajectories() == trajectories &&
         std::filesystem::last_write_time(parameters) <= std::filesystem::last_write_time(witness);
}

bool is_described(const Path& parameters) {
  const Path path = trajectories_beside(parameters, ".json");
  if (!is_own(path, SideFile::description)) return false;
  const Json description = read_json(path);
  return !description.at("varying_parameters").empty() &&
         is_vouched_for(parameters, path, description.at("trajectories").get<Index>());
}

/// A CSV does not say whether its run had parameters, so this is ground for replacing them, and never for
/// removing them.
bool matches_csv(const Path& parameters) try {
  const Path path = trajectories_beside(parameters, ".csv");
  if (!std::filesystem::is_regular_file(path) || !begins_with(path, "trajectory,t,")) return false;
  const std::string end = excerpt(path, 1 << 20, -(1 << 20));
  return is_vouched_for(parameters, path, std::stoll(end.substr(end.rfind('\n', end.size() - 2))) + 1);
} catch (const std::exception&) {
  return false;
}

/// A resolved configuration, laid out as we lay it out, beside the candidates that it was chosen from.
bool is_tuned_configuration(const Path& path) {
  if (!is_own(path.parent_path() / "candidates.csv", SideFile::candidates)) return false;
  const Json config = read_json(path);
  return config.contains("train") && config.contains("evaluate") &&
         json_text(config) == read_file(path, max_json_bytes);
}

}  // namespace

Path side_path(const Path& output, SideFile kind) {
  if (kind == SideFile::checkpoint) return output.string() + ".checkpoint";
  constexpr std::array extensions = {".json", ".parameters.npy", ".columns.json", ".histogram.csv",
                                     ".png",  ".loss.csv"};
  return Path(output).replace_extension(extensions.at(static_cast<std::size_t>(kind)));
}

bool is_own(const Path& path, SideFile kind) try {
  using namespace std::string_view_literals;
  if (!std::filesystem::is_regular_file(path)) return false;
  switch (kind) {
    case SideFile::description:
      return begins_with(path, "{\n  \"format\": \"neurvec-trajectories\"");
    case SideFile::parameters:
      return has_npy_mark(excerpt(path, 512)) || is_described(path);
    case SideFile::columns:
      return begins_with(path, "{\n  \"format\": \"neurvec-summaries\"") ||
             begins_with(path, "{\n  \"format\": \"neurvec-events\"") ||
             begins_with(path, "{\n  \"format\": \"neurvec-observations\"");
    case SideFile::histogram:
      return begins_with(path, "t,state,low,high,count\n");
    case SideFile::picture:
      return excerpt(path, 128).find("tEXtSoftware\0neurvec"sv) != std::string::npos;
    case SideFile::loss_log:
      return begins_with(path, "round,training_loss,validation_loss\n");
    case SideFile::checkpoint:
      return has_tensor_format(path, "neurvec-checkpoint");
    case SideFile::model:
      return has_tensor_format(path, "neurvec-model");
    case SideFile::report:
      return std::ranges::any_of(std::array{"run", "evaluate", "tune", "fit"}, [&](const char* command) {
        return begins_with(path, fmt::format("{{\n  \"command\": \"{}\",\n  \"version\": ", command));
      });
    case SideFile::error_curves:
      return begins_with(path, "solver,t,mse");
    case SideFile::candidates:
      return begins_with(path, "scheme,step,substeps,corrected,width,");
    case SideFile::tuned_configuration:
      return is_tuned_configuration(path);
    case SideFile::fit_table:
      return std::ranges::any_of(
          std::array{"start,value,iterations,ending,", "observable,condition,t,scale,prediction,noise",
                     "parameter,value,objective,threshold\n"},
          [&](const char* heading) { return begins_with(path, heading); });
    case SideFile::fit_checkpoint:
      return has_tensor_format(path, "neurvec-fit-checkpoint");
  }
  return false;
} catch (const std::exception&) {
  return false;  // what cannot be read as ours is not ours
}

void OutputPlan::add(const Path& path, double bytes) {
  std::vector<Path> taken = inputs_;
  taken.insert(taken.end(), files_.begin(), files_.end());
  check_destination(path, bytes_ += bytes, taken);
  files_.push_back(path);
}

void OutputPlan::add_table(const Path& path, double bytes) {
  add(path, bytes);
  // NAME.npy and NAME.csv share their stem. A side file that may belong to the other one stays with it.
  const bool csv = extension_of(path) == ".csv";
  const Path other = Path(path).replace_extension(csv ? ".npy" : ".csv");
  const bool alone = !std::filesystem::exists(other) || std::ranges::count(files_, other) > 0;
  const auto retire_if = [&](bool stale, SideFile kind) {
    if (stale) retire(side_path(path, kind), kind);
  };
  retire_if(alone || !csv, SideFile::description);
  retire_if(alone, SideFile::parameters);
  retire_if(alone, SideFile::columns);
  retire_if(alone || csv, SideFile::histogram);
  retire_if(alone || csv, SideFile::picture);
}

void OutputPlan::add_side(const Path& path, SideFile kind, double bytes) {
  add(path, bytes);
  if (!std::filesystem::exists(path) || is_own(path, kind)) return;
  if (kind == SideFile::parameters && matches_csv(path)) return;
  fail_input(
      "this run also writes {}, which would replace a file that is not an earlier output of neurvec of that "
      "kind. Move that file, or choose another output name",
      shown(path));
}

void OutputPlan::retire(const Path& path, SideFile kind) {
  if (is_own(path, kind)) stale_.push_back(path);
}

bool OutputPlan::is_used(const Path& path) const {
  const auto is_same = [&](const Path& other) {
    std::error_code absent;
    return std::filesystem::equivalent(path, other, absent);
  };
  return std::ranges::any_of(inputs_, is_same) || std::ranges::any_of(files_, is_same);
}

void OutputPlan::remove_stale() const {
  for (const Path& path : stale_) {
    std::error_code error;
    if (!is_used(path)) std::filesystem::remove(path, error);
    if (error) fail_run("cannot remove {}, which an earlier run wrote: {}", shown(path), error.message());
  }
}

}  // namespace neurvec::detail
