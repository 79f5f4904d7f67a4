#include <algorithm>
#include <cmath>
#include <cstring>

#include <neurvec/host/simulate/simulate.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

struct Streamed {
  /// [frame][trajectory][state].
  std::vector<float> values;
  Outcome outcome;
  std::vector<Moments> moments;
  Values medians;
};

Streamed stream_all(const Config& config, int threads, const TrainedModel* model = nullptr,
                    Route route = Route::automatic) {
  const std::unique_ptr<Device> device = open_device("cpu", threads);
  const Dynamics dynamics(*device, config.system);
  const Source source(config, Stream::simulation, config.simulate.trajectories);
  Run run = simulation_run(dynamics, config, source, model);
  run.solver.route = route;
  Streamed result;
  result.values.resize(run.timeline.frames() * source.trajectories() * 4);
  Statistics statistics(run, config.stats);
  const auto keep = [&](Index frame, Index first, Index count, const void* values) {
    std::copy_n(static_cast<const float*>(values), 4 * count,
                result.values.begin() + 4 * (frame * source.trajectories() + first));
  };
  result.outcome = stream(run, {0, source.trajectories()}, {.frames = keep, .statistics = &statistics});
  result.moments = statistics.moments();
  for (Index row = 0; row < std::ssize(result.moments) && !config.stats.quantiles.empty(); ++row)
    result.medians.push_back(statistics.quantile(row, 0.5));
  return result;
}

}  // namespace

TEST_CASE("trajectories are bit-identical for any threads and chunks, on both routes", "[stream]") {
  const TrainedModel model = load_model(data_path("version_1/model.safetensors"));
  for (const Route route : {Route::automatic, Route::gemm}) {
    const auto run = [&](int threads, const std::string& chunk) {
      return stream_all(elastic({"simulate.trajectories=1001", "simulate.duration=2.05",
                                 "simulate.save_every=0.5", "simulate.chunk=" + chunk}),
                        threads, &model, route)
          .values;
    };
    const std::vector<float> expected = run(1, "null");
    CHECK(run(2, "1") == expected);
    CHECK(run(3, "300") == expected);
    CHECK(run(2, "5000") == expected);
  }
}

TEST_CASE("statistics leave a failed trajectory out of every time, however many windows a run takes",
          "[stream]") {
  for (const char* const save_every : {"simulate.save_every=1", "simulate.save_every=0.002"}) {
    const Config config = parse_config(
        R"({"system": {"name": "henon_heiles"}, "initial": {"qx": 0, "qy": {"linspace": [0, 1.5]}, "px": 0.01, "py": 0}, "solver": {"step": 0.002},
        "simulate": {"trajectories": 500, "duration": 8, "chunk": 512}})",
        {save_every});
    const Streamed result = stream_all(config, 2);
    REQUIRE(result.outcome.failed > 50);
    const Index kept = 500 - result.outcome.failed;
    CHECK(result.outcome.failures[0].trajectory == kept);
    const Moments& start = result.moments[1];
    const double top = 1.5 * static_cast<double>(kept - 1) / 499;
    CHECK(max_difference({start.count, start.mean, start.max}, {static_cast<double>(kept), top / 2, top}) <
          1e-6);
    CHECK(result.moments.back().count == static_cast<double>(kept));
  }
}

TEST_CASE("moments keep a tiny spread about a huge mean", "[stream]") {
  Values values;
  for (int i = 0; i < 5000; ++i) values.push_back(1e9 + (i % 2 == 0 ? 0.25 : -0.25));
  CHECK(std::abs(moments_of(cpu_device(), dense(values.data(), 1, 5000))[0].deviation() - 0.25) < 1e-9);
}

TEST_CASE("the median is exact for a small ensemble, and close in rank for a large one", "[stream]") {
  for (const auto& [count, rank_error] : {std::pair<Index, Index>{301, 0}, {50001, 50}}) {
    const Streamed result = stream_all(elastic({"simulate.trajectories=" + std::to_string(count),
                                                "simulate.duration=1", "stats.quantiles=[0.5]"}),
                                       2);
    REQUIRE(result.medians.size() == 8);
    for (Index row = 0; row < 8; ++row) {
      Values sorted;
      for (Index i = 0; i < count; ++i) sorted.push_back(result.values[(row / 4 * count + i) * 4 + row % 4]);
      std::sort(sorted.begin(), sorted.end());
      CHECK(result.medians[row] >= sorted[count / 2 - rank_error] - 1e-12);
      CHECK(result.medians[row] <= sorted[count / 2 + rank_error] + 1e-12);
    }
  }
}

TEST_CASE("the audit is calm in the training range, and not outside it", "[stream]") {
  const TrainedModel model = load_model(data_path("version_1/model.safetensors"));
  for (const bool outside : {false, true}) {
    const Config config = elastic({outside ? R"(initial.theta={"uniform": [0.9, 1.2]})" : "precision=float32",
                                   "simulate.trajectories=500"});
    const Dynamics dynamics(cpu_device(), config.system);
    const Source source(config, Stream::simulation, 500);
    const Run run = simulation_run(dynamics, config, source, &model);
    const Audit result = audit(run, model.accurate(), &model, test_seed());
    CHECK(result.trajectories == 32);
    CHECK(result.far_above_expected() == outside);
    CHECK(stream(run, {0, 500}, {}).excursions == (outside ? 500 : 0));
  }
}

}  // namespace neurvec::detail
