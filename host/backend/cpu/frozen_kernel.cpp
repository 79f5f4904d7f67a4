#include <neurvec/host/backend/cpu/columns.hpp>

namespace neurvec::detail {
namespace {

template <class V>
struct OwnSystem {
  EmittedSystem<V> own;
};

template <class V>
struct FrozenDriver : OwnSystem<V>, FrozenPack<AnyScheme, EmittedSystem<V>, PackLanes<RealOf<V>, 1>, V> {
  EmittedSystem<V>& system = this->own;

  FrozenDriver() : FrozenPack<AnyScheme, EmittedSystem<V>, PackLanes<RealOf<V>, 1>, V>(this->own, {}) {}
};

template <class Real>
class FrozenKernel {
 public:
  explicit FrozenKernel(const KernelPlan& plan)
      : scheme_(plan.key.scheme),
        emitted_(*plan.program, plan.key.precision, false, plan.prefix),
        phases_(
            plan, emitted_, Real(), []<class V>(V* /*type*/) { return FrozenDriver<V>(); },
            [&](auto& /*twin*/, const auto& record) {
              if (!plan.whole_step) return;
              record(Phase::attempt, "attempt");
              record(Phase::prepare, "prepare");
              record(Phase::interpolate, "interpolate");
              record(Phase::conclude, "conclude");
            }) {}

  void run(const Launch& launch) const {
    using Driver = FrozenDriver<Pack<Real>>;
    const auto& job = *static_cast<const Job<Real>*>(launch.job);
    Team<Driver, Real> team(emitted_, phases_, scheme_, launch, [] { return Driver(); });
    for_each_run_of_columns(team, launch, job.ensemble, [&] { run_frozen(team, job.ensemble, job.frozen); });
  }

 private:
  Scheme scheme_;
  EmittedProgram emitted_;
  Phases phases_;
};

}  // namespace

template <class Real>
RangeKernel make_frozen_kernel(const KernelPlan& plan) {
  return [kernel = std::make_shared<const FrozenKernel<Real>>(plan)](const Launch& launch) {
    kernel->run(launch);
  };
}

template RangeKernel make_frozen_kernel<double>(const KernelPlan&);

}  // namespace neurvec::detail
