#include <fmt/core.h>

#include <neurvec/host/backend/cpu/kernel.hpp>
#include <neurvec/host/compile/program.hpp>
#include <neurvec/host/machine/code.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/kernels/cpu/simd.hpp>

namespace neurvec::detail {
namespace {

constexpr bool wide = NEURVEC_SIMD_BYTES == 64;

/// Roughly the instructions of one pack's step.
double step_cost(const SystemCode& code, const SchemeFacts& scheme) {
  // A stage's point takes up to half as many terms as there are stages. A stiff stage has a second such sum.
  const double sums = (scheme.stiff ? 2 : 1) * (1 + scheme.stages / 2.0) * code.dimension;
  return scheme.stages * (code.evaluation_cost + code.substitution_cost + sums) + code.factor_cost;
}

/// Past these a whole step outgrows the core's cache of decoded instructions, and loops over the states are
/// as fast. A system of few states has nothing to gain from those. AVX-512 has the shorter instructions.
bool suits_whole_step(const SystemCode& code, double cost) {
  return !code.program->sparse_factors &&
         cost <= (code.dimension <= tuning::max_register_states ? 8000 : (wide ? 3600 : 2500));
}

/// One trajectory's stages form a chain, so a core needs several packs in flight. A large system has that
/// parallelism among its own states, and more packs would only lengthen the code.
int packs_in_flight(const SystemCode& code, JobKind kind, double cost) {
  if (code.dimension > tuning::max_register_states) return 1;
  const bool cheap = kind == JobKind::plain && code.dimension <= 4 && cost <= 100;
  return cheap ? machine::base::max_frames : 2;
}

}  // namespace

KernelPlan plan_kernel(const SystemCode& code, const KernelKey& key) {
  const double cost = step_cost(code, facts_of(key.scheme));
  const bool whole_step = suits_whole_step(code, cost);
  const std::string name = "neurvec." + digest(code.source).substr(24);
  machine::dump(name + ".txt", code.source);
  return {.program = code.program,
          .key = key,
          .prefix = fmt::format("{}.{}.{}.{}.", name, name_of(key.kind), name_of(key.scheme),
                                name_of(key.precision)),
          .step_cost = cost,
          .whole_step = whole_step,
          .packs = whole_step ? packs_in_flight(code, key.kind, cost) : 1};
}

RangeKernel make_kernel(const KernelPlan& plan) {
  // A corrector for the whole run works in float64.
  if (plan.key.kind == JobKind::frozen) return make_frozen_kernel<double>(plan);
  return with_precision(plan.key.precision, [&]<class Real>(Real /*sample*/) {
    if (plan.key.kind == JobKind::reverse) return make_reverse_kernel<Real>(plan);
    return refills(plan.key.kind) ? make_adaptive_kernel<Real>(plan) : make_fixed_kernel<Real>(plan);
  });
}

}  // namespace neurvec::detail
