// The one argument that every library kernel takes beside its system, so that the host can call a kernel
// without knowing its types. Kernels compiled at run time include this too.
#pragma once

#include <neurvec/kernels/adaptive/ensemble.hpp>
#include <neurvec/kernels/adaptive/frozen.hpp>
#include <neurvec/kernels/reverse/launch.hpp>
#include <neurvec/kernels/tasks.hpp>
#include <neurvec/nn/corrector.hpp>

namespace neurvec::detail {

enum class JobKind : unsigned char {
  plain,
  corrected,
  features,
  energy,
  adaptive,
  fixed_step,
  frozen,
  reverse
};

/// Whether a lane takes one trajectory after another.
NEURVEC_HD constexpr bool refills(JobKind kind) {
  return kind == JobKind::adaptive || kind == JobKind::fixed_step;
}

/// Whether its steps are those of kernels/adaptive.
NEURVEC_HD constexpr bool uses_stepper(JobKind kind) {
  return refills(kind) || kind == JobKind::frozen;
}

/// The kinds that refill and the reverse pass have jobs of their own. A kernel's arguments may take only
/// 32 KB, and the longest spring chain has most of that.
template <class Real>
struct Job {
  Ensemble<Real> ensemble;
  Corrector<Real> corrector{};
  Real* features = nullptr;
  bool with_stages = false;
  FrozenSteps<Real> frozen{};
};

template <class Real>
struct RefillJob {
  AdaptiveEnsemble<Real> adaptive{};
  LaunchWindow<Real> window{};
  Rules<Real> rules{};
};

template <JobKind Kind, class Real>
NEURVEC_HD auto empty_job() {
  if constexpr (refills(Kind)) {
    return RefillJob<Real>{};
  } else if constexpr (Kind == JobKind::reverse) {
    return ReverseLaunch<Real>{};
  } else {
    return Job<Real>{};
  }
}

template <JobKind Kind, class Real>
using JobOf = decltype(empty_job<Kind, Real>());

template <JobKind Kind, class Scheme, class Real>
NEURVEC_HD auto make_task(const JobOf<Kind, Real>& job) {
  if constexpr (Kind == JobKind::plain) {
    return IntegrateTask<Scheme, Real, NoCorrector>{job.ensemble, {}};
  } else if constexpr (Kind == JobKind::corrected) {
    return IntegrateTask<Scheme, Real, Corrector<Real>>{job.ensemble, job.corrector};
  } else if constexpr (Kind == JobKind::features) {
    return FeatureTask<Scheme, Real>{job.ensemble, job.features, job.with_stages};
  } else if constexpr (Kind == JobKind::adaptive) {
    return PlannedTask<Scheme, Real>{{job.adaptive, job.window}, job.rules};
  } else if constexpr (Kind == JobKind::fixed_step) {
    return PlannedTask<FixedStep<Scheme>, Real>{{job.adaptive, job.window}, job.rules};
  } else if constexpr (Kind == JobKind::frozen) {
    return FrozenTask<Scheme, Real>{job.ensemble, job.frozen};
  } else if constexpr (Kind == JobKind::reverse) {
    return ReverseTask<Scheme, Real>{job};
  } else {
    return EnergyTask<Real>{job.ensemble};
  }
}

template <JobKind Kind, class Scheme, class Real>
using TaskOf = decltype(make_task<Kind, Scheme, Real>({}));

}  // namespace neurvec::detail
