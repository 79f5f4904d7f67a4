#include <algorithm>
#include <array>

#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/reporter.hpp>
#include <neurvec/host/train/plan.hpp>

namespace neurvec::detail {
namespace {

using Fit = TrainPlan::Fit;

/// Past these sizes a normal matrix takes too long to form at every iteration, or at all.
constexpr Index max_iterated_weights = 1300;
constexpr Index max_solved_columns = 8192;

Fit choose_fit(const Config& config, const Shape& shape) {
  if (config.train.optimizer == Optimizer::adam || shape.columns(shape.depth()) > max_solved_columns)
    return Fit::adam;
  if (shape.depth() == 0) return Fit::least_squares;
  return shape.depth() == 1 && shape.offset(1) <= max_iterated_weights ? Fit::levenberg_marquardt
                                                                       : Fit::adam_then_least_squares;
}

Index default_samples(Fit fit, const Shape& shape) {
  switch (fit) {
    case Fit::least_squares:
      return Index{10} * shape.columns(0);
    case Fit::levenberg_marquardt:
      return 15 * shape.offset(1);
    case Fit::adam_then_least_squares:
      return 200000;
    default:
      return max_trajectories;
  }
}

}  // namespace

std::string TrainPlan::name() const {
  constexpr std::array names = {"least squares", "Levenberg-Marquardt", "Adam", "Adam, then least squares"};
  return names[static_cast<int>(fit)];
}

TrainPlan plan_training(const Config& config, const GroundTruth& ground_truth, const Reporter& reporter) {
  const TrainSettings& train = config.train;
  const Shape shape = config.network_shape();
  const Fit fit = choose_fit(config, shape);
  const Precision precision =
      fit == Fit::adam || fit == Fit::adam_then_least_squares ? config.precision : Precision::float64;
  // Few trajectories, as from a file, must each give many pairs.
  const bool band_alone = shape.depth() == 0 && shape.skip == 0;
  const Index samples = train.samples > 0 ? train.samples
                        : band_alone      ? std::max<Index>(3400, 3 * ground_truth.trajectories())
                                          : std::max(default_samples(fit, shape),
                                                     std::min<Index>(6000, 50 * ground_truth.trajectories()));
  Index per_trajectory =
      std::clamp<Index>((samples + ground_truth.trajectories() - 1) / ground_truth.trajectories(), 1,
                        ground_truth.timeline().steps);

  // A sample, and its place in the shuffled order.
  const double sample_bytes =
      (shape.features() + shape.outputs) * (precision == Precision::float32 ? 4.0 : 8.0) + sizeof(Index);
  const double affordable =
      train.memory_gb * 1e9 / sample_bytes / static_cast<double>(ground_truth.trajectories());
  if (affordable < 1)
    fail_input(
        "one sample from each of {} trajectories does not fit in train.memory_gb = {}. Raise it, or use "
        "fewer trajectories",
        ground_truth.trajectories(), train.memory_gb);
  if (affordable < static_cast<double>(per_trajectory)) {
    reporter.warn(
        fmt::format("train.memory_gb = {} holds only {} of the {} pairs wanted from each trajectory",
                    train.memory_gb, static_cast<Index>(affordable), per_trajectory));
    per_trajectory = static_cast<Index>(affordable);
  }
  // Asked for by name, Adam has the paper's settings. As a stand-in it has ones that finish in minutes.
  const bool stands_in =
      train.optimizer != Optimizer::adam && (fit == Fit::adam || fit == Fit::adam_then_least_squares);
  AdamSettings adam =
      stands_in ? AdamSettings{.epochs = 50, .batch_size = 256, .learning_rate = 4e-3} : AdamSettings{};
  if (train.epochs > 0) adam.epochs = train.epochs;
  if (train.batch_size > 0) adam.batch_size = train.batch_size;
  if (train.learning_rate > 0) adam.learning_rate = train.learning_rate;
  adam.seed = config.seed;
  adam.tf32 = train.tf32;
  // Behind a large network, a tiny ridge lets huge weights into directions that the data never visit.
  const double ridge = train.ridge > 0 ? train.ridge : (stands_in ? 1e-8 : 1e-14);
  return {.fit = fit, .precision = precision, .per_trajectory = per_trajectory, .adam = adam, .ridge = ridge};
}

}  // namespace neurvec::detail
