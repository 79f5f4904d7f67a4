// Hybrid systems on a device, against closed forms. A few systems serve every case, since the emulator takes
// long to compile each.
#include <algorithm>
#include <cmath>
#include <numbers>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

/// Three doses from its lag on, a pulse of area 5, and a table's spike of area 3.
Config dosed() {
  return parse_config(R"j({"system": {"states": ["gut", "body", "tank", "heap"],
      "parameters": {"lag": {"uniform": [0, 3]}, "rate": {"uniform": [1, 3]}},
      "tables": {"spike": {"x": [7, 7.001, 7.003], "y": [0, 2000, 0]}},
      "equations": {"gut": "-rate*gut", "body": "rate*gut - body/4", "heap": "spike(t)",
                    "tank": "if(t >= 9 + lag and t < 9.001 + lag, 5000, 0)"},
      "events": [{"name": "pill", "at": "lag", "every": 4, "count": 3, "set": {"gut": "gut + 10"}}]},
      "initial": {"gut": 0, "body": 0, "tank": 0, "heap": 0},
      "simulate": {"times": [0, 1, 5, 8.5, 20], "outputs": ["body", "tank", "heap"], "summaries": {
          "area": {"integral": "body"}, "first": {"first_time": "pill"}, "peak": {"max": "body"},
          "pills": {"count": "pill"}, "when": {"argmax": "body"}}}})j",
                      seeded());
}

/// The sum of `term(age)` over the doses given by the time t.
template <class Term>
double over_doses(double lag, double t, const Term& term) {
  double sum = 0;
  for (const double given : {lag, lag + 4, lag + 8}) sum += t >= given ? term(t - given) : 0;
  return sum;
}

double body_at(double lag, double rate, double t) {
  return 10 * rate / (rate - 0.25) *
         over_doses(lag, t, [&](double age) { return std::exp(-age / 4) - std::exp(-rate * age); });
}

/// In the order of their names.
Values dosed_summaries(double lag, double rate) {
  const auto left = [&](double decay) {
    return over_doses(0, 8, [&](double age) { return std::exp(-decay * age); });
  };
  const double when = lag + 8 + std::log(rate * left(rate) / (0.25 * left(0.25))) / (rate - 0.25);
  const double area = 10 * rate / (rate - 0.25) * over_doses(lag, 20, [&](double age) {
                        return std::expm1(-rate * age) / rate - 4 * std::expm1(-age / 4);
                      });
  return {area, lag, body_at(lag, rate, when), 3, when};
}

Config ball() {
  return parse_config(R"j({"system": {"states": ["h", "v"], "parameters": {"keep": {"uniform": [0.8, 0.9]}},
      "equations": {"h": "v", "v": "-2"},
      "events": [{"name": "bounce", "when": "h <= 0", "set": {"v": "-keep*v"}, "latched": true, "persistent": false},
                 {"when": "h > 50 or t == 1e9", "stop": true, "at_start": true, "exact": true}]},
      "initial": {"h": {"uniform": [1, 2]}, "v": 0},
      "simulate": {"times": [0.5, 3, 6], "summaries": {"bounces": {"count": "bounce"}, "first": {"first_time": "bounce"}}}})j",
                      seeded());
}

/// The height at t, the bounces so far, and the time of the first.
Values ball_at(double height, double keep, double t) {
  const double first = std::sqrt(height);
  if (t < first) return {height - t * t, 0, first};
  double bounces = 1;
  double flight = 2 * keep * first;
  t -= first;
  while (t > flight) {
    t -= flight;
    flight *= keep;
    ++bounces;
  }
  return {t * (flight - t), bounces, first};
}

/// Two laps over both spikes, of areas 3 and -1, and then the first once more.
Config track() {
  return parse_config(R"j({"system": {"states": ["x", "y"], "parameters": {"speed": {"uniform": [1, 9]}},
      "tables": {"k": {"x": [7, 7.25, 7.75, 12, 12.125, 12.25], "y": [0, 8, 0, 0, -8, 0]}},
      "equations": {"x": "speed", "y": "speed*k(x)"},
      "events": [{"when": "x > 13", "set": {"x": 0}}, {"at": "36/speed", "stop": true}]},
      "initial": {"x": 0, "y": 0}, "simulate": {"times": [0.5, 40], "summaries": {"top": {"max": "k(x)"}}}})j",
                      seeded());
}

/// A block under dry friction, which sticks until t = 1 / push; a window and a pulse, each of area 1; a seed
/// that dips to 3e-20 and grows back to 1; and a pole, which lies past the end.
Config hidden() {
  return parse_config(R"j({"system": {"states": ["v", "clock", "tank", "heap", "seed", "w"],
      "parameters": {"pole": {"uniform": [4, 5]}, "push": {"uniform": [0.5, 1]}},
      "equations": {"v": "push*t - sign(v)", "clock": "push", "tank": "if(abs(clock - 1) < 0.001, 500*push, 0)",
                    "heap": "exp(-((t - 2.2)/0.002)^2)/(0.002*sqrt(pi))", "seed": "40*(t - 1.5)*seed",
                    "w": "1e-12/(pole - t)^2"}},
      "initial": {"v": 0.25, "clock": 0, "tank": 0, "heap": 0, "seed": 1, "w": 1},
      "simulate": {"times": [0.45, 3]}})j",
                      seeded());
}

struct Way {
  Method method;
  Precision precision;
  double allowed;
};

Trace traced(const Config& config, const Way& way, const Values& inputs) {
  return trace(Dynamics(tested_device(), config.simulated()), {way.method}, way.precision,
               run_timeline(config.simulate, way.method), inputs);
}

Values column_of(const Values& matrix, Index columns, Index column) {
  Values values;
  for (Index i = column; i < std::ssize(matrix); i += columns) values.push_back(matrix[i]);
  return values;
}

constexpr Index subjects = 21;

}  // namespace

TEST_CASE("doses with a lag, a pulse, a table's spike, a peak and an area have their closed forms",
          "[events]") {
  const Config config = dosed();
  const Values inputs = Source(config, Stream::simulation, subjects).all(tested_device());
  for (const Way& way : {Way{Method::automatic(1e-10), Precision::float64, 1e-7},
                         Way{{.scheme = Scheme::rodas5p, .rtol = 1e-9}, Precision::float64, 1e-6},
                         Way{{Scheme::rk4, 0.02}, Precision::float64, 1e-4},
                         Way{Method::automatic(1e-5), Precision::float32, 2e-2}}) {
    INFO(way.method.text());
    const Trace result = traced(config, way, inputs);
    REQUIRE(result.failures.empty());
    for (Index i = 0; i < subjects; ++i) {
      const double lag = inputs[4 * subjects + i];
      const double rate = inputs[5 * subjects + i];
      Values expected;
      for (const double t : config.simulate.times)
        expected.insert(expected.end(), {body_at(lag, rate, t), t > 13 ? 5.0 : 0, t > 8 ? 3.0 : 0});
      CHECK(max_difference(column_of(result.values, subjects, i), expected) < way.allowed);
      CHECK(max_difference(column_of(result.summaries, subjects, i), dosed_summaries(lag, rate)) <
            way.allowed);
    }
  }
}

TEST_CASE("a ball bounces when it should", "[events]") {
  const Config config = ball();
  const Values inputs = Source(config, Stream::simulation, subjects).all(tested_device());
  for (const Method& method : {Method::automatic(1e-6), Method{Scheme::rk4, 0.5}}) {
    const Trace result = traced(config, {method, Precision::float64, 0}, inputs);
    REQUIRE(result.failures.empty());
    for (Index i = 0; i < subjects; ++i) {
      const auto at = [&](double t) { return ball_at(inputs[i], inputs[2 * subjects + i], t); };
      CHECK(max_difference({result.frame(0)[0][i], result.frame(1)[0][i], result.frame(2)[0][i],
                            result.summaries[i], result.summaries[subjects + i]},
                           {at(0.5)[0], at(3)[0], at(6)[0], at(6)[1], at(6)[2]}) < 1e-11);
    }
  }
}

TEST_CASE("steps end at the breakpoints of a table that a state reads", "[events]") {
  const Config config = track();
  const Values inputs = Source(config, Stream::simulation, subjects).all(tested_device());
  for (const Way& way : {Way{Method::automatic(1e-6), Precision::float64, 1e-10},
                         Way{{Scheme::rk4, 0.5}, Precision::float64, 1e-10},
                         Way{Method::automatic(1e-5), Precision::float32, 1e-2}}) {
    INFO(way.method.text());
    const Trace result = traced(config, way, inputs);
    REQUIRE(result.failures.empty());
    for (Index i = 0; i < subjects; ++i)
      CHECK(max_difference({result.last()[0][i], result.last()[1][i], result.summaries[i]}, {10, 7, 8}) <
            way.allowed);
  }
}

TEST_CASE("a slide, a window, a pulse, a dip and a pole are all seen", "[events]") {
  const Config config = hidden();
  Values inputs = Source(config, Stream::simulation, subjects).all(tested_device());
  inputs[6 * subjects] = 2.5;
  for (const Way& way : {Way{Method::automatic(1e-8), Precision::float64, 1e-5},
                         Way{{.scheme = Scheme::rodas5p, .rtol = 1e-8}, Precision::float64, 1e-5}}) {
    INFO(way.method.text());
    const Trace result = traced(config, way, inputs);
    REQUIRE(result.failures.size() == 1);
    CHECK(result.failures[0].trajectory == 0);
    CHECK(std::abs(result.failures[0].time - 2.5) < 1e-6);
    for (Index i = 1; i < subjects; ++i) {
      const double push = inputs[7 * subjects + i];
      const Matrix<const double> end = result.last();
      CHECK(max_difference({result.frame(0)[0][i], end[0][i], end[2][i], end[3][i], end[4][i]},
                           {0, push * std::pow(3 - 1 / push, 2) / 2, 1, 1, 1}) < way.allowed);
    }
  }
}

TEST_CASE("a graze is the maximum that comes nearest to 0, or the value at the end", "[events]") {
  const Config config =
      parse_config(R"j({"system": {"states": ["x", "y"], "parameters": {"level": {"uniform": [0, 1]}},
      "equations": {"x": "-x/10 - y", "y": "x - y/10"}, "events": [{"name": "up", "when": "x > level"}]},
      "initial": {"x": 1, "y": 0}, "simulate": {"times": [20.5], "summaries": {"graze": {"max": "x - level"}}}})j",
                   seeded());
  System system = config.simulated();
  system.readout.summaries[0].kind = Summary::Kind::graze;
  const Method method = Method::automatic(1e-9);
  const Values levels = {0.9, 0.6, 0.5, 0.3, 0.14, 0.01};
  Values inputs(levels.size(), 1);
  inputs.resize(2 * levels.size(), 0);
  inputs.insert(inputs.end(), levels.begin(), levels.end());
  const Trace result = trace(Dynamics(tested_device(), system), {method}, Precision::float64,
                             run_timeline(config.simulate, method), inputs);
  const auto x_at = [](double t) { return std::exp(-t / 10) * std::cos(t); };
  const auto crest = [&](int turn) { return x_at(2 * std::numbers::pi * turn - std::atan(0.1)); };
  CHECK(max_difference(result.summaries, {1 - 0.9, crest(1) - 0.6, crest(1) - 0.5, crest(2) - 0.3,
                                          crest(3) - 0.14, x_at(20.5) - 0.01}) < 1e-7);
}

TEST_CASE("bounces that pile up end one trajectory, and an event stops another", "[events]") {
  Config config = ball();
  config.simulate.times = {1, 10};
  config.simulate.duration = 10;
  // The first comes to rest at t = 3, and the second passes 50 at t = 1 + 2, with a speed of 23.
  const Values inputs = {1, 1, 1, 0, 0, 0, 0.5, 13.5, 1};
  for (const Method& method : {Method::automatic(1e-6), Method{Scheme::rk4, 0.5}}) {
    const Trace result = traced(config, {method, Precision::float64, 0}, inputs);
    REQUIRE(result.failures.size() == 1);
    CHECK(result.failures[0].trajectory == 0);
    CHECK(result.failures[0].cause == Status::piled_up);
    CHECK(std::abs(result.failures[0].time - 3) < 1e-5);
    CHECK((std::isnan(result.last()[0][0]) && std::isnan(result.summaries[0])));
    CHECK(max_difference({result.last()[0][1], result.last()[1][1], result.last()[0][2], result.summaries[2]},
                         {50, 23, 1, 5}) < 1e-11);
  }
}

TEST_CASE("a trajectory's events do not depend on its neighbours or its windows", "[events]") {
  const Method method = Method::automatic(1e-6);
  for (const Config& config : {dosed(), ball(), track()}) {
    const Dynamics dynamics(tested_device(), config.simulated());
    const Timeline timeline = run_timeline(config.simulate, method);
    const Values inputs = Source(config, Stream::simulation, subjects).all(tested_device());
    const Trace together = trace(dynamics, {method}, Precision::float64, timeline, inputs);
    for (const Index i : {Index{0}, Index{7}, subjects - 1}) {
      const Buffer<double> own(tested_device(), column_of(inputs, subjects, i), dynamics.system().inputs());
      const auto alone = make_propagator<double>(dynamics, {method}, timeline, 1, 1);
      Values frames;
      for (alone->start(own.view()); !alone->done();) {
        for (const double value : download(tested_device(), alone->next())) frames.push_back(value);
      }
      CHECK(frames == column_of(together.values, subjects, i));
      CHECK(download(tested_device(), alone->summaries()) == column_of(together.summaries, subjects, i));
    }
  }
}

}  // namespace neurvec::detail
