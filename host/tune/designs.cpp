#include <algorithm>
#include <array>
#include <cmath>

#include <neurvec/host/tune/designs.hpp>

namespace neurvec::detail {

namespace {

/// The most first-layer weights that a trial can fit in a few seconds.
constexpr int max_trial_weights = 400;

/// About half as many again each time, since a smaller change is lost in the scatter between fits.
constexpr std::array trial_widths = {0, 8, 12, 16, 24, 32, 48, 64};
constexpr std::array trial_substeps = {1, 2, 3, 4, 6, 8, 12};

/// A scheme has its order once its MSE is below this share of the states' mean square: errors of 3e-4.
constexpr double asymptotic_error = 1e-7;
/// A system that needs more than 2^16 steps is out of a corrector's reach, whatever its law of error.
constexpr int max_halvings = 16;

/// Far past its stable step, a scheme leaves nothing smooth to learn. In decades of MSE, by its law of error.
constexpr double max_plain_error = 4;

/// Enough steps for a launch's own cost to vanish, and the seconds to spend on timing them.
constexpr int timed_steps = 64;
constexpr double timing_seconds = 0.04;
/// The width at which a unit's time is measured.
constexpr int timed_width = 32;
/// A gate adds a sum of squares and a square root to the skip: about a fifth of its time.
constexpr double gate_cost = 1.2;

/// log10 MSE = level + 2 * order * log10(step), for the plain scheme.
struct ErrorLaw {
  double level;
  /// Where it was measured.
  double stable_step;
};

ErrorLaw error_law(const TestEnsemble& ensemble, Scheme scheme, double shortest_step) {
  TestEnsemble exact = ensemble;
  exact.precision = Precision::float64;
  const double magnitude = ensemble.magnitude();
  double step = ensemble.times.save_every > 0 ? ensemble.interval : ensemble.times.duration;
  double error = exact.error_of({{scheme, step}});
  for (int halvings = 0;
       halvings < max_halvings && step > shortest_step && !(error < asymptotic_error * magnitude); ++halvings)
    error = exact.error_of({{scheme, step /= 2}});
  return {.level = decades(error) - 2 * facts_of(scheme).order * std::log10(step), .stable_step = step};
}

/// Seconds per trajectory and step, with a network whose output is 0.
double step_seconds(const TestEnsemble& ensemble, const Method& method, const CorrectorSettings* corrector) {
  TestEnsemble brief = ensemble;
  brief.times.duration = timed_steps * method.step;
  Network network;
  if (corrector != nullptr) {
    const Shape shape = shape_of(*corrector, ensemble.dynamics.system(), method.scheme);
    const auto zeros = [](int count) { return std::vector<double>(count); };
    network = {.shape = shape,
               .parameters = smooth_parameters(shape, 1),
               .features = {zeros(shape.features()), std::vector<double>(shape.features(), 1)},
               .outputs = {zeros(shape.outputs), zeros(shape.outputs)},
               .gate = false,
               .lowest = zeros(shape.inputs),
               .highest = zeros(shape.inputs)};
  }
  return brief.seconds_of(
             {.method = method, .network = corrector != nullptr ? &network : nullptr, .accurate = method},
             timing_seconds) /
         timed_steps;
}

std::vector<CorrectorSettings> corrector_choices(const System& system) {
  std::vector<CorrectorSettings> choices;
  for (const int width : trial_widths) {
    for (const Skip skip : {Skip::state, Skip::stages}) {
      for (const bool gate : {false, true}) {
        if (width * (system.inputs() + 1) > max_trial_weights ||
            (skip == Skip::stages && system.dimension() > tuning::max_fused_features))
          continue;
        choices.push_back(
            {width > 0 ? std::vector{width} : std::vector<int>{}, Activation::rational, skip, gate});
      }
    }
  }
  return choices;
}

void add_designs(const TestEnsemble& ensemble, Scheme scheme, double shortest_step,
                 std::vector<Design>& designs) {
  const auto [level, stable_step] = error_law(ensemble, scheme, shortest_step);
  const Method probe{scheme, std::min(stable_step, ensemble.times.duration / timed_steps)};
  const std::vector<CorrectorSettings> choices = corrector_choices(ensemble.dynamics.system());
  const double plain = step_seconds(ensemble, probe, nullptr);
  const auto extra = [&](const CorrectorSettings& corrector) {
    return std::max(0.0, step_seconds(ensemble, probe, &corrector) - plain);
  };
  const double state_skip = extra({.hidden = {}, .skip = Skip::state});
  const double stage_skip = choices.size() > 2 ? extra({.hidden = {}, .skip = Skip::stages}) : 0;
  const double unit =
      std::max(0.0, extra({.hidden = {timed_width}, .skip = Skip::state}) - state_skip) / timed_width;
  // Steps a fifth apart, down to where the plain scheme is so accurate that a network has little to add.
  for (Index count = 1; ensemble.interval / static_cast<double>(count) > stable_step / 4 || count == 1;
       count = std::max(count + 1, count * 6 / 5)) {
    for (const int substeps : trial_substeps) {
      for (const CorrectorSettings& corrector : choices) {
        Design design{
            {.scheme = scheme, .step = ensemble.interval / static_cast<double>(count), .substeps = substeps},
            corrector};
        const double network =
            (corrector.skip == Skip::stages ? stage_skip : state_skip) * (corrector.gate ? gate_cost : 1) +
            unit * design.width();
        design.seconds = (substeps * plain + network) * ensemble.times.duration / design.method.step;
        design.plain_error = level + 2 * facts_of(scheme).order * std::log10(design.method.substep());
        if (design.plain_error < max_plain_error) designs.push_back(design);
      }
    }
  }
}

}  // namespace

double decades(double mse) {
  return std::log10(std::clamp(mse, 1e-40, 1e40));
}

std::vector<Design> list_designs(const TestEnsemble& ensemble, double most_work) {
  std::vector<Design> designs;
  // At the long steps where a corrector pays, a scheme of lower order leaves too much to learn.
  for (const Scheme scheme : schemes_for(ensemble.dynamics.system())) {
    if (facts_of(scheme).order >= 4)
      add_designs(ensemble, scheme, facts_of(scheme).stages / most_work, designs);
  }
  return designs;
}

}  // namespace neurvec::detail
