#include <neurvec/host/backend/cpu/any_adjoint.hpp>
#include <neurvec/host/backend/cpu/kernel.hpp>
#include <neurvec/host/backend/cpu/team.hpp>
#include <neurvec/kernels/reverse/lanes.hpp>

namespace neurvec::detail {
namespace {

template <class Real>
class ReverseKernel {
 public:
  explicit ReverseKernel(const KernelPlan& plan)
      : scheme_(plan.key.scheme),
        emitted_(*plan.program, plan.key.precision, false, plan.prefix),
        phases_(
            plan, emitted_, Real(), []<class V>(V* /*type*/) { return Lanes<V>(sizes, {}); },
            [&](auto& /*twin*/, const auto& record) {
              if (!plan.whole_step) return;
              record(ReversePhase::retake, "retake");
              record(ReversePhase::prepare, "prepare");
              record(ReversePhase::frame, "frame");
              record(ReversePhase::pull_dense, "pull_dense");
              record(ReversePhase::pull, "pull");
            }) {}

  void run(const Launch& launch) const {
    const auto& job = *static_cast<const ReverseLaunch<Real>*>(launch.job);
    Team<Lanes<Pack<Real>>, Real> team(emitted_, phases_, scheme_, launch,
                                       [&] { return Lanes<Pack<Real>>(sizes, job); });
    run_reverse(team, {.first = launch.first, .end = launch.end});
  }

 private:
  template <class V>
  using Lanes = ReverseLanes<AnyScheme, HybridSizes, V>;

  static constexpr HybridSizes sizes = {};

  Scheme scheme_;
  EmittedProgram emitted_;
  Phases phases_;
};

}  // namespace

template <class Real>
RangeKernel make_reverse_kernel(const KernelPlan& plan) {
  return [kernel = std::make_shared<const ReverseKernel<Real>>(plan)](const Launch& launch) {
    kernel->run(launch);
  };
}

template RangeKernel make_reverse_kernel<float>(const KernelPlan&);
template RangeKernel make_reverse_kernel<double>(const KernelPlan&);

}  // namespace neurvec::detail
