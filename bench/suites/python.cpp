// The Python package against a loop around solve_ivp, numbalsoda and diffrax, each from a fresh interpreter.
#include <neurvec/bench/peers/python.hpp>

namespace neurvec::detail {

void python_suite(Bench& bench) {
  constexpr double goal = 1e-6;
  const Json job = {{"goal", goal}, {"threads", device_of(bench.cpu).facts().pipelines}};
  const Json result = run_python_peer(bench, "sweep_race.py", job, {}, {});
  if (result.is_null()) return;
  ResultTable sweeps{.name = "python",
                     .caption =
                         "100,000 trajectories at 21 times, to a relative error of 1e-6, in seconds. Cold is "
                         "from the start of "
                         "the interpreter, with imports and compiling. A ratio is over neurvec's time.",
                     .columns = {"sweep", "solver", "method", "rtol", "error", "trajectories run", "cold",
                                 "ratio, cold", "warm", "ratio, warm"}};
  Json ours;
  for (const Json& row : result["sweeps"]) {
    if (row["solver"] == "neurvec") ours = row;
    require_accurate(row["solver"].get<std::string>() + "'s relative error", row["error"].get<double>(),
                     goal);
    const auto ratio = [&](const char* key) { return row[key].get<double>() / ours[key].get<double>(); };
    sweeps.add({row["sweep"], row["solver"], row["method"], row["rtol"], row["error"], row["count"],
                row["cold"], ratio("cold"), row["warm"], ratio("warm")});
  }
  bench.report(sweeps);
  ResultTable calls{.name = "python_calls",
                    .caption = "One trajectory of the same, with new parameters in each call: the median.",
                    .columns = {"sweep", "solver", "milliseconds"}};
  for (const Json& row : result["calls"])
    calls.add({row["sweep"], row["solver"], 1e3 * row["seconds"].get<double>()});
  bench.report(calls);
}

}  // namespace neurvec::detail
