// examples/dosing.json, against CVODE restarted at each dose and against diffrax, on the same CPU threads.
#include <algorithm>
#include <numeric>

#include <neurvec/bench/peers/python.hpp>
#include <neurvec/bench/race.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

constexpr double dosing_goal = 1e-6;
/// Every program's error is that of the same first subjects, and the peers are timed on those.
constexpr Index judged_subjects = 512;
constexpr Index timed_subjects = 8192;

class DosingRace {
 public:
  /// If `watching`, the peak is found, and a toxic level stops its subject.
  DosingRace(const Bench& bench, bool watching)
      : bench_(bench),
        watching_(watching),
        example_(read_json(Bench::shared_file("examples/dosing.json"))),
        config_(read_config(study())),
        dynamics_(dynamics_of(bench.cpu, config_.simulated())),
        timed_(Source(config_, Stream::simulation, timed_subjects).all(dynamics_.device())),
        judged_(resized(timed_, config_.system.inputs(), judged_subjects)),
        truth_(results_of(accurate_)),
        scales_(output_sizes(truth_)) {
    // The level has one size over all of its saves.
    const auto saves = static_cast<std::size_t>(timeline_.frames());
    std::fill_n(scales_.begin(), saves,
                output_sizes(trace(dynamics_, {accurate_}, Precision::float64, timeline_, judged_))[0]);
    const Dynamics of_states = dynamics_of(bench.cpu, config_.system);
    std::vector<double> sizes =
        output_sizes(trace(of_states, {accurate_}, Precision::float64, timeline_, judged_));
    sizes.push_back(scales_[saves]);
    sizes_ = {{"run", sizes}, {"a hundredth", sizes}};
    for (double& size : sizes_["a hundredth"]) size /= 100;
  }

  std::vector<Point> run() const {
    std::vector<Point> points;
    climb("defaults", Scheme::automatic, "", points);
    for (const Scheme scheme : {Scheme::tsit5, Scheme::dop853}) {
      for (const char* const sizes : {"", "run", "a hundredth"}) climb("neurvec", scheme, sizes, points);
    }
    run_peer("dosing_cvode.py", points);
    if (!watching_) run_peer("dosing_diffrax.py", points);
    return points;
  }

 private:
  Json study() const {
    Json document = example_;
    document["simulate"]["summaries"].erase("trough");
    if (watching_) return document;
    document["simulate"]["summaries"].erase("peak");
    document["system"]["events"].erase(1);
    return document;
  }

  /// One frame: the level at each save, and then the summaries.
  Trace results_of(const Method& method) const {
    Trace result = trace(dynamics_, {method}, Precision::float64, timeline_, judged_);
    result.values.insert(result.values.end(), result.summaries.begin(), result.summaries.end());
    result.summaries.clear();
    result.frames = 1;
    result.states = std::ssize(result.values) / judged_subjects;
    return result;
  }

  double error_of(const Method& method) const {
    const std::vector<double> shares =
        ErrorNorm({.relative = 1}, scales_, truth_, {.frames = true}).by_row(results_of(method), truth_);
    return std::sqrt(std::accumulate(shares.begin(), shares.end(), 0.0));
  }

  double seconds_of(const Method& method) const {
    const Buffer<double> inputs(dynamics_.device(), timed_, config_.system.inputs());
    const auto propagator =
        make_propagator<double>(dynamics_, {method}, timeline_, timed_subjects, timeline_.frames());
    const auto timer = [&] {
      const Stopwatch clock;
      propagator->run(inputs.view());
      return clock.seconds();
    };
    return best_time(timer, 0.2) / timed_subjects;
  }

  void climb(const std::string& peer, Scheme scheme, const std::string& sizes,
             std::vector<Point>& points) const {
    for (int half_decades = 6; half_decades <= 24; ++half_decades) {
      Method method{.scheme = scheme, .rtol = std::pow(10.0, -0.5 * half_decades)};
      if (!sizes.empty()) method = method.with_atols(config_.system, sizes_.at(sizes));
      points.push_back(
          {.peer = peer,
           .method = fmt::format("{}, atol {}", name_of(scheme), sizes.empty() ? "default" : "by " + sizes),
           .setting = method.rtol,
           .error = error_of(method),
           .seconds = seconds_of(method)});
      if (points.back().error < dosing_goal / 3) break;
    }
  }

  void run_peer(const std::string& script, std::vector<Point>& points) const {
    Json system = to_json(config_.system);
    system["states"].push_back("exposure");
    system["equations"]["exposure"] = "level";
    const Json& events = example_["system"]["events"];
    const auto toxic = events[1]["when"].get<std::string>();
    const Json job = {{"system", system},
                      {"varying", config_.system.varying_names()},
                      {"study",
                       {{"every", events[0]["every"]},
                        {"doses", events[0]["count"]},
                        {"toxic", std::stod(toxic.substr(toxic.find('>') + 1))},
                        {"save_every", config_.simulate.save_every},
                        {"saves", timeline_.frames()}}},
                      {"watching", watching_},
                      {"threads", dynamics_.device().facts().pipelines},
                      {"sizes", sizes_},
                      {"scales", scales_},
                      {"goal", dosing_goal}};
    std::vector<double> inputs = judged_;
    inputs.insert(inputs.begin(), judged_subjects, 0);  // every state starts at 0, the exposure too
    add_points(
        run_python_peer(bench_, script, job,
                        dense<const double>(inputs.data(), config_.system.inputs() + 1, judged_subjects),
                        truth_.last()),
        points);
  }

  const Bench& bench_;
  bool watching_;
  Json example_;
  Config config_;
  Method accurate_ = Method::automatic(1e-13);
  Timeline timeline_ = run_timeline(config_.simulate, accurate_);
  Dynamics dynamics_;
  std::vector<double> timed_;
  std::vector<double> judged_;
  Trace truth_;
  std::vector<double> scales_;
  /// Of the states and the exposure: an atol is the rtol times these.
  std::map<std::string, std::vector<double>> sizes_;
};

}  // namespace

void dosing_suite(Bench& bench) {
  ResultTable summary{
      .name = "dosing",
      .caption =
          "Microseconds per subject to a relative error of 1e-6, in float64, by each program's best method, "
          "interpolated between its tolerances.",
      .columns = {"work", "neurvec", "by", "with defaults", "CVODE", "diffrax", "fastest peer over neurvec"}};
  // The models suite ends with this one.
  if (std::any_of(bench.tables.begin(), bench.tables.end(),
                  [&](const ResultTable& table) { return table.name == summary.name; }))
    return;
  ResultTable curves{.name = "dosing_curves",
                     .caption = "",
                     .columns = {"workload", "peer", "method", "setting", "relative_error", "microseconds"}};
  for (const bool watching : {false, true}) {
    const char* const work = watching ? "and the peak and the stop" : "levels and exposure";
    bench.note(fmt::format("dosing: {}", work));
    const std::vector<Point> points = DosingRace(bench, watching).run();
    const Point ours = fastest(points, "neurvec", dosing_goal);
    require_accurate("neurvec's least error", ours.error, dosing_goal);
    const auto cell = [](double value) { return value < infinity ? Json(value) : Json(); };
    const double cvode = fastest(points, "CVODE", dosing_goal).seconds;
    const double diffrax = fastest(points, "diffrax", dosing_goal).seconds;
    summary.add({work, 1e6 * ours.seconds, ours.method,
                 cell(1e6 * fastest(points, "defaults", dosing_goal).seconds), cell(1e6 * cvode),
                 cell(1e6 * diffrax), cell(std::min(cvode, diffrax) / ours.seconds)});
    for (const Point& point : points) {
      if (point.peer != "defaults")
        curves.add({work, point.peer, point.method, point.setting, point.error, 1e6 * point.seconds});
    }
  }
  for (const ResultTable& table : {summary, curves}) bench.report(table);
}

}  // namespace neurvec::detail
