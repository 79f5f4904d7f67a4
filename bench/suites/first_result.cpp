// The wait for a model's first result, with nothing cached and no compiler on the PATH.
#include <algorithm>
#include <cmath>

#include <neurvec/bench/peers/python.hpp>
#include <neurvec/bench/real_models.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// From start to exit: the quickest of five runs of eight trajectories, with their audit.
double first_seconds(const Bench& bench, const Path& config, Settings arguments = {}) {
  arguments.insert(arguments.begin(), {"simulate", config.string(), "--quiet", "--device",
                                       bench.device().facts().id, "--set", "simulate.trajectories=8"});
  double best = infinity;
  for (int run = 0; run < 5; ++run) {
    const ScratchFolder cache(bench.out);
    best = std::min(best, run_program(arguments, cache.path(), 1).seconds);
  }
  return best;
}

ResultTable real_first_results(const Bench& bench) {
  ResultTable table{
      .name = "first_result_models",
      .caption = "`neurvec simulate` from start to exit, for eight trajectories with their audit.",
      .columns = {"model", "states", "milliseconds"}};
  for (const Ensembles& model : real_models)
    table.add(
        {model.name, load_config(model.file()).system.dimension(), 1e3 * first_seconds(bench, model.file())});
  return table;
}

/// Two states whose derivatives are a network of two dense tanh layers, written out as equations.
Json network_equations(int width) {
  int weights = 0;
  const auto weighted_sum = [&](const Settings& inputs) {
    std::string sum = "0.1";
    for (const std::string& input : inputs)
      sum += fmt::format(" + {:.6f}*{}", std::sin(++weights) / std::sqrt(width), input);
    return sum;
  };
  Json system = {{"states", {"x", "y"}}};
  Settings inputs = {"x", "y"};
  for (const char* const layer : {"a", "b"}) {
    Settings units;
    for (int unit = 0; unit < width; ++unit)
      system["definitions"][units.emplace_back(layer + std::to_string(unit))] =
          "tanh(" + weighted_sum(inputs) + ")";
    inputs = units;
  }
  for (const char* const state : {"x", "y"}) system["equations"][state] = weighted_sum(inputs);
  return {{"system", system}, {"initial", {{"x", 1}, {"y", 0}}}};
}

ResultTable growing_networks(const Bench& bench) {
  const ScratchFolder scratch(bench.out);
  ResultTable table{
      .name = "first_result_networks",
      .caption = "The same for ten RK4 steps of a network of two tanh layers, typed as equations.",
      .columns = {"width", "operations", "seconds", "microseconds per operation"}};
  for (const int width : {32, 64, 128, 256}) {
    const Path path = scratch.path() / "network.json";
    write_scratch(path, json_text(network_equations(width)));
    const Config config = load_config(path);
    const auto operations = std::ranges::count_if(config.system.equations.graph.nodes(),
                                                  [](const Node& node) { return node.operands[0] >= 0; });
    const double seconds = first_seconds(
        bench, path,
        {"--set", R"(solver={"scheme": "rk4", "step": 0.01})", "--set", "simulate.duration=0.1"});
    table.add({width, operations, seconds, 1e6 * seconds / static_cast<double>(operations)});
  }
  return table;
}

void race_libroadrunner(Bench& bench) {
  if (bench.sbml.empty()) return bench.note("no SBML model is timed. Give a folder of them as --sbml");
  Json rows = run_python_peer(bench, "sbml_first.py", {{"models", bench.sbml_files()}}, {}, {});
  if (rows.is_null() || rows.empty()) return;
  ResultTable spread = spread_table("first_result_sbml",
                                    "Seconds from an SBML file to one trajectory at 101 times, in a process "
                                    "that has only made its imports.");
  add_spread(spread, "neurvec, with its audit", rows, "seconds");
  add_spread(spread, "of which from_sbml", rows, "read");
  add_spread(spread, "libroadrunner", rows, "peer_seconds");
  bench.report(spread);
  std::sort(rows.begin(), rows.end(), [](const Json& a, const Json& b) { return a["states"] > b["states"]; });
  ResultTable largest{.name = "first_result_sbml_largest",
                      .caption = "The largest of those.",
                      .columns = {"model", "states", "seconds", "of which from_sbml", "libroadrunner"}};
  for (std::size_t i = 0; i < std::min<std::size_t>(3, rows.size()); ++i)
    largest.add(
        {rows[i]["model"], rows[i]["states"], rows[i]["seconds"], rows[i]["read"], rows[i]["peer_seconds"]});
  bench.report(largest);
}

}  // namespace

void first_result_suite(Bench& bench) {
  bench.report(real_first_results(bench));
  bench.report(growing_networks(bench));
  race_libroadrunner(bench);
}

}  // namespace neurvec::detail
