// Published SBML models against libroadrunner: whether they agree, a sweep of each, and the time to load.
#include <algorithm>
#include <cmath>

#include <neurvec/bench/peers/python.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::vector<std::string> sbml_files(const Path& folder) {
  std::vector<std::string> files;
  for (const auto& entry : std::filesystem::directory_iterator(folder)) {
    const std::string kind = extension_of(entry.path());
    if (kind == ".xml" || kind == ".sbml") files.push_back(std::filesystem::absolute(entry.path()).string());
  }
  if (files.empty()) fail_input("--sbml {} has no .xml file. Give a folder of SBML models", shown(folder));
  std::sort(files.begin(), files.end());
  return files;
}

/// The figures that follow from a model's times.
void add_ratios(Json& row) {
  if (row.contains("compile")) row["load"] = row["read"].get<double>() + row["compile"].get<double>();
  if (row.contains("seconds"))
    row["speedup"] = row["peer_seconds"].get<double>() / row["seconds"].get<double>();
}

void add_spread(ResultTable& table, const char* label, const Json& rows, const char* key) {
  std::vector<double> values;
  for (const Json& row : rows) {
    if (row.contains(key)) values.push_back(row[key].get<double>());
  }
  if (values.empty()) return;
  std::sort(values.begin(), values.end());
  const auto at = [&](double share) {
    return values[std::lround(share * static_cast<double>(values.size() - 1))];
  };
  table.add({label, values.size(), at(0), at(0.1), at(0.5), at(0.9), at(1)});
}

}  // namespace

void sbml_suite(Bench& bench) {
  if (bench.sbml.empty())
    return Access::open(bench.context).reporter().warn("sbml is skipped. Give a folder of models as --sbml");
  const Json job = {{"models", sbml_files(bench.sbml)},
                    {"agreement", 1e-5},
                    {"goal", 1e-6},
                    {"patience", 300},
                    {"full", bench.full},
                    {"threads", device_of(bench.cpu).facts().pipelines}};
  Json rows = run_python_peer(bench, "sbml_race.py", job, {}, {});
  if (rows.is_null()) return;
  const std::vector<std::string> keys = {
      "model",        "states",  "difference",  "schemes",   "rtol",      "sets",
      "failed",       "seconds", "peer_method", "peer_rtol", "peer_sets", "peer_failed",
      "peer_seconds", "speedup", "read",        "compile",   "peer_load", "note"};
  ResultTable each{.name = "sbml_models", .caption = "", .columns = keys};
  ResultTable rest{.name = "sbml_rest", .caption = "", .columns = {"model", "difference", "note"}};
  int running = 0;
  int agreeing = 0;
  for (Json& row : rows) {
    add_ratios(row);
    running += row["peer_runs"].get<bool>() ? 1 : 0;
    agreeing += row["agrees"].get<bool>() ? 1 : 0;
    std::vector<Json> cells;
    cells.reserve(keys.size());
    for (const std::string& key : keys) cells.push_back(row.value(key, Json()));
    each.add(cells);
    if (!row.contains("speedup"))
      rest.add({row["model"], row.value("difference", Json()), row.value("note", "they differ")});
  }
  ResultTable spread{
      .name = "sbml",
      .caption = fmt::format(
          "Of {} models libroadrunner runs {}, and {} agree with it to 1e-5 of each output's peak. A sweep "
          "is 10,000 sets at 101 times, to a relative error of 1e-6. sbml_models.csv has each model.",
          rows.size(), running, agreeing),
      .columns = {"figure", "models", "least", "10%", "median", "90%", "most"}};
  add_spread(spread, "speedup over libroadrunner", rows, "speedup");
  add_spread(spread, "seconds of a sweep", rows, "seconds");
  add_spread(spread, "seconds to load, the first time", rows, "load");
  add_spread(spread, "of which from_sbml, and all of a later load", rows, "read");
  add_spread(spread, "seconds for libroadrunner to load", rows, "peer_load");
  rest.caption = "The models that have no sweep.";
  bench.report(spread);
  if (!rest.rows.empty()) bench.report(rest);
  bench.report(each);
}

}  // namespace neurvec::detail
