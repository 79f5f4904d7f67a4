// Published SBML models against libroadrunner: whether they agree, and a sweep of each.
#include <neurvec/bench/peers/python.hpp>

namespace neurvec::detail {

void sbml_suite(Bench& bench) {
  if (bench.sbml.empty())
    return Access::open(bench.context).reporter().warn("sbml is skipped. Give a folder of models as --sbml");
  const Json job = {{"models", bench.sbml_files()},
                    {"agreement", 1e-5},
                    {"goal", 1e-6},
                    {"patience", 300},
                    {"full", bench.full},
                    {"threads", device_of(bench.cpu).facts().pipelines}};
  Json rows = run_python_peer(bench, "sbml_race.py", job, {}, {});
  if (rows.is_null()) return;
  const std::vector<std::string> keys = {
      "model",       "states",    "difference", "schemes",     "rtol",         "sets",    "failed", "seconds",
      "peer_method", "peer_rtol", "peer_sets",  "peer_failed", "peer_seconds", "speedup", "note"};
  ResultTable each{.name = "sbml_models", .caption = "", .columns = keys};
  ResultTable rest{.name = "sbml_rest", .caption = "", .columns = {"model", "difference", "note"}};
  int running = 0;
  int agreeing = 0;
  for (Json& row : rows) {
    if (row.contains("seconds"))
      row["speedup"] = row["peer_seconds"].get<double>() / row["seconds"].get<double>();
    running += row["peer_runs"].get<bool>() ? 1 : 0;
    agreeing += row["agrees"].get<bool>() ? 1 : 0;
    std::vector<Json> cells;
    cells.reserve(keys.size());
    for (const std::string& key : keys) cells.push_back(row.value(key, Json()));
    each.add(cells);
    if (!row.contains("speedup"))
      rest.add({row["model"], row.value("difference", Json()), row.value("note", "they differ")});
  }
  ResultTable spread = spread_table(
      "sbml",
      fmt::format(
          "Of {} models libroadrunner runs {}, and {} agree with it to 1e-5 of each output's peak. A sweep "
          "is 10,000 sets at 101 times, to a relative error of 1e-6. sbml_models.csv has each model.",
          rows.size(), running, agreeing));
  add_spread(spread, "speedup over libroadrunner", rows, "speedup");
  add_spread(spread, "seconds of a sweep", rows, "seconds");
  rest.caption = "The models that have no sweep.";
  bench.report(spread);
  if (!rest.rows.empty()) bench.report(rest);
  bench.report(each);
}

}  // namespace neurvec::detail
