#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <random>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/model/model.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/nn/detail/loss.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

Values parameters_from(const Shape& shape, const Json& tensors) {
  TensorFile file;
  store_parameters(shape, Values(shape.parameter_count()), file);
  REQUIRE(file.tensors.size() == tensors.size());
  Values positions(shape.parameter_count());
  std::iota(positions.begin(), positions.end(), 0);
  store_parameters(shape, positions, file);
  Values parameters(positions.size());
  for (const auto& [name, tensor] : file.tensors) {
    const Values values = flattened(tensors.at(name));
    for (std::size_t i = 0; i < values.size(); ++i)
      parameters[static_cast<std::size_t>(tensor.values.at(i))] = values[i];
  }
  return parameters;
}

template <class Real>
void check_against_pytorch(const Json& reference, double tolerance) {
  Device& device = tested_device();
  const auto widths = reference["widths"].get<std::vector<int>>();
  const Shape shape{widths.front(), {widths.begin() + 1, widths.end() - 1}, widths.back()};
  const Index count = std::ssize(reference["input"]);
  const auto by_row = [&](const char* key) { return transposed(flattened(reference[key]), count); };
  const auto fetch = [&](Matrix<Real> values) { return converted<double>(download(device, values)); };
  const Buffer<Real> inputs(device, converted<Real>(by_row("input")), shape.inputs);
  const Buffer<Real> targets(device, converted<Real>(by_row("target")), shape.outputs);
  const Samples<Real> samples{inputs.view(), targets.view()};
  FitState state;
  state.parameters = parameters_from(shape, reference["parameters"]);
  const Buffer<Real> parameters(device, converted<Real>(state.parameters));

  const Mlp<Real> network(device, shape, count);
  copy(device, network.features(count), inputs.view());
  CHECK(max_difference(fetch(network.forward(parameters.data(), count)), by_row("output")) < tolerance);

  Loss<Real> loss(device, shape, count);
  const Buffer<Real> gradients = filled<Real>(device, device.workers(), shape.parameter_count(), 0);
  loss.add(parameters.data(), samples, nullptr, count, gradients.view());
  CHECK(std::abs(loss.take(samples) - reference["loss"].get<double>()) < tolerance);
  CHECK(max_difference(fetch(gradients.view().row_range(0, 1)),
                       parameters_from(shape, reference["gradients"])) < tolerance);

  fit_adam<Real>(device, shape, {samples, samples}, {.epochs = 3, .cosine_decay = false}, state, {});
  CHECK(max_difference(state.parameters, parameters_from(shape, reference["after_3_adam_steps"])) <
        tolerance);
}

Values random_values(Index count, double deviation, unsigned seed) {
  std::mt19937 random(100 * test_seed() + seed);
  std::normal_distribution<double> normal(0, deviation);
  Values values(count);
  std::generate(values.begin(), values.end(), [&] { return normal(random); });
  return values;
}

/// Every parameter moved off its start, the rationals' too.
Values perturbed_parameters(const Shape& shape) {
  Values parameters = initial_parameters(shape, test_seed());
  const Values noise = random_values(shape.parameter_count(), 0.1, 2);
  std::transform(parameters.begin(), parameters.end(), noise.begin(), parameters.begin(), std::plus<>());
  return parameters;
}

Network random_network(const Config& config) {
  const Shape shape = config.network_shape();
  return {shape,
          perturbed_parameters(shape),
          {random_values(shape.features(), 1, 3), Values(shape.features(), 5)},
          {random_values(4, 1e-3, 4), {1e-3, 0, 2e-3, 1e-2}},
          config.corrector.gate,
          {-1, 9, -1, -1},
          {1, 11, 1, 1}};
}

Values three_steps(const Config& config, const Network* network, Route route = Route::automatic) {
  const Values inputs = Source(config, Stream::simulation, 5).all(tested_device());
  return trace(Dynamics(tested_device(), config.system), {config.solver, network, {}, route},
               Precision::float64, make_timeline(0, 0.3, 0.1), inputs)
      .values;
}

}  // namespace

TEST_CASE("output, loss, gradients and Adam agree with PyTorch", "[network]") {
  const Json references = read_json(data_path("network.json"));
  REQUIRE(references.size() == 2);
  for (const Json& reference : references) {
    check_against_pytorch<double>(reference, 1e-12);
    check_against_pytorch<float>(reference, 2e-6);
  }
}

TEST_CASE("gradients agree with finite differences for every activation, with a skip", "[network]") {
  Device& device = tested_device();
  constexpr Index count = 19;
  const Buffer<double> features(device, random_values(3 * count, 1, 5), 3);
  const Buffer<double> targets(device, random_values(2 * count, 1, 6), 2);
  const Samples<double> samples{features.view(), targets.view()};
  for (const Activation activation :
       {Activation::rational, Activation::relu, Activation::tanh, Activation::identity}) {
    const Shape shape{2, {3, 2}, 2, 3, activation};
    const Values parameters = perturbed_parameters(shape);
    Loss<double> loss(device, shape, count);
    const auto loss_with = [&](std::size_t index, double change) {
      Values moved = parameters;
      moved[index] += change;
      return loss.over(Buffer<double>(device, moved).data(), samples);
    };
    Values expected(parameters.size());
    for (std::size_t i = 0; i < expected.size(); ++i)
      expected[i] = (loss_with(i, 1e-6) - loss_with(i, -1e-6)) / 2e-6;
    const Buffer<double> gradients = filled<double>(device, device.workers(), shape.parameter_count(), 0);
    loss.add(Buffer<double>(device, parameters).data(), samples, nullptr, count, gradients.view());
    CHECK(max_difference(download(device, gradients.view().row_range(0, 1)), expected) < 1e-8);
  }
}

TEST_CASE("the fused route and the GEMM route give the same answer", "[network]") {
  for (const char* const corrector :
       {R"({"hidden": [7]})", R"({"hidden": [6], "skip": "none", "gate": true})",
        R"({"hidden": [], "skip": "state"})", R"({"hidden": [], "gate": true})",
        R"({"hidden": [5], "activation": "relu"})", R"({"hidden": [5], "activation": "tanh"})",
        R"({"hidden": [5], "activation": "identity"})"}) {
    INFO(corrector);
    const Config config = elastic({std::string("corrector=") + corrector, "solver.substeps=2"});
    const Network network = random_network(config);
    const Values fused = three_steps(config, &network);
    CHECK(max_difference(fused, three_steps(config, &network, Route::gemm)) < 1e-13);
    CHECK(max_difference(fused, three_steps(config, nullptr)) > 1e-4);
  }
}

TEST_CASE("rescaling and widening keep a network's function", "[network]") {
  const Config config = elastic({"corrector.hidden=[4]"});
  Network network = random_network(config);
  const Values before = three_steps(config, &network, Route::gemm);
  rescale(network, {random_values(20, 2, 7), Values(20, 0.3)}, {{1, 2, 3, 4}, {0.1, 0.2, 0.3, 0.4}});
  widen(network, 9, 1);
  CHECK(max_difference(three_steps(config, &network, Route::gemm), before) < 1e-13);
}

TEST_CASE("Adam keeps the denominator free of real roots while it chases a pole", "[network][cpu_only]") {
  Device& device = tested_device();
  const Values x = random_values(64, 1, 8);
  Values y = x;
  for (double& value : y) value = 0.1 / (value - 0.3);
  const Buffer<double> features(device, x);
  const Buffer<double> targets(device, y);
  const Samples<double> samples{features.view(), targets.view()};
  const Shape shape{1, {2}, 1};
  FitState state;
  state.parameters = initial_parameters(shape, test_seed());
  int checked = 0;
  const FitMonitor monitor{
      [](Index, Index, const std::vector<Losses>&) { return true; },
      [&](const FitState& now) {
        checked += has_real_roots(shape.rationals(now.parameters.data()).data + numerator_size) ? 0 : 1;
      }};
  fit_adam<double>(device, shape, {samples, samples}, {.epochs = 500, .learning_rate = 0.5}, state, monitor);
  CHECK(checked == 500);
}

}  // namespace neurvec::detail
