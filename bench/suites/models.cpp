// Time against error on twelve real ensembles, for neurvec and its peers on the same CPU threads.
#include <algorithm>

#include <neurvec/bench/native/native.hpp>
#include <neurvec/bench/peers/python.hpp>
#include <neurvec/bench/race.hpp>
#include <neurvec/bench/real_models.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

/// The relative error at the end, each state against its own size there.
constexpr double goal_error = 1e-6;
/// Every program's error is that of the same first trajectories, and the peers are timed on those. Ours would
/// take too little time to measure.
constexpr Index judged_trajectories = 256;
constexpr Index timed_trajectories = 2048;

Trace end_of(const Trace& trace) {
  const double* const ends = trace.last().data;
  return {.frames = 1,
          .states = trace.states,
          .trajectories = trace.trajectories,
          .values = {ends, ends + trace.states * trace.trajectories},
          .failures = trace.failures};
}

class ModelRace {
 public:
  ModelRace(const Bench& bench, const Ensembles& model)
      : bench_(bench),
        model_(model),
        config_(load_config(model.file())),
        dynamics_(dynamics_of(bench.cpu, config_.system)),
        timed_(Source(config_, Stream::evaluation, timed_trajectories).all(dynamics_.device())),
        judged_(resized(timed_, config_.system.inputs(), judged_trajectories)) {
    const double duration = config_.simulate.duration;
    const Trace truth = accurate_trace(dynamics_, Method::automatic(least_rtol(Precision::float64)),
                                       sampled_timeline(0, duration, duration / 256, 256), judged_);
    truth_ = end_of(truth);
    const std::vector<double> over_run = output_sizes(truth);
    const double common = 1e-4 * *std::max_element(over_run.begin(), over_run.end());
    sizes_ = {
        {"end", output_sizes(truth_)}, {"run", over_run}, {"largest", std::vector(over_run.size(), common)}};
  }

  const std::vector<Point>& points() const { return points_; }

  void run_ours() {
    climb("defaults", Scheme::automatic, "");
    for (Point point : std::vector(points_)) {
      point.peer = "neurvec";
      points_.push_back(point);
    }
    for (const Scheme scheme : {Scheme::automatic, model_.stiff ? Scheme::rodas5p : Scheme::dop853}) {
      for (const char* const sizes : {"end", "run", "largest"}) climb("neurvec", scheme, sizes);
    }
  }

  void run_peers(const std::string& script) {
    const Json job = {{"system", to_json(config_.system)},
                      {"varying", config_.system.varying_names()},
                      {"duration", config_.simulate.duration},
                      {"threads", dynamics_.device().facts().pipelines},
                      {"stiff", model_.stiff},
                      {"explicit", model_.explicit_schemes},
                      {"sizes", sizes_},
                      {"scales", sizes_.at("end")},
                      {"goal", goal_error}};
    add_points(
        run_python_peer(bench_, script, job,
                        dense<const double>(judged_.data(), config_.system.inputs(), judged_trajectories),
                        truth_.last()),
        points_);
  }

  /// The cells that describe the run behind one of our points.
  std::vector<Json> details(const Point& point, const Context& single) const {
    const Method& method = methods_.at({point.method, point.setting});
    const Dynamics alone = dynamics_of(single, config_.system);
    const StepCounts steps = solve(alone, method, timed_).steps;
    const auto mean = [](Index count) { return static_cast<double>(count) / timed_trajectories; };
    return {model_.name,
            point.method,
            point.setting,
            point.error,
            mean(steps.accepted),
            mean(steps.rejected),
            100 * steps.useful_share(),
            100 * static_cast<double>(steps.idle) /
                static_cast<double>(steps.accepted + steps.rejected + steps.idle),
            1e6 * seconds_of(alone, method, 0.5)};
  }

 private:
  Trace solve(const Dynamics& dynamics, const Method& method, const std::vector<double>& inputs) const {
    return trace(dynamics, {method}, Precision::float64, ends_timeline(0, config_.simulate.duration, method),
                 inputs);
  }

  double seconds_of(const Dynamics& dynamics, const Method& method, double budget) const {
    return best_time(Timer(dynamics, {method}, Precision::float64, 0, config_.simulate.duration, timed_),
                     budget) /
           timed_trajectories;
  }

  /// Tightens the tolerance until the error is well below the goal. Like the peers, it may have as its atol
  /// the rtol times each state's size at the end, or over the run, or times 1e-4 of the largest state's.
  void climb(const std::string& peer, Scheme scheme, const std::string& sizes) {
    const std::string name =
        fmt::format("{}, atol {}", name_of(scheme), sizes.empty() ? "default" : "by " + sizes);
    for (int half_decades = 6; half_decades <= 26; ++half_decades) {
      Method method{.scheme = scheme, .rtol = std::pow(10.0, -0.5 * half_decades)};
      if (!sizes.empty()) method = method.with_atols(config_.system, sizes_.at(sizes));
      const double error = relative_error(end_of(solve(dynamics_, method, judged_)), truth_);
      points_.push_back({.peer = peer,
                         .method = name,
                         .setting = method.rtol,
                         .error = error,
                         .seconds = seconds_of(dynamics_, method, error < 30 * goal_error ? 0.06 : 0)});
      methods_[{name, method.rtol}] = method;
      if (error < goal_error / 3) break;
    }
  }

  const Bench& bench_;
  Ensembles model_;
  Config config_;
  Dynamics dynamics_;
  std::vector<double> timed_;
  std::vector<double> judged_;
  Trace truth_;
  std::map<std::string, std::vector<double>> sizes_;
  std::vector<Point> points_;
  std::map<std::pair<std::string, double>, Method> methods_;
};

}  // namespace

void models_suite(Bench& bench) {
  const std::vector<std::string> peers = {"CVODE", "numbalsoda", "diffrax", "heyoka"};
  ResultTable summary{.name = "models",
                      .caption =
                          "Microseconds per trajectory to a relative error of 1e-6 at the end, each state "
                          "against its own size there, in "
                          "float64, by each program's best method, interpolated between its tolerances.",
                      .columns = {"model", "neurvec", "with defaults", peers[0], peers[1], peers[2], peers[3],
                                  "fastest peer over neurvec"}};
  ResultTable lanes{.name = "models_lanes",
                    .caption =
                        "The run of neurvec that is nearest to each of those, on one thread. A lane's step "
                        "is useful if it is accepted.",
                    .columns = {"model", "method", "rtol", "error", "accepted", "rejected", "useful lanes, %",
                                "idle lanes, %", "microseconds"}};
  ResultTable curves{.name = "models_curves",
                     .caption = "",
                     .columns = {"workload", "peer", "method", "setting", "relative_error", "microseconds"}};
  const Context single({.device = "cpu", .threads = 1});
  for (const Ensembles& model : real_models) {
    bench.note(model.name);
    ModelRace race(bench, model);
    race.run_ours();
    for (const char* const script : {"models_compiled.py", "models_diffrax.py", "models_heyoka.py"})
      race.run_peers(script);
    const Point ours = fastest(race.points(), "neurvec", goal_error);
    require_accurate("neurvec's least error", ours.error, goal_error);
    summary.add(
        {model.name, 1e6 * ours.seconds, 1e6 * fastest(race.points(), "defaults", goal_error).seconds});
    add_peers(race.points(), peers, goal_error, ours.seconds, summary.rows.back());
    lanes.add(race.details(ours, single));
    for (const Point& point : race.points()) {
      if (point.peer != "defaults")
        curves.add({model.name, point.peer, point.method, point.setting, point.error, 1e6 * point.seconds});
    }
  }
  lanes.caption += fmt::format(" The core did {:.3g} billion float32 multiply-adds a second.",
                               1e-9 * load_native(device_of(single)).multiply_adds());
  for (const ResultTable& table : {summary, lanes, curves}) bench.report(table);
  dosing_suite(bench);
}

}  // namespace neurvec::detail
