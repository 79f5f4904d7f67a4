#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include <neurvec/host/selftest/cases.hpp>
#include <neurvec/host/simulate/stream.hpp>

namespace neurvec::detail::probing {
namespace {

using Values = std::vector<double>;

Values widened(Device& device) {
  const Buffer<float> narrow(device, converted<float>(wavy(3 * ragged, 1)), 3);
  const Buffer<double> wide(device, 3, ragged);
  device.run(Gather<double, float>{wide.view(), narrow.view()});
  return download(device, wide.view());
}

Values sorted_shuffle(Device& device) {
  const Buffer<Index> order(device, 1, 1001);
  device.shuffle(order.data(), 1001, {.seed = 1, .stream = Stream::shuffle, .index = 3});
  Values values = converted<double>(download(device, order.view()));
  const bool moved = !std::is_sorted(values.begin(), values.end());
  std::sort(values.begin(), values.end());
  values.push_back(moved ? 1000 : 0);
  return values;
}

template <class Real>
Values extremes(Device& device) {
  const Values values = wavy(3 * ragged, 2);
  const Buffer<Real> buffer(device, 3, ragged);
  upload(device, buffer.view(), std::vector<Real>(values.begin(), values.end()).data());
  Values found;
  for (const auto& [lowest, highest] : ExtremeSearch<Real>(device).run(buffer.view()))
    found.insert(found.end(), {lowest.value, static_cast<double>(lowest.trajectory), highest.value,
                               static_cast<double>(highest.trajectory)});
  return found;
}

/// Some of these trajectories start on the pivot, and fail at once.
Values streamed(Device& device, Precision precision) {
  const Config config =
      parse_config(elastic, {"initial.r={\"linspace\": [0, 10]}", "initial.theta_dot={\"normal\": [0, 0.01]}",
                             "stats.quantiles=[0.3]", "solver.step=0.001",
                             fmt::format("precision={}", name_of(precision))});
  const Dynamics dynamics(device, config.system);
  const Source source(config, Stream::simulation, 2 * ragged + 1);
  const Run run{.dynamics = dynamics,
                .solver = {config.solver},
                .precision = precision,
                .timeline = make_timeline(0, 0.003, 0.001, 0.001),
                .source = source,
                .chunk = 128};
  Statistics statistics(run, config.stats);
  Values values(source.trajectories());
  const auto keep_radius = [&](Index frame, Index first, Index count, const void* states) {
    with_precision(precision, [&]<class Real>(Real /*tag*/) {
      for (Index i = first == 0 ? 1 : 0; frame == 3 && i < count; ++i)
        values[first + i] = static_cast<const Real*>(states)[4 * i + 1];
    });
  };
  const Outcome outcome = stream(run, {0, source.trajectories()},
                                 {.frames = keep_radius, .parameters = {}, .statistics = &statistics});
  for (const Failure& failure : outcome.failures)
    values.insert(values.end(), {static_cast<double>(failure.trajectory), 1000 * failure.time});
  for (Index row = 0; row < std::ssize(statistics.moments()); ++row) {
    const Moments& moments = statistics.moments()[row];
    values.insert(values.end(), {moments.count / 25, moments.mean, moments.deviation(), moments.min,
                                 moments.max, statistics.quantile(row, 0.3)});
  }
  return values;
}

template <class Real>
Values read_backwards(Device& device) {
  const Buffer<Real> stored(device, converted<Real>(wavy(6 * ragged, 1)));
  const Buffer<double> read(device, 2, ragged);
  device.process(ReadStrided<Real>{.out = read.view(),
                                   .data = stored.data() + 6 * ragged - 2,
                                   .row_stride = 1,
                                   .trajectory_stride = -3,
                                   .first = 5,
                                   .picked = nullptr});
  return download(device, read.view());
}

/// Between them, these use every function.
Values initial_formulas(Device& device) {
  Json config = Json::parse(R"({"system": {"parameters": {"x": {"uniform": [0.1, 0.9]}, "c": 0.7},
      "tables": {"rise": {"x": [0, 0.4, 1], "y": [1, 3, 2]}}}, "simulate": {"start": 0.5, "duration": 1}})");
  for (const char* const formula :
       {"sin(x) + cos(40*x) - tan(x)", "asin(x)*acos(x) + atan(x)/atan2(x, c)", "sinh(x) + cosh(x)*tanh(x)",
        "asinh(x) + acosh(1 + x) - atanh(x)", "exp(x) + expm1(x)*exprel(-x)", "log(x) + log10(x) + log1p(x)",
        "sqrt(x) + x^c + x^1.5", "abs(x - c) + min(x, c)*max(x, c)", "floor(9*x) - ceil(5*x) + mod(x, 0.3)",
        "sign(x - c) + erf(x) + factorial(floor(4*x))", "if(x < c and x >= 0.3 or x == c, rise(x), -t)",
        "u0*u10"}) {
    const std::string name = fmt::format("u{}", config["initial"].size());
    config["system"]["states"].push_back(name);
    config["system"]["equations"][name] = "0";
    config["initial"][name] = formula;
  }
  return Source(read_config(config), Stream::simulation, ragged).all(device);
}

/// Of every three trajectories, one is mild, one goes over to the stiff scheme, and one blows up at t = 0.5.
Values sorted_out(Device& device, Precision precision) {
  const Config config =
      parse_config(R"j({"system": {"states": ["x"], "parameters": {"kind": {"grid": [0, 2, 3]}},
      "equations": {"x": "if(kind > 1.5, 2*x^2, (1 + 1e5*kind)*(cos(t) - x))"}}, "initial": {"x": 1},
      "solver": {"scheme": "auto", "rtol": 1e-4}})j");
  const Trace result = trace(Dynamics(device, config.system), {config.solver}, precision,
                             make_timeline(0, 1, 1), Source(config, Stream::simulation, 45).all(device));
  Values values = {static_cast<double>(result.steps.stiff_trajectories >= 15)};
  for (const Failure& failure : result.failures)
    values.insert(values.end(), {static_cast<double>(failure.trajectory) / 45, failure.time});
  std::copy_if(result.last().data, result.last().data + 45, std::back_inserter(values),
               [](double x) { return !std::isnan(x); });
  return values;
}

/// More bins than one block of a GPU counts.
template <class Real>
Values histograms(Device& device) {
  constexpr Index bins = 2500;
  Values edges = wavy(2 * (bins - 1), 0.9);
  std::sort(edges.begin(), edges.begin() + bins - 1);
  std::sort(edges.begin() + bins - 1, edges.end());
  const Buffer<double> limits(device, edges, 2);
  const Buffer<Real> values(device, converted<Real>(wavy(2 * (23 * ragged), 1)), 2);
  const Buffer<unsigned long long> counts(device, std::vector<unsigned long long>(2 * bins), 2);
  device.process(CountBins<Real>{
      .counts = counts.view(), .edges = limits.view(), .values = values.view(), .left_out = nullptr});
  return converted<double>(download(device, counts.view()));
}

/// The values come in two parts, so that the second meets the first's bins and floors.
template <class Real>
Values far_tails(Device& device) {
  constexpr Index rows = 70;
  constexpr Index depth = 9;
  const Buffer<Real> values(device, converted<Real>(wavy(rows * ragged, 3)), rows);
  Values found;
  for (const double side : {-1, 1}) {
    Tail tail(side, depth, wavy(rows, 1));
    const std::unique_ptr<TailBins> on_gpu = device.open_tail(tail.shape());
    for (const Matrix<Real>& part : {values.first_columns(60), values.view().column_range(60, ragged - 60)})
      on_gpu ? on_gpu->add(0, part, nullptr) : tail.add(0, part, nullptr);
    if (on_gpu) tail.add(on_gpu->download());
    for (Index row = 0; row < rows; ++row)
      found.insert(found.end(), {tail.at(row, 0), tail.at(row, depth - 2.5)});
  }
  return found;
}

template <class Real>
void add_at_precision(std::vector<Probe>& all) {
  const auto add = [&](const char* name, double tolerance, std::function<Values(Device&)> run) {
    all.push_back({fmt::format("{}, {}", name, name_of(precision_of<Real>)), tolerance, std::move(run)});
  };
  add("streaming and statistics", sizeof(Real) == 4 ? 1e-4 : 1e-9,
      [](Device& device) { return streamed(device, precision_of<Real>); });
  add("the stiff and the failed", 1e-2,
      [](Device& device) { return sorted_out(device, precision_of<Real>); });
  add("extremes", 1e-13, extremes<Real>);
  add("histograms", 0, histograms<Real>);
  add("far tails", 0, far_tails<Real>);
  add("a strided array", 0, read_backwards<Real>);
}

}  // namespace

void add_bookkeeping(std::vector<Probe>& all) {
  add_at_precision<float>(all);
  add_at_precision<double>(all);
  all.push_back({"initial formulas", 1e-13, initial_formulas});
  all.push_back({"widening float32", 0, widened});
  all.push_back({"shuffle", 0, sorted_shuffle});
}

}  // namespace neurvec::detail::probing
