#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/selftest/cases.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/solver/subjects.hpp>

namespace neurvec::detail::probing {
namespace {

constexpr const char* dosed_and_driven = R"json({
  "system": {
    "states": ["drug"],
    "parameters": {"k": {"gamma": [40, 0.03]}, "weight": 70},
    "tables": {"push": {"x": [0, 1, 2, 4], "y": [[0, 1, 0, 2], [1, 0, 3, 1], [2, 2, 0, 1]], "interpolation": "cubic"}},
    "equations": {"drug": "push(t) - k*drug*70/weight"},
    "events": [{"name": "falls", "when": "drug < 3"}]
  },
  "initial": {"drug": 0},
  "solver": {"scheme": "tsit5", "rtol": 1e-10}
})json";

constexpr const char* binding = R"json({
  "system": {
    "states": ["free", "bound"],
    "parameters": {"on": {"lognormal": [0]}, "off": {"lognormal": [1]}},
    "equations": {"free": "off*bound - on*free^2", "bound": "on*free^2 - off*bound"}
  },
  "initial": {"free": {"beta": [2, 3]}, "bound": {"truncated_normal": [1, 1, 0, 2]}},
  "covariance": {"of": ["on", "off"], "matrix": [[0.2], [0.1, 0.3]]},
  "solver": {"scheme": "rodas5p", "rtol": 1e-9},
  "simulate": {"times": [1, "infinity"]}
})json";

std::vector<double> logged_rows(Device& device) {
  // Three subjects: a series of boluses, an infusion at steady state, and a reset with a change of weight.
  const std::vector<double> rows = {1, 0,   1, 9, 0, 1, 2, 0, 70, 1, 4, 0, 0, 0, 0, 0, 0, 70,  //
                                    2, 0,   1, 8, 9, 2, 0, 1, 50, 2, 3, 0, 0, 0, 0, 0, 0, 50,  //
                                    3, 0.5, 1, 6, 0, 0, 0, 0, 60, 3, 2, 4, 7, 0, 0, 0, 0, 90,  //
                                    3, 5,   0, 0, 0, 0, 0, 0, 90};
  const RecordsInput input{
      .table = {.array = {rows.data(), {7, 9}},
                .columns = {"ID", "TIME", "EVID", "AMT", "RATE", "II", "ADDL", "SS", "weight"}}};
  Config config = parse_config(dosed_and_driven);
  std::vector<GivenInputs> given;
  RecordTable table(input, config.system);
  if (const auto covariates = add_subjects(table, 5, config.system)) given.push_back(*covariates);
  config.system.logging = Logging{};
  const Dynamics dynamics(device, config.simulated());
  const Buffer<double> inputs(device, Source(config, Stream::simulation, 3, given).all(device),
                              config.system.inputs());
  const auto propagator = make_propagator<double>(dynamics, {config.solver}, make_timeline(0, 5, 5), 3, 2);
  propagator->keep_log();
  propagator->run(inputs.view());
  std::vector<double> values;
  propagator->read_log([&](Index /*column*/, std::span<const double> own) {
    values.insert(values.end(), own.begin(), own.end());
  });
  return values;
}

std::vector<double> steady_states(Device& device) {
  const Config config = parse_config(binding);
  return trace(Dynamics(device, config.simulated()), {config.solver}, config.precision,
               run_timeline(config.simulate, config.solver),
               Source(config, Stream::simulation, ragged).all(device))
      .values;
}

}  // namespace

void add_own_data(std::vector<Probe>& all) {
  all.push_back({"records, a table with rows, and the log", 1e-7, logged_rows});
  all.push_back({"steady states, from correlated and shaped draws", 1e-7, steady_states});
}

}  // namespace neurvec::detail::probing
