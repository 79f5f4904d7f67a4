#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/config/sensitivities.hpp>
#include <neurvec/host/selftest/cases.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail::probing {
namespace {

constexpr const char* pumped = R"json({
  "system": {
    "states": ["x", "y"],
    "parameters": {"k": {"uniform": [1, 2]}, "lag": 0.3},
    "equations": {"x": "-k*x^2", "y": "x - y/k"},
    "events": [{"at": "lag", "set": {"x": "x + k"}}, {"when": "y > 0.1", "set": {"x": "x/2"}}]
  },
  "initial": {"x": {"uniform": [1, 2]}, "y": 0},
  "simulate": {"summaries": {"top": {"max": "x"}, "area": {"integral": "y"}}}
})json";

template <class Real>
std::vector<double> tile_sums(Device& device) {
  const Buffer<Real> values(device, converted<Real>(wavy(3 * ragged, 1)), 3);
  const Buffer<double> sums(device, 3, whole_tiles(ragged) / tuning::trajectory_alignment);
  device.process(SumTiles<Real>{.out = sums.view(), .in = values.view()});
  return download(device, sums.view());
}

/// More directions than one group has.
Config many_rates(Precision precision, std::vector<std::string>& names) {
  Json config = Json::parse(
      R"({"system": {"states": ["x"]}, "initial": {"x": {"uniform": [1, 2]}}, "solver": {"step": 0.125}})");
  std::string slope = "-x";
  for (int i = 0; i < 13; ++i) {
    config["system"]["parameters"][names.emplace_back(fmt::format("k{}", i))] = 0.1;
    slope = fmt::format("{}*t - ({})/2", names.back(), slope);
  }
  config["system"]["equations"]["x"] = slope;
  config["precision"] = name_of(precision);
  return read_config(config);
}

}  // namespace

std::vector<double> derivatives(Device& device, const Config& config, const std::vector<std::string>& names,
                                const Solver& solver) {
  const Source source(config, Stream::simulation, ragged);
  System system = config.simulated();
  const std::vector<double> weights = wavy(quarters().frames() * system.outputs(), 1);
  const std::vector<double> summary_weights = wavy(system.summaries(), 1);
  Sensitivities wanted = sensitivities_by(names, config.system, source.initial());
  std::vector<double> values;
  for (const bool reverse : {false, true}) {
    wanted.reverse = reverse;
    if (reverse)
      wanted.cotangents = {
          .outputs = weights, .elapsed = quarters().all_elapsed(), .summaries = summary_weights};
    system.sensitivities = std::make_shared<const Sensitivities>(wanted);
    const Trace result =
        trace(Dynamics(device, system), solver, config.precision, quarters(), source.all(device));
    values.insert(values.end(), result.values.begin(), result.values.end());
    values.insert(values.end(), result.summaries.begin(), result.summaries.end());
  }
  return values;
}

void add_derivatives(std::vector<Probe>& all) {
  const auto add = [&](const std::string& name, double tolerance, const Config& config,
                       const std::vector<std::string>& names) {
    all.push_back({fmt::format("derivatives {}, {}, {}", name, name_of(config.solver.scheme),
                               name_of(config.precision)),
                   tolerance,
                   [=](Device& device) { return derivatives(device, config, names, {config.solver}); }});
  };
  for (const char* const scheme : {"dop853", "rodas5p"})
    add("through events", 1e-7,
        parse_config(pumped, {"solver.rtol=1e-9", fmt::format("solver.scheme={}", scheme)}), {"k", "lag"});
  for (const Precision precision : {Precision::float32, Precision::float64}) {
    std::vector<std::string> names;
    const Config config = many_rates(precision, names);
    add("in groups", precision == Precision::float32 ? 1e-4 : 1e-11, config, names);
  }
  all.push_back({"sums of gradients, float32", 0, tile_sums<float>});
  all.push_back({"sums of gradients, float64", 0, tile_sums<double>});
}

}  // namespace neurvec::detail::probing
