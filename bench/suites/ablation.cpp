#include <fmt/format.h>

#include <numbers>

#include <neurvec/bench/bench.hpp>

namespace neurvec::detail {

void ablation_suite(Bench& bench) {
  // Three layers of the paper's width would take most of the default run's time.
  const int width = bench.full ? 1024 : 128;
  const std::vector<std::pair<std::vector<int>, const char*>> networks = {
      {{32}, "rational"},
      {{width}, "rational"},
      {{bench.full ? 2048 : 1024}, "rational"},
      {{width, width}, "rational"},
      {{width, width, width}, "rational"},
      {{width}, "relu"},
      {{width}, "tanh"},
      {{width}, "identity"}};
  ResultTable shapes{.name = "ablation",
                     .caption =
                         "The paper's recipe on the 2-link pendulum, with other networks. Epsilon is the "
                         "network's time over the scheme's; MSE is at T = 8.5.",
                     .columns = {"hidden", "activation", "epsilon", "MSE", "coarse MSE"}};
  for (const auto& [hidden, activation] : networks) {
    const Config config =
        bench.recipe("double_pendulum", {fmt::format("corrector.hidden=[{}]", fmt::join(hidden, ",")),
                                         fmt::format("corrector.activation={}", activation)});
    const Evaluation result = bench.judge(config, {.find_baseline = false, .timing_seconds = 0.5});
    shapes.add({fmt::format("{}", fmt::join(hidden, " × ")), activation,
                result.corrected.seconds / result.coarse.seconds - 1, result.corrected.mse.back(),
                result.coarse.mse.back()});
  }
  bench.report(shapes);

  ResultTable angles{
      .name = "ablation_angles",
      .caption =
          "The compact corrector on the 2-link pendulum, by the largest initial angle. The loss "
          "is that of the standardised residual.",
      .columns = {"largest angle, degrees", "validation loss", "MSE", "coarse MSE"}};
  for (const int eighths : {1, 2, 3, 4}) {
    const Config config =
        bench.example("double_pendulum",
                      {"corrector.hidden=[20]", "train.samples=null",
                       fmt::format(R"(initial.theta={{"uniform": [0, {}]}})", eighths * std::numbers::pi / 8),
                       "precision=float64"});
    const Evaluation result = bench.judge(config);
    angles.add({22.5 * eighths, bench.model(config).model.validation_loss, result.corrected.mse.back(),
                result.coarse.mse.back()});
  }
  bench.report(angles);
}

}  // namespace neurvec::detail
