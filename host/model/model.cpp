#include <fmt/format.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include <neurvec/host/model/band_file.hpp>
#include <neurvec/host/model/model.hpp>
#include <neurvec/host/model/run_file.hpp>
#include <neurvec/host/model/run_match.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

constexpr const char* model_format = "neurvec-model";
constexpr const char* replay_tensor = "rehearsal";

/// Calls `visit(name, shape, block)` for each tensor; `block` is where it lies among the parameters.
template <class Real, class Visit>
void for_each_tensor(const Shape& shape, Real* parameters, const Visit& visit) {
  using Extents = std::vector<Index>;
  for (int index = 0; index <= shape.depth(); ++index) {
    const Matrix<Real> layer = shape.layer(parameters, index);
    const Index skip = index == shape.depth() ? shape.skip : 0;
    const Index fan_in = layer.columns - 1 - skip;
    const std::string prefix = fmt::format("layers.{}.", index);
    visit(prefix + "bias", Extents{layer.rows}, layer.column_range(0, 1));
    if (fan_in > 0) visit(prefix + "weight", Extents{layer.rows, fan_in}, layer.column_range(1, fan_in));
    if (skip > 0) visit("skip.weight", Extents{layer.rows, skip}, layer.column_range(1 + fan_in, skip));
    if (index == shape.depth() || shape.activation != Activation::rational) continue;
    const Matrix<Real> rational = shape.rationals(parameters).row_range(index, 1);
    visit(prefix + "numerator", Extents{numerator_size}, rational.column_range(0, numerator_size));
    visit(prefix + "denominator", Extents{denominator_size},
          rational.column_range(numerator_size, denominator_size));
  }
}

std::vector<double> numbers(const Field& list) {
  std::vector<double> values;
  // JSON has no infinity; a diverged measurement is stored as null.
  for (const Field& item : list.items()) values.push_back(item ? item.number() : infinity);
  return values;
}

void read_metadata(const Field& root, TrainedModel& model) {
  model.system = read_system(root["system"]);
  model.solver = read_method(root["solver"], model.system, {});
  model.target = read_method(root["target"], model.system, {});
  model.corrector = read_corrector(root["corrector"], model.system, {});
  const bool of_run = model.corrector.span == Span::run;
  if (model.solver.adaptive() != of_run || (model.solver.step == 0 && !of_run) ||
      (model.target.step == 0 && !model.target.adaptive()))
    fail_input("a step is missing");
  const Field measured = root["measured_error"];
  model.validation_loss = measured["validation_loss"].number();
  measured["precision"].read(model.measured.precision, {precision_names.begin(), precision_names.end()});
  model.measured.trajectories = measured["trajectories"].count(0, max_trajectories);
  model.measured.times = numbers(measured["times"]);
  model.measured.mse = numbers(measured["mse"]);
  Network& network = model.network;
  if (!of_run) {
    network.shape = shape_of(model.corrector, model.system, model.solver.scheme);
    network.gate = model.corrector.gate;
    network.align = model.corrector.align;
    network.lowest = numbers(root["training_range"]["min"]);
    network.highest = numbers(root["training_range"]["max"]);
  }
  if (std::ssize(network.lowest) != network.shape.inputs || network.lowest.size() != network.highest.size() ||
      model.measured.times.size() != model.measured.mse.size()) {
    fail_input("its lists have the wrong lengths");
  }
}

Json training_range_of(const TrainedModel& model) {
  const std::vector<std::string> names = model.system.input_names();
  if (!model.run) return {{"inputs", names}, {"min", model.network.lowest}, {"max", model.network.highest}};
  Json range;
  for (const RunAxis& axis : std::span(model.run->axes).first(model.run->features)) {
    range["inputs"].push_back(names[axis.row]);
    range["min"].push_back(axis.lowest);
    range["max"].push_back(axis.highest);
  }
  return range;
}

int version_for(const TrainedModel& model) {
  if (model.run && model.run->has_clearances()) return 4;
  if (model.run || model.network.band.given() || model.network.align) return 3;
  return model.target.adaptive() ? 2 : 1;
}

void compare_steps(const Method& trained, const Method& used, std::vector<std::string>& found) {
  if (trained.scheme != used.scheme)
    found.push_back(fmt::format("the scheme {} (not {})", name_of(trained.scheme), name_of(used.scheme)));
  if (decimal(trained.step) != decimal(used.step))
    found.push_back(fmt::format("the step {} (not {})", decimal(trained.step), decimal(used.step)));
  if (trained.substeps != used.substeps)
    found.push_back(fmt::format("substeps {} (not {})", trained.substeps, used.substeps));
}

Scaling load_scaling(const TensorFile& file, const std::string& prefix, Index size) {
  Scaling scaling{file.tensor(prefix + ".mean", {size}).values,
                  file.tensor(prefix + ".scale", {size}).values};
  if (*std::min_element(scaling.scale.begin(), scaling.scale.end()) < 0)
    fail_input("{}: {}.scale is negative. Train again", file.name, prefix);
  return scaling;
}

}  // namespace

Method TrainedModel::accurate() const {
  return facts_of(target.scheme).order >= 4
             ? target
             : Method{.scheme = Scheme::rk4, .step = target.step, .substeps = target.substeps};
}

void store_parameters(const Shape& shape, const std::vector<double>& parameters, TensorFile& file,
                      const std::string& prefix) {
  for_each_tensor(
      shape, parameters.data(),
      [&](const std::string& name, const std::vector<Index>& extents, Matrix<const double> block) {
        Tensor& tensor = file.tensors[prefix + name] = {extents, {}};
        for (Index row = 0; row < block.rows; ++row)
          tensor.values.insert(tensor.values.end(), block[row], block[row] + block.columns);
      });
}

std::vector<double> load_parameters(const Shape& shape, const TensorFile& file, const std::string& prefix) {
  // The metadata alone must not be able to ask for much memory.
  Index stored = 0;
  for (const auto& entry : file.tensors) stored += std::ssize(entry.second.values);
  if (stored < shape.offset(shape.depth() + 1))
    fail_input("{} has fewer weights than its metadata describes. Copy it again, or train again", file.name);
  std::vector<double> parameters(shape.parameter_count());
  for_each_tensor(shape, parameters.data(),
                  [&](const std::string& name, const std::vector<Index>& extents, Matrix<double> block) {
                    const std::vector<double>& values = file.tensor(prefix + name, extents).values;
                    for (Index row = 0; row < block.rows; ++row)
                      std::copy_n(values.begin() + row * block.columns, block.columns, block[row]);
                    if (name.ends_with("denominator") && has_real_roots(block.data))
                      fail_input("{}: {} has a real root, so the network has a pole. Train again", file.name,
                                 name);
                  });
  return parameters;
}

Json describe(const TrainedModel& model) {
  const MeasuredError& measured = model.measured;
  CorrectorSettings corrector = model.corrector;
  corrector.align_given = false;
  Json description = {{"system", to_json(model.system)},
                      {"solver", to_json(model.solver)},
                      {"target", to_json(model.target)},
                      {"corrector", to_json(corrector)},
                      {"training_range", training_range_of(model)},
                      {"measured_error",
                       {{"validation_loss", model.validation_loss},
                        {"precision", name_of(measured.precision)},
                        {"trajectories", measured.trajectories},
                        {"times", measured.times},
                        {"mse", measured.mse}}}};
  if (model.run) description["run"] = describe_run(*model.run, model.system);
  return description;
}

Json summarise(const RunCorrector& corrector) {
  return {{"span", "run"},
          {"inputs", corrector.features},
          {"pieces", corrector.fitted_pieces()},
          {"width", corrector.widest()},
          {"base", corrector.base.given() ? "grid" : "none"},
          {"frozen_steps", corrector.base.ends.size()},
          {"summaries_only", !corrector.has_frames},
          {"coverage", corrector.coverage},
          {"relative_error", corrector.fitted_pieces() > 0 ? Json(corrector.relative_error) : Json()},
          {"worst_error", corrector.worst_error ? Json(*corrector.worst_error) : Json()}};
}

std::string encode_model(const TrainedModel& model) {
  TensorFile file;
  file.metadata = {{"format", model_format},
                   {"format_version", std::to_string(version_for(model))},
                   {"written_by", "neurvec " NEURVEC_VERSION}};
  const Json description = describe(model);
  for (const auto& item : description.items()) file.metadata[item.key()] = item.value().dump();
  if (model.run) {
    store_run(*model.run, file);
    return encode_tensors(file);
  }
  const Network& network = model.network;
  if (network.band.given()) store_band(network.band, file);
  store_parameters(network.shape, network.parameters, file);
  for (const auto& [prefix, scaling] :
       {std::pair{"input", &network.features}, std::pair{"output", &network.outputs}}) {
    file.tensors[prefix + std::string(".mean")] = {{std::ssize(scaling->mean)}, scaling->mean};
    file.tensors[prefix + std::string(".scale")] = {{std::ssize(scaling->scale)}, scaling->scale};
  }
  const Index rows = network.shape.inputs + network.shape.outputs;
  if (!model.replay_set.empty())
    file.tensors[replay_tensor] = {{rows, std::ssize(model.replay_set) / rows}, model.replay_set};
  return encode_tensors(file);
}

TrainedModel decode_model(const std::string& bytes, const std::string& name) {
  const TensorFile file = decode_tensors(bytes, name);
  file.require_format(model_format, model_format_version);
  Json metadata;
  for (const char* const key :
       {"system", "solver", "target", "corrector", "training_range", "measured_error"})
    metadata[key] = parse_json(file.text(key), name + "'s " + key);
  TrainedModel model;
  try {
    read_metadata(Field(&metadata, ""), model);
    if (model.corrector.span == Span::run) {
      const Json section = parse_json(file.text("run"), "run");
      model.run = load_run({&section, "run"}, file, model.system);
      return model;
    }
  } catch (const InputError& error) {
    fail_input("{} has damaged metadata: {}", name, error.what());
  }
  Network& network = model.network;
  network.parameters = load_parameters(network.shape, file);
  network.features = load_scaling(file, "input", network.shape.features());
  network.outputs = load_scaling(file, "output", network.shape.outputs);
  if (model.corrector.skip == Skip::banded) network.band = load_band(file, model.system);
  if (file.tensors.contains(replay_tensor))
    model.replay_set = file.tensor(replay_tensor, {network.shape.inputs + network.shape.outputs, -1}).values;
  return model;
}

TrainedModel load_model(const Path& path) {
  return decode_model(read_file(path, max_tensor_file_bytes), shown(path));
}

void match_to_model(const TrainedModel& model, Config& config, bool states_given) {
  config.require_no_obstacle();
  if (!model.run) config.require_correctable();
  const std::vector<std::string> names = config.system.parameter_names();
  for (const std::string& name : model.system.varying_names()) {
    const auto place = std::find(names.begin(), names.end(), name);
    if (place != names.end() && model.system.descriptor == config.system.descriptor)
      config.system.vary(static_cast<int>(place - names.begin()));
  }
  std::vector<std::string> found = differences(model.system, config.system);
  if (model.run) {
    if (!config.solver.adaptive() || config.solver.rtol > model.solver.rtol) config.solver = model.solver;
    config.solver.rtol = std::max(config.solver.rtol, least_rtol(config.precision));
    for (const std::string& difference : run_differences(model.system, *model.run, config, states_given))
      found.push_back(difference);
  } else {
    compare_steps(model.solver, config.solver, found);
  }
  if (!found.empty())
    fail_input(
        "the model was trained for {}. Make the configuration match it (see `neurvec info MODEL`), or train "
        "another",
        listed(found));
}

}  // namespace neurvec::detail
