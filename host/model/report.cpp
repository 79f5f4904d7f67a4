#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include <neurvec/host/model/report.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

std::string parameters_text(const System& system) {
  std::vector<std::string> entries;
  entries.reserve(system.parameters.size());
  for (const Parameter& parameter : system.parameters)
    entries.push_back(parameter.varies ? parameter.name + " varies"
                                       : fmt::format("{} = {:.6g}", parameter.name, parameter.value.first));
  return listed(entries);
}

std::string model_text(const TrainedModel& model) {
  const System& system = model.system;
  std::string text = fmt::format("system      {}{}\nstates      {}\nparameters  {}\n", system.name(),
                                 system.size > 0 ? fmt::format(" of size {}", system.size) : "",
                                 listed(system.states), parameters_text(system));
  for (std::size_t i = 0; i < system.equations.derivative_texts.size(); ++i)
    text += fmt::format("            {}' = {}\n", system.states[i],
                        printable(system.equations.derivative_texts[i]));
  text += fmt::format("solver      {}\ntarget      {}\ncorrector   {}\n", model.solver.text(),
                      model.target.text(), to_json(model.corrector).dump());
  if (const std::optional<RunCorrector>& run = model.run) {
    text +=
        fmt::format("run         {}; {} saved times from t = {} to {}\ncoverage    {:.3g}% of fresh inputs\n",
                    run->text(), run->elapsed.size(), decimal(run->start),
                    decimal(run->start + run->elapsed.back()), 100 * run->coverage);
  }
  const Json range = describe(model)["training_range"];
  std::vector<std::string> ranges;
  ranges.reserve(range["inputs"].size());
  for (std::size_t i = 0; i < range["inputs"].size(); ++i) {
    ranges.push_back(fmt::format("{} {:.4g} to {:.4g}", range["inputs"][i].get<std::string>(),
                                 range["min"][i].get<double>(), range["max"][i].get<double>()));
  }
  text += fmt::format("trained on  {}\n", listed(ranges));
  const MeasuredError& measured = model.measured;
  if (measured.mse.empty()) return text;
  return text + fmt::format("error       MSE {:.2e} at t = {}, in {}, on {} other trajectories\n",
                            measured.mse.back(), decimal(measured.times.back()), name_of(measured.precision),
                            measured.trajectories);
}

}  // namespace neurvec::detail
