// Level 3: plain C++ that trains, saves, loads and simulates, on a GPU if there is one.
#include <cstdio>
#include <exception>

#include <neurvec/host/neurvec.hpp>

int main() try {
  auto configuration = neurvec::Configuration::from_json(R"({
    "system": {"name": "pendulum", "size": 1},
    "solver": {"scheme": "rk4", "step": 0.25},
    "corrector": {"hidden": [12]},
    "train": {"trajectories": 2000, "iterations": 100}
  })");
  neurvec::train(configuration).save("pendulum.safetensors");
  const neurvec::Model model = neurvec::Model::load("pendulum.safetensors");

  configuration.set("simulate.duration", "10").set("simulate.save_every", "2.5");
  const neurvec::Trajectories result =
      neurvec::simulate(configuration, model, {.initial = {0.5, 0.1, 1.0, 0.2}});
  for (neurvec::Index time = 0; time < std::ssize(result.times); ++time) {
    std::printf("t = %4.1f: angles %8.5f and %8.5f\n", result.times[time], result.at(time, 0, 0),
                result.at(time, 1, 0));
  }
  std::printf("audited MSE %.1e\n", result.audit_mse.value_or(1));
  return result.audit_mse.value_or(1) < 1e-7 ? 0 : 1;
} catch (const std::exception& error) {
  std::printf("%s\n", error.what());
  return 2;
}
