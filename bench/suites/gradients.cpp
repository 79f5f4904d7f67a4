// What derivatives cost in plain solves, and against the peers' at equal accuracy, on the same CPU threads.
#include <algorithm>

#include <neurvec/bench/derivatives.hpp>
#include <neurvec/bench/peers/python.hpp>
#include <neurvec/bench/race.hpp>
#include <neurvec/bench/real_models.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

constexpr double derivative_goal = 1e-6;
constexpr Index judged_count = Derivatives::judged_count;
/// As in the suite `models`.
constexpr Index timed_count = 2048;

double gradient_error(const Derivatives& derivatives, const Method& method) {
  return relative_distance(derivatives.gradients(method), derivatives.gradients(Method::automatic(1e-13)));
}

class GradientRace {
 public:
  GradientRace(const Bench& bench, const Ensembles& model, const Config& config)
      : bench_(bench),
        model_(model),
        names_(usual_directions(config.system)),
        derivatives_(bench.cpu, config, names_, timed_count),
        truth_(derivatives_.jacobians(Method::automatic(1e-13))) {
    const std::vector<std::string> inputs = config.system.input_names();
    for (const std::string& name : names_) {
      const Index row = rows_.emplace_back(std::ranges::find(inputs, name) - inputs.begin());
      RootMeanSquare size;
      for (Index i = 0; i < judged_count; ++i) size.add(derivatives_.judged()[row * judged_count + i]);
      direction_sizes_.push_back(size.value() > 0 ? size.value() : 1);
      for (const double state : derivatives_.sizes()) scales_.push_back(state / direction_sizes_.back());
    }
    const double size = error_of(std::vector<double>(truth_.size()));
    for (double& scale : scales_) scale *= size;
  }

  const std::vector<Point>& points() const { return points_; }

  void run_ours() {
    for (const Scheme scheme : {Scheme::automatic, model_.stiff ? Scheme::rodas5p : Scheme::dop853}) {
      climb(scheme, "default");
      for (const auto& [name, sizes] : atol_sizes()) climb(scheme, name);
    }
  }

  void run_peers(const std::string& script) {
    const Config& config = derivatives_.config();
    const Json job = {{"system", to_json(config.system)},
                      {"varying", config.system.varying_names()},
                      {"directions", rows_},
                      {"direction_sizes", direction_sizes_},
                      {"duration", config.simulate.duration},
                      {"threads", device_of(bench_.cpu).facts().pipelines},
                      {"stiff", model_.stiff},
                      {"explicit", model_.explicit_schemes},
                      {"sizes", atol_sizes()},
                      {"scales", scales_},
                      {"goal", derivative_goal}};
    add_points(run_python_peer(
                   bench_, script, job,
                   dense<const double>(derivatives_.judged().data(), config.system.inputs(), judged_count),
                   dense<const double>(truth_.data(), std::ssize(scales_), judged_count)),
               points_);
  }

  /// With the defaults, at the loosest tolerance that meets the goal.
  std::vector<Json> costs() const {
    const auto met =
        std::ranges::find_if(points_, [](const Point& point) { return point.error <= derivative_goal; });
    require_accurate("the derivatives' least error", met == points_.end() ? infinity : met->error,
                     derivative_goal);
    const Method method = Method::automatic(met->setting);
    const auto [seconds, forward] = derivatives_.in_solves(method, false);
    return {model_.name,
            names_.size(),
            method.rtol,
            1e6 * seconds,
            derivatives_.step_ratio(method),
            (forward - 1) / static_cast<double>(names_.size()),
            derivatives_.in_solves(method, true).second,
            gradient_error(derivatives_, method)};
  }

 private:
  double error_of(const std::vector<double>& found) const {
    RootMeanSquare error;
    for (Index i = 0; i < std::ssize(truth_); ++i)
      error.add((found[i] - truth_[i]) / scales_[i / judged_count]);
    return error.value();
  }

  /// As in the suite `models`, an atol may be the rtol times one of these.
  std::map<std::string, std::vector<double>> atol_sizes() const {
    const std::vector<double>& sizes = derivatives_.sizes();
    return {{"end", sizes}, {"largest", std::vector(sizes.size(), 1e-4 * std::ranges::max(sizes))}};
  }

  void climb(Scheme scheme, const std::string& sizes) {
    const std::string name = fmt::format("{}, atol {}", name_of(scheme), sizes);
    for (int half_decades = 6; half_decades <= 24; ++half_decades) {
      Method method{.scheme = scheme, .rtol = std::pow(10.0, -0.5 * half_decades)};
      if (sizes != "default")
        method = method.with_atols(derivatives_.config().system, atol_sizes().at(sizes));
      const double error = error_of(derivatives_.jacobians(method));
      points_.push_back(
          {.peer = "neurvec",
           .method = name,
           .setting = method.rtol,
           .error = error,
           .seconds = derivatives_.forward_seconds(method, error < 30 * derivative_goal ? 0.1 : 0)});
      if (error < derivative_goal / 3) break;
    }
  }

  const Bench& bench_;
  Ensembles model_;
  std::vector<std::string> names_;
  Derivatives derivatives_;
  std::vector<double> truth_;
  /// Each direction's row of the inputs, and the size of its value.
  std::vector<Index> rows_;
  std::vector<double> direction_sizes_;
  /// What the error of each row of the Jacobian is measured against.
  std::vector<double> scales_;
  std::vector<Point> points_;
};

/// A damped oscillator, whose force has a layer of tanh units. Each unit has four of the parameters.
Config neural_oscillator(int parameters, std::vector<std::string>& names) {
  Json config = Json::parse(R"({"system": {"states": ["x", "v"], "equations": {"x": "v"}},
    "initial": {"x": {"uniform": [0.5, 2]}, "v": {"uniform": [-1, 1]}}, "simulate": {"duration": 10}})");
  const auto weight = [&](double value) {
    if (std::ssize(names) == parameters) return fmt::format("({})", value);
    config["system"]["parameters"][names.emplace_back(fmt::format("w{}", names.size()))] = value;
    return names.back();
  };
  const int units = (parameters + 3) / 4;
  std::string force = "-x - 0.1*v";
  for (int unit = 0; unit < units; ++unit) {
    const std::array weights = {weight(std::cos(3.0 * unit) / std::sqrt(units)), weight(std::sin(1.0 + unit)),
                                weight(std::cos(2.0 * unit) / 2), weight(std::sin(5.0 * unit))};
    force += fmt::format(" + {}*tanh({}*x + {}*v + {})", weights[0], weights[1], weights[2], weights[3]);
  }
  config["system"]["equations"]["v"] = force;
  return read_config(config);
}

ResultTable reverse_costs(const Bench& bench) {
  ResultTable table{
      .name = "gradients_reverse",
      .caption = "A reverse gradient by all the weights of a neural ODE with two states, at an rtol of 1e-6.",
      .columns = {"parameters", "microseconds a solve", "gradient, in solves", "its error"}};
  for (const int parameters : {3, 10, 30, 100, 300, 1000}) {
    std::vector<std::string> names;
    const Config config = neural_oscillator(parameters, names);
    const Derivatives derivatives(bench.cpu, config, names, timed_count);
    const auto [seconds, solves] = derivatives.in_solves(Method::automatic(1e-6), true);
    table.add({parameters, 1e6 * seconds, solves, gradient_error(derivatives, Method::automatic(1e-6))});
  }
  return table;
}

/// Twelve enzymes turn twelve species into each other in a ring, at speeds that span three orders. Each has
/// two parameters.
Json enzyme_ring(std::vector<std::string>& names) {
  constexpr int species = 12;
  const auto flux = [](int i) { return fmt::format("v{0}*x{0}/(k{0} + x{0})", i % species); };
  Json config;
  for (int i = 0; i < species; ++i) {
    const std::string state = fmt::format("x{}", i);
    config["system"]["states"].push_back(state);
    config["system"]["equations"][state] = fmt::format("{} - {}", flux(i + species - 1), flux(i));
    config["system"]["parameters"][names.emplace_back(fmt::format("v{}", i))] =
        std::pow(10.0, i * 5 % species / 4.0);
    config["system"]["parameters"][names.emplace_back(fmt::format("k{}", i))] = 2 + std::cos(i);
    config["initial"][state]["uniform"] = {0.1, 1};
  }
  return config;
}

/// An infection with seven stages. Its final size depends on its path, so no solve with J finds its
/// derivatives.
Json staged_epidemic() {
  Json config = Json::parse(R"({"system": {"states": ["s", "i0"], "parameters": {"b": 2, "g": 7},
    "definitions": {"infections": "(i0 + i1 + i2 + i3 + i4 + i5 + i6)*b*s"},
    "equations": {"s": "-infections", "i0": "infections - g*i0"}},
    "initial": {"s": {"uniform": [0.7, 1]}, "i0": 0.01}})");
  for (int stage = 1; stage < 7; ++stage) {
    const std::string state = fmt::format("i{}", stage);
    config["system"]["states"].push_back(state);
    config["system"]["equations"][state] = fmt::format("g*(i{} - {})", stage - 1, state);
    config["initial"][state] = 0;
  }
  return config;
}

ResultTable steady_costs(const Bench& bench) {
  ResultTable table{
      .name = "gradients_steady",
      .caption =
          "Each forward direction of a steady state, in plain solves at an rtol of 1e-6: by default, and "
          "with every tangent integrated.",
      .columns = {"model", "directions", "by default", "integrated", "the default's error"}};
  const auto add = [&](const std::string& model, Json json, const std::vector<std::string>& names) {
    json["simulate"]["duration"] = "infinity";
    Config config = read_config(json);
    config.system = config.simulated();
    const Derivatives derivatives(bench.cpu, config, names, timed_count);
    const auto cost = [&](const Method& method) {
      return (derivatives.in_solves(method, false).second - 1) / static_cast<double>(names.size());
    };
    const auto integrating = [](double rtol) {
      return Method{.scheme = Scheme::automatic, .rtol = rtol, .strict = true};
    };
    const Method usual = Method::automatic(1e-6);
    table.add({model, names.size(), cost(usual), cost(integrating(usual.rtol)),
               relative_distance(derivatives.jacobians(usual), derivatives.jacobians(integrating(1e-11)))});
  };
  std::vector<std::string> names;
  const Json ring = enzyme_ring(names);
  for (const int directions : {3, 12, 24})
    add("enzyme ring", ring, {names.begin(), names.begin() + directions});
  add("epidemic", staged_epidemic(), {"b", "g", "s"});
  return table;
}

}  // namespace

void gradients_suite(Bench& bench) {
  ResultTable costs{
      .name = "gradients",
      .caption =
          "Derivatives of the last states in plain solves of the same tolerance, which is the loosest that "
          "gives the forward ones a relative error of 1e-6. A reverse gradient includes its own solve.",
      .columns = {"model", "directions", "rtol", "microseconds a solve", "steps over a solve's",
                  "each forward direction", "reverse gradient", "its error"}};
  const std::vector<std::string> peers = {"CVODES", "diffrax", "heyoka"};
  ResultTable race{
      .name = "gradients_peers",
      .caption =
          "Microseconds per trajectory for those forward derivatives to a relative error of 1e-6, by each "
          "program's best method, interpolated between its tolerances.",
      .columns = {"model", "neurvec", peers[0], peers[1], peers[2], "fastest peer over neurvec"}};
  for (const Ensembles& model : real_models) {
    bench.note(model.name);
    GradientRace own(bench, model, load_config(model.file()));
    own.run_ours();
    costs.add(own.costs());
    for (const char* const script : model.stiff ? std::vector{"gradients_cvodes.py"}
                                                : std::vector{"gradients_diffrax.py", "gradients_heyoka.py"})
      own.run_peers(script);
    const double ours = fastest(own.points(), "neurvec", derivative_goal).seconds;
    race.add({model.name, 1e6 * ours});
    add_peers(own.points(), peers, derivative_goal, ours, race.rows.back());
  }
  for (const ResultTable& table : {costs, reverse_costs(bench), steady_costs(bench), race})
    bench.report(table);
}

}  // namespace neurvec::detail
