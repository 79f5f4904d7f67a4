// Published PEtab problems, fitted from the same starts as by AMICI and pyPESTO with Fides.
#include <neurvec/bench/peers/python.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// Where the peer has no success, its first would have come later still.
Json at_least_unless(bool exact, const Json& figure) {
  return exact || figure.is_null() ? figure : Json(fmt::format("> {:.3g}", figure.get<double>()));
}

Json ratio_of(const Json& numerator, const Json& denominator) {
  return denominator.is_null() || denominator == 0
             ? Json()
             : Json(numerator.get<double>() / denominator.get<double>());
}

std::string share_of(const Json& side) {
  return fmt::format("{} of {}", side["successes"].get<Index>(), side["starts"].get<Index>());
}

}  // namespace

void fitting_suite(Bench& bench) {
  const Reporter& reporter = Access::open(bench.context).reporter();
  if (bench.petab.empty()) return reporter.warn("fitting is skipped. Give a folder of problems as --petab");
  const Json job = {{"folder", std::filesystem::absolute(bench.petab).string()},
                    {"models", (bench.out / "amici").string()},
                    {"full", bench.full},
                    {"threads", device_of(bench.cpu).facts().pipelines}};
  Json rows = run_python_peer(bench, "fitting_race.py", job, {}, {});
  if (rows.is_null()) return;
  if (rows.empty())
    fail_input("--petab {} has no problem that is small enough. Add --full", shown(bench.petab));
  ResultTable starts{
      .name = "fitting",
      .caption =
          "A start succeeds if it ends within 0.1 of the best value that is known. Both sides take the same "
          "starts in the same order, until each has five successes or its time is up.",
      .columns = {"problem", "parameters", "successes", "pyPESTO's", "ms for each", "pyPESTO's s", "ratio"}};
  ResultTable costs{.name = "fitting_costs",
                    .caption =
                        "Loading is a fresh process up to its first gradient. A gradient comes alone, or "
                        "as one of 1,000 in a call.",
                    .columns = {"problem", "loading s", "AMICI's s", "1,000 starts s", "a gradient ms",
                                "among 1,000 ms", "AMICI's ms"}};
  for (Json& row : rows) {
    if (row.contains("disagreement")) {
      reporter.warn(fmt::format("{} is left out: at its nominal parameters our value is {}, and pyPESTO's {}",
                                printable(row["problem"].get<std::string>()),
                                row["disagreement"][0].get<std::string>(),
                                row["disagreement"][1].get<std::string>()));
      continue;
    }
    const Json ours = row["ours"];
    const Json peer = row["peer"];
    const bool exact = peer["successes"] > 0;
    const Json each = ratio_of(1e3 * ours["seconds"].get<double>(), ours["successes"]);
    const Json peers_each = ratio_of(peer["seconds"], exact ? peer["successes"] : Json(1));
    const Json ratio = ratio_of(1e3 * peers_each.get<double>(), each);
    if (!ratio.is_null()) row["ratio"] = ratio;
    starts.add({row["problem"], row["parameters"], share_of(ours), share_of(peer), each,
                at_least_unless(exact, peers_each), at_least_unless(exact, ratio)});
    costs.add({row["problem"], ours["loading"], peer["loading"],
               ratio_of(1e3 * ours["seconds"].get<double>(), ours["starts"]), ours["gradient"],
               ours["shared_gradient"], peer["gradient"]});
  }
  ResultTable spread =
      spread_table("fitting_spread", "Over the problems, with each lower bound as it stands.");
  add_spread(spread, "pyPESTO's time for a success, over ours", rows, "ratio");
  bench.report(starts);
  bench.report(spread);
  bench.report(costs);
}

}  // namespace neurvec::detail
