#include <neurvec/host/fit/objective.hpp>

#include <algorithm>
#include <atomic>
#include <cmath>

#include <neurvec/host/simulate/warnings.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

/// A bound that has been taken to its scale by other software may differ in its last digits.
bool is_within_bounds(const Estimated& estimated, double x) {
  const double slack = std::isinf(x) ? 0 : 4 * Limits<double>::epsilon * std::abs(x);
  return x + slack >= estimated.lower_x() && x - slack <= estimated.upper_x();
}

/// The size of the value, but not much less than a linear range's.
double unit_of(const Estimated& estimated, double value) {
  const double least = estimated.scale == Scale::lin && estimated.lower <= 0
                           ? 1e-3 * std::min(1.0, estimated.upper - estimated.lower)
                           : 0;
  return std::max({std::abs(value), least, 1e-100});
}

/// One set's part of the arrays.
struct SetResults {
  double& value;
  std::span<double> gradient;
  std::span<double> curvature;
};

/// If all are flat, they add nothing.
void add_priors(const Query& query, std::span<const double> x, const SetResults& out) {
  if (std::ranges::all_of(query.estimated, &Estimated::is_flat)) return;
  for (std::size_t i = 0; i < x.size(); ++i) {
    const Estimated& each = query.estimated[i];
    const LocalDensity own =
        each.density(from_scale(each.scale, x[i]), query.wanted.curvature == Curvature::reweighted);
    out.value += own.value;
    if (!out.gradient.empty()) out.gradient[i] += own.slope;
    if (!out.curvature.empty()) out.curvature[i * x.size() + i] += own.curvature;
  }
}

/// `factors` has the units in each step of x.
void take_derivatives(const Sums& sums, Index column, Index sets, const std::vector<double>& factors,
                      const SetResults& out) {
  const Index count = std::ssize(out.gradient);
  for (Index i = 0, entry = 0; i < count; ++i) {
    out.gradient[i] = factors[i] * sums.terms[(1 + i) * sets + column];
    for (Index j = 0; j <= i && !out.curvature.empty(); ++j, ++entry)
      out.curvature[i * count + j] = out.curvature[j * count + i] =
          factors[i] * factors[j] * sums.curvature[entry * sets + column];
  }
}

}  // namespace

BoundObjective::BoundObjective(std::shared_ptr<const Problem> problem, Device& device,
                               const Reporter& reporter)
    : problem_(std::move(problem)), device_(device), reporter_(reporter) {
  for (const Measurement& each : problem_->measurements)
    constant_ += problem_->observables[each.observable].constant_term(each.value);
}

const Likelihood& BoundObjective::likelihood(const Query& query) const {
  const std::scoped_lock lock(mutex_);
  Mode mode = query.wanted.curvature != Curvature::none ? Mode::forward : Mode::value;
  if (mode == Mode::value && query.gradient) {
    if (!gradient_mode_)
      gradient_mode_ =
          suits_reverse(*problem_, device_.facts().gpu.has_value()) ? Mode::reverse : Mode::forward;
    mode = query.mode.value_or(*gradient_mode_);
  }
  std::unique_ptr<const Likelihood>& made = likelihoods_.at(static_cast<int>(mode));
  if (!made) made = std::make_unique<const Likelihood>(*problem_, mode, device_, reporter_);
  return *made;
}

Evaluations BoundObjective::make_room(Index sets, const Query& query) const {
  const Index count = std::ssize(query.estimated);
  const bool curved = query.wanted.curvature != Curvature::none;
  const auto blank = [&](Index width) { return std::vector(sets * width, std::nan("")); };
  const Index predicted = query.wanted.predictions ? std::ssize(problem_->measurements) : 0;
  return {.values = std::vector(sets, infinity),
          .gradients = blank(curved || query.gradient ? count : 0),
          .curvatures = blank(curved ? count * count : 0),
          .predictions = blank(predicted),
          .noises = blank(predicted),
          .troubles = std::vector<Trouble>(query.wanted.troubles ? sets : 0)};
}

void BoundObjective::evaluate_range(std::span<const double> x, Index first, Index count, const Query& query,
                                    Evaluations& out) const {
  const Index width = std::ssize(query.estimated);
  std::vector<Index> admitted;
  for (Index set = first; set < first + count; ++set) {
    bool possible = true;
    for (Index i = 0; i < width; ++i)
      possible = possible && std::isfinite(from_scale(query.estimated[i].scale, x[set * width + i])) &&
                 (!query.priors || is_within_bounds(query.estimated[i], x[set * width + i]));
    if (possible) admitted.push_back(set);
  }
  const Index sets = std::ssize(admitted);
  if (sets == 0) return;
  std::vector<double> inputs(2 * width * sets);
  for (Index i = 0; i < width; ++i) {
    for (Index column = 0; column < sets; ++column) {
      const double value = inputs[i * sets + column] =
          from_scale(query.estimated[i].scale, x[admitted[column] * width + i]);
      inputs[(width + i) * sets + column] = unit_of(query.estimated[i], value);
    }
  }
  const Sums sums = likelihood(query).evaluate(inputs, sets, query.method, query.wanted);
  const auto part = [&](std::vector<double>& all, Index set) {
    const std::size_t size = all.size() / out.values.size();
    return std::span(all).subspan(set * size, size);
  };
  std::vector<double> factors(width);
  for (Index column = 0; column < sets; ++column) {
    const Index set = admitted[column];
    if (query.wanted.troubles) out.troubles[set] = sums.troubles[column];
    for (Index i = 0; i < std::ssize(part(out.predictions, set)); ++i) {
      part(out.predictions, set)[i] = sums.predictions[2 * i * sets + column];
      part(out.noises, set)[i] = std::exp(sums.predictions[(2 * i + 1) * sets + column]);
    }
    if (!std::isfinite(sums.terms[column])) continue;
    const SetResults own{out.values[set] = constant_ + sums.terms[column], part(out.gradients, set),
                         part(out.curvatures, set)};
    for (Index i = 0; i < width; ++i)
      factors[i] = slope_from_scale(query.estimated[i].scale, inputs[i * sets + column]) /
                   inputs[(width + i) * sets + column];
    take_derivatives(sums, column, sets, factors, own);
    if (query.priors) add_priors(query, x.subspan(set * width, width), own);
    own.value = or_infinity(own.value);
  }
  if (query.mode || likelihood(query).mode() != Mode::reverse) return;
  // A step may be unstable for a state that stays at 0. That harms no tangent, but its adjoint overflows.
  Query forward = query;
  forward.mode = Mode::forward;
  std::erase_if(admitted, [&](Index set) {
    return std::isinf(out.values[set]) ||
           std::ranges::all_of(part(out.gradients, set), [](double slope) { return std::isfinite(slope); });
  });
  for (const Index set : admitted) evaluate_range(x, set, 1, forward, out);
}

Evaluations BoundObjective::evaluate(std::span<const double> x, Index sets, const Query& query) const {
  Evaluations out = make_room(sets, query);
  const Index most = likelihood(query).most_sets(query.wanted);
  const Index parts = (sets + most - 1) / most;
  for (Index part = 0; part < parts; ++part)
    evaluate_range(x, part * sets / parts, (part + 1) * sets / parts - part * sets / parts, query, out);
  return out;
}

Evaluations BoundObjective::evaluate_in_parallel(std::span<const double> x, Index sets,
                                                 const Query& query) const {
  const Likelihood& kernel = likelihood(query);
  const DeviceFacts& facts = device_.facts();
  // Fewer sets than fill each thread's registers go as one part, whose launches share out their experiments.
  const Index least =
      facts.gpu ? facts.saturating_trajectories : facts.register_bytes / Index{sizeof(double)};
  const Index workers = std::min<Index>(facts.pipelines, sets / least);
  if (workers <= 1) return evaluate(x, sets, query);
  const Index size =
      std::min(kernel.most_sets(query.wanted),
               std::max(std::min(32 * least, (sets + workers - 1) / workers), sets / (8 * workers)));
  Evaluations out = make_room(sets, query);
  std::atomic<Index> next = 0;
  device_.in_parallel(static_cast<int>(workers), [&](int /*worker*/) {
    for (Index first = 0; (first = next.fetch_add(size)) < sets;)
      evaluate_range(x, first, std::min(size, sets - first), query, out);
  });
  return out;
}

std::string BoundObjective::explain(const Evaluations& evaluations, Index set, const Method& method) const {
  const std::vector<Measurement>& measurements = problem_->measurements;
  const auto in_condition = [&](const Measurement& each) {
    const std::string& label = problem_->conditions[each.condition];
    return label.empty() ? "" : " of the condition " + in_quotes(label);
  };
  if (const std::optional<Failure>& failure = evaluations.troubles[set].failure) {
    if (failure->trajectory < 0) return "a pre-equilibration " + failure_text(*failure, method);
    return fmt::format(
        "the run{} {}",
        in_condition(*std::ranges::find(measurements, failure->trajectory, &Measurement::experiment)),
        failure_text(*failure, method));
  }
  for (Index i = 0; i < std::ssize(measurements); ++i) {
    const Observable& observable = problem_->observables[measurements[i].observable];
    const double prediction = evaluations.predictions[set * std::ssize(measurements) + i];
    const bool predicted = std::isfinite(to_scale(observable.scale, prediction));
    if (predicted && evaluations.noises[set * std::ssize(measurements) + i] > 0) continue;
    return fmt::format("at t = {}{}, {} {}", decimal(measurements[i].time()), in_condition(measurements[i]),
                       printable(observable.name),
                       predicted ? "has a noise that is not positive"
                                 : fmt::format("is {}{}", prediction,
                                               std::isfinite(prediction) ? ", which has no logarithm" : ""));
  }
  return "its residuals overflow, or its prior has no density";
}

}  // namespace neurvec::detail::fitting
