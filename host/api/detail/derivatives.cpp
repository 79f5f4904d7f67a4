#include <fmt/ranges.h>

#include <numeric>

#include <neurvec/host/api/detail/derivatives.hpp>
#include <neurvec/host/backend/gpu_array.hpp>
#include <neurvec/host/config/row_tables.hpp>
#include <neurvec/host/config/sensitivities.hpp>
#include <neurvec/host/solver/timeline.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

Index weighed_trajectories(const ArrayView& weights) {
  return weights.shape.size() < 2 ? 1 : weights.shape.end()[-2];
}

/// Dense float64 in host memory is read where it lies. `shape` has the rows of the cotangents before its
/// last.
std::span<const double> dense_weights(const ArrayView& view, std::vector<Index> shape,
                                      const std::string& name, Cotangents& cotangents) {
  if (view.shape.empty()) return {};
  const Index rows = shape.end()[-2];
  const Index columns = shape.back();
  const Index frames = shape.size() == 3 ? shape[0] : 1;
  const Index given = shape.end()[-2] = weighed_trajectories(view) == 1 ? 1 : rows;
  if (view.shape != shape) {
    shape.end()[-2] = rows;
    fail_input("{} has shape ({}). Give it ({}), or 1 in place of the trajectories", name,
               fmt::join(view.shape, ", "), fmt::join(shape, ", "));
  }
  const auto* const doubles = std::get_if<const double*>(&view.data);
  const auto size = static_cast<std::size_t>(frames * cotangents.trajectories * columns);
  if (size == 0) return {};
  const std::vector<Index> dense = {given * columns, columns, 1};
  if (doubles != nullptr && view.gpu < 0 && given == cotangents.trajectories &&
      (view.strides.empty() || std::ranges::equal(view.strides, std::span(dense).last(shape.size()))))
    return {*doubles, size};

  std::vector<int> all(columns);
  std::iota(all.begin(), all.end(), 0);
  const std::vector<double> read =
      array_of_view(view, std::vector<std::string>(columns, "a weight"), all, shape.size() == 3, name)
          ->read(0, given);
  std::vector<double> values(size);
  for (Index i = 0; i < std::ssize(values); ++i) {
    const Index frame = i / columns / cotangents.trajectories;
    values[i] = read[(frame * columns + i % columns) * given + i / columns % given];
  }
  return *cotangents.copies.emplace_back(std::make_shared<const std::vector<double>>(std::move(values)));
}

Cotangents open_cotangents(const Config& config, const SimulateRequest& request, Index trajectories) {
  const System system = config.simulated();
  const Timeline timeline = run_timeline(config.simulate, config.solver);
  Cotangents found{.elapsed = timeline.all_elapsed(),
                   .trajectories = weighs_each_trajectory(request) ? trajectories : 1};
  if (found.trajectories > max_data_rows)
    fail_input("the weights have more than the limit of {} trajectories. Run them in parts", max_data_rows);
  found.outputs = dense_weights(request.output_weights, {timeline.frames(), trajectories, system.outputs()},
                                "the outputs' weights", found);
  found.summaries = dense_weights(request.summary_weights, {trajectories, system.summaries()},
                                  "the summaries' weights", found);
  return found;
}

}  // namespace

bool weighs_each_trajectory(const SimulateRequest& request) {
  return weighed_trajectories(request.output_weights) > 1 ||
         weighed_trajectories(request.summary_weights) > 1;
}

std::shared_ptr<const Sensitivities> open_sensitivities(const Config& config, const SimulateRequest& request,
                                                        const Source& source) {
  const SimulateSettings& settings = config.simulate;
  const bool reverse = !settings.gradients.empty();
  const bool weighted = !request.output_weights.shape.empty() || !request.summary_weights.shape.empty();
  if (weighted && !reverse)
    fail_input("weights are for a reverse pass. List its parameters in simulate.gradients");
  if (reverse && !weighted && config.readout.summaries.empty()) {
    fail_input(
        "simulate.gradients differentiates the summaries, and there are none. Add one, such as "
        R"({{"loss": {{"integral": ...}}}}, or use simulate.sensitivities for the outputs)");
  }
  if (!reverse && settings.sensitivities.empty()) return nullptr;
  Sensitivities found = sensitivities_by(reverse ? settings.gradients : settings.sensitivities, config.system,
                                         source.initial());
  found.reverse = reverse;
  found.memory_bytes = 1e9 * settings.memory_gb;
  if (weighted) found.cotangents = open_cotangents(config, request, source.trajectories());
  return std::make_shared<const Sensitivities>(std::move(found));
}

}  // namespace neurvec::detail
