// The kernels whose lanes refill. Only the sources that instantiate them include this.
#pragma once

#include <neurvec/host/backend/cpu/team.hpp>
#include <neurvec/kernels/adaptive/lanes.hpp>
#include <neurvec/kernels/events/integrator.hpp>

namespace neurvec::detail {

template <class Stepping, class Sizes, class Real>
class AdaptiveKernel {
 public:
  explicit AdaptiveKernel(const KernelPlan& plan)
      : scheme_(plan.key.scheme),
        emitted_(*plan.program, plan.key.precision, false, plan.prefix),
        phases_(
            plan, emitted_, Real(), []<class V>(V* /*type*/) { return Lanes<V>(sizes, {}, {}, {}); },
            [&](auto& /*twin*/, const auto& record) {
              if (!plan.whole_step) return;
              record(Phase::attempt, "attempt");
              record(Phase::judge, "judge");
              record(Phase::prepare, "prepare");
              record(Phase::interpolate, "interpolate");
              record(Phase::vote, "vote");
              record(Phase::conclude, "conclude");
            }) {}

  static RangeKernel make(const KernelPlan& plan) {
    return [kernel = std::make_shared<const AdaptiveKernel>(plan)](const Launch& launch) {
      kernel->run(launch);
    };
  }

 private:
  template <class V>
  using Lanes = AdaptiveLanes<Stepping, Sizes, V>;
  static constexpr Sizes sizes = {};

  void run(const Launch& launch) const {
    const auto& job = *static_cast<const RefillJob<Real>*>(launch.job);
    Team<Lanes<Pack<Real>>, Real> team(emitted_, phases_, scheme_, launch,
                                       [&] { return Lanes<Pack<Real>>(sizes, job.adaptive, job.window); });
    run_adaptive(team, {.first = launch.first, .end = launch.end});
  }

  Scheme scheme_;
  EmittedProgram emitted_;
  Phases phases_;
};

template <class Real>
RangeKernel make_adaptive_kernel(const KernelPlan& plan) {
  if (plan.key.kind == JobKind::fixed_step)
    return AdaptiveKernel<FixedStep<AnyScheme>, HybridSizes, Real>::make(plan);
  return plan.program->events ? AdaptiveKernel<AnyScheme, HybridSizes, Real>::make(plan)
                              : AdaptiveKernel<AnyScheme, SmoothSizes, Real>::make(plan);
}

}  // namespace neurvec::detail
