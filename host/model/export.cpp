#include <fmt/format.h>

#include <algorithm>
#include <array>

#include <neurvec/host/expr/lexer.hpp>
#include <neurvec/host/model/export.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/nn/detail/fold.hpp>

namespace neurvec::detail {

void require_foldable(const TrainedModel& model) {
  if (model.run || model.network.band.given()) {
    fail_input("{} cannot run inside your own fused kernel. Use it through `simulate`",
               model.run ? "a corrector for the whole run" : "a banded skip");
  }
  if (model.system.spectral() || !foldable(model.network)) {
    fail_input(
        "this model cannot run inside a fused kernel, which takes a Runge-Kutta scheme with one hidden layer "
        "on at most {} inputs, or a skip from at most {} states. Use it through `simulate`",
        tuning::max_fused_hidden_inputs, tuning::max_fused_features);
  }
}

std::string export_header(const TrainedModel& model, const std::string& name) {
  if (!is_name(name) ||
      std::any_of(name.begin(), name.end(), [](unsigned char letter) { return letter >= 0x80; })) {
    fail_input("--name {} is not a C++ identifier. Use letters, digits and underscores", in_quotes(name));
  }
  require_foldable(model);
  const auto [weights, shape] = fold<double>(model.network);
  std::string numbers;
  for (std::size_t i = 0; i < weights.size(); ++i)
    numbers += fmt::format("{}Real({:.17e}),", i % 3 == 0 ? "\n    " : " ", weights[i]);
  constexpr std::array activations = {"rational", "relu", "tanh", "identity"};
  return fmt::format(
      R"(// A folded corrector for {system}, written by `neurvec export`. It holds only for this scheme, step and substeps.
#pragma once

#include <neurvec/kernels/tableaux.hpp>
#include <neurvec/nn/corrector.hpp>

namespace {name} {{

using Scheme = neurvec::{scheme};
inline constexpr double step = {step};
inline constexpr int substeps = {substeps};

template <class Real>
inline constexpr Real weights[{count}] = {{{numbers}
}};

/// `location` is `weights<Real>`, or on a GPU a copy of them.
template <class Real>
NEURVEC_HD constexpr neurvec::Corrector<Real> corrector(const Real* location) {{
  return {{location, {inputs}, {states}, {stages}, {width}, neurvec::Activation::{activation}, {gate}, Real({slope}), Real({intercept})}};
}}

}}  // namespace {name}
)",
      fmt::arg("system", model.system.name()), fmt::arg("name", name),
      fmt::arg("scheme", facts_of(model.solver.scheme).type), fmt::arg("step", model.solver.step),
      fmt::arg("substeps", model.solver.substeps), fmt::arg("count", weights.size()),
      fmt::arg("numbers", numbers), fmt::arg("inputs", shape.inputs), fmt::arg("states", shape.states),
      fmt::arg("stages", shape.stages), fmt::arg("width", shape.width),
      fmt::arg("activation", activations[static_cast<int>(shape.activation)]), fmt::arg("gate", shape.gate),
      fmt::arg("slope", shape.slope), fmt::arg("intercept", shape.intercept));
}

}  // namespace neurvec::detail
