// The kernels of fixed steps, plain or corrected, of a step's features, and of the energy.
#include <map>
#include <mutex>

#include <neurvec/host/backend/cpu/columns.hpp>
#include <neurvec/host/backend/cpu/fixed_driver.hpp>

namespace neurvec::detail {
namespace {

/// The most instructions of a batch, for all packs: plain, and with a corrector.
constexpr int plain_batch_cost = 1200;
constexpr int corrected_batch_cost = 4000;

template <class Real>
StepForm form_of(const KernelPlan& plan, const Job<Real>& job) {
  const double substep = plan.packs * plan.step_cost;
  if (plan.key.kind == JobKind::plain) {
    // A batch's substeps may belong to different steps, so it cannot tell their times.
    const auto batch = static_cast<int>(std::min(8.0, plain_batch_cost / substep));
    return {.batch = batch > 1 && !plan.program->uses_time ? batch : 0};
  }
  if (plan.key.kind != JobKind::corrected) return {.reads_stages = true};
  const Corrector<Real>& corrector = job.corrector;
  const bool batched =
      plan.whole_step && corrector.inputs <= tuning::max_fused_hidden_inputs &&
      job.ensemble.substeps * substep + 1.5 * plan.packs * corrector.weight_count() <= corrected_batch_cost;
  return {.batch = batched ? job.ensemble.substeps : 0,
          .corrected = true,
          .reads_stages = corrector.stages > 0,
          .gate = corrector.gate,
          .activation = corrector.activation,
          .bell = has_bell_units(corrector),
          .wide = !batched && corrector.width >= StepForm::units,
          .last_units = batched ? corrector.width : corrector.width % StepForm::units};
}

/// A team as `run_time_loop` sees it. Its lanes are numbered through its packs.
template <class Real>
class TeamStepping {
 public:
  using V = Pack<Real>;
  using Driver = FixedDriver<V>;

  TeamStepping(Team<Driver, Real>& team, const Job<Real>& job, JobKind kind, const StepForm& form)
      : team_(team),
        job_(job),
        kind_(kind),
        form_(form),
        timed_(team.first().system.uses_time),
        h_(job.ensemble.step / Real(job.ensemble.substeps)) {
    each([&](Driver& pack) {
      pack.h = h_;
      pack.weights = job.corrector.weights;
      pack.slope = job.corrector.slope;
      pack.intercept = job.corrector.intercept;
      pack.form = form;
      pack.elapsed = pack.within = 0;
    });
    team.point_to_weights(job.corrector.weights);
  }

  /// Does the job for the trajectories that the packs have now.
  void run() {
    const Ensemble<Real>& ensemble = job_.ensemble;
    if (kind_ == JobKind::energy) {
      load();
      each([&](Driver& pack) { pack.lanes.store(ensemble.saved, pack.system.energy(pack.u, pack.start)); });
    } else if (kind_ == JobKind::features) {
      load();
      step(0);
      save(0);
      each([&](Driver& pack) { store_features(pack); });
    } else {
      each([](Driver& pack) { pack.excursion = 0; });
      run_time_loop(ensemble, *this);
      if (kind_ == JobKind::corrected)
        each([&](Driver& pack) { raise_excursion(pack.lanes, ensemble, pack.excursion); });
    }
  }

  void load() {
    each([&](Driver& pack) { load_rows(pack.lanes, job_.ensemble.initial, job_.ensemble.stride, pack.u); });
  }

  void advance(Index& done, Index stop) {
    if (kind_ == JobKind::plain && !timed_) {
      const Index left = (stop - done) * job_.ensemble.substeps;
      if (form_.batch > 0) team_.repeat(FixedPhase::batch, left / form_.batch);
      team_.repeat(FixedPhase::substep, form_.batch > 0 ? left % form_.batch : left);
    } else if (form_.batch > 0 && !timed_) {
      team_.repeat(FixedPhase::batch, stop - done);
    } else {
      for (; done < stop; ++done) step(done);
    }
    done = stop;
  }

  /// The sign of a NaN depends on the order of an instruction's operands, which may differ from pack to pack.
  void save(unsigned frame) {
    each([&](Driver& pack) {
      Real* row = job_.ensemble.saved + Index{frame} * pack.u.size() * job_.ensemble.stride;
      for (int i = 0; i < pack.u.size(); ++i, row += job_.ensemble.stride)
        pack.lanes.store(
            row, Math<V>::choose_if_equal(pack.u[i], pack.u[i], pack.u[i], Limits<Real>::not_a_number()));
    });
  }

  LaneMask failed() const {
    LaneMask lanes = 0;
    for (int i = 0; i < team_.size(); ++i) lanes |= non_finite(team_[i].lanes, team_[i].u) << (i * V::width);
    return lanes;
  }

  void mark_failure(LaneMask lanes, Index step) const {
    for (int i = 0; i < team_.size(); ++i)
      team_[i].lanes.fill(job_.ensemble.failed_step, lanes >> (i * V::width), step);
  }

 private:
  template <class Visit>
  NEURVEC_HD void each(const Visit& visit) {
    team_.each(team_.all(), visit);
  }
  NEURVEC_HD void run(FixedPhase phase) { team_.run(phase, team_.all()); }

  NEURVEC_HD void step(Index index) {
    if (timed_) each([&](Driver& pack) { pack.elapsed = elapsed_before(job_.ensemble, index); });
    if (form_.batch > 0) return run(FixedPhase::batch);
    if (kind_ != JobKind::plain) run(FixedPhase::collect);
    for (int done = 0; done < job_.ensemble.substeps; ++done) {
      if (timed_) each([&](Driver& pack) { pack.within = Real(done) * h_; });
      run(FixedPhase::substep);
    }
    if (kind_ == JobKind::corrected) correct();
  }

  void correct() {
    const Corrector<Real>& corrector = job_.corrector;
    team_.point_to_weights(corrector.weights);
    run(FixedPhase::linear);
    for (int done = 0; done <= corrector.width; done += StepForm::units) {
      team_.point_to_weights(corrector.weights + first_unit(corrector) +
                             done * (1 + corrector.inputs + corrector.states));
      run(done + StepForm::units <= corrector.width ? FixedPhase::units : FixedPhase::correct);
    }
  }

  void store_features(const Driver& pack) const {
    const Index stride = job_.ensemble.stride;
    store_rows(pack.lanes, job_.features, stride, pack.inputs);
    Real* rows = job_.features + pack.inputs.size() * stride;
    for (const States<V>& stage :
         pack.scheme->stages().first(job_.with_stages ? pack.scheme->stages().size() : 0)) {
      store_rows(pack.lanes, rows, stride, stage);
      rows += stage.size() * stride;
    }
  }

  Team<Driver, Real>& team_;
  const Job<Real>& job_;
  JobKind kind_;
  StepForm form_;
  bool timed_;
  Real h_;
};

template <class Real>
class FixedKernel {
 public:
  explicit FixedKernel(KernelPlan plan)
      : plan_(std::move(plan)),
        emitted_(*plan_.program, plan_.key.precision, plan_.key.kind == JobKind::energy, plan_.prefix) {
    if (plan_.key.kind != JobKind::corrected) phases_for(form_of(plan_, Job<Real>{}));
  }

  void run(const Launch& launch) {
    using Driver = FixedDriver<Pack<Real>>;
    const auto& job = *static_cast<const Job<Real>*>(launch.job);
    const StepForm form = form_of(plan_, job);
    const Phases& phases = phases_for(form);
    if (launch.first == launch.end) return;
    Team<Driver, Real> team(emitted_, phases, plan_.key.scheme, launch, [] { return Driver(); });
    TeamStepping<Real> stepping(team, job, plan_.key.kind, form);
    for_each_run_of_columns(team, launch, job.ensemble, [&] { stepping.run(); });
  }

 private:
  template <class Record>
  void trace(FixedDriver<TracedPack<Real>>& twin, const Record& record) const {
    const JobKind kind = plan_.key.kind;
    if (kind == JobKind::energy) return;
    if (twin.form.batch > 0) record(FixedPhase::batch, "batch");
    if (twin.form.batch > 0 && kind == JobKind::corrected) return;
    if (plan_.whole_step) record(FixedPhase::substep, "substep");
    if (kind == JobKind::plain || twin.inputs.size() > tuning::max_fused_features) return;
    record(FixedPhase::collect, "collect");
    if (kind == JobKind::features) return;
    // A large product is better left to its loops.
    if (twin.inputs.size() <= tuning::max_fused_hidden_inputs) record(FixedPhase::linear, "linear");
    if (twin.form.wide) record(FixedPhase::units, "units");
    record(FixedPhase::correct, "correct");
  }

  const Phases& phases_for(const StepForm& form) {
    const std::scoped_lock lock(mutex_);
    return phases_
        .try_emplace(
            form, plan_, emitted_, Real(), []<class V>(V* /*type*/) { return FixedDriver<V>(); },
            [&](auto& twin, const auto& record) {
              twin.form = form;
              trace(twin, record);
            })
        .first->second;
  }

  KernelPlan plan_;
  EmittedProgram emitted_;
  std::mutex mutex_;
  std::map<StepForm, Phases> phases_;
};

}  // namespace

template <class Real>
RangeKernel make_fixed_kernel(const KernelPlan& plan) {
  return [kernel = std::make_shared<FixedKernel<Real>>(plan)](const Launch& launch) { kernel->run(launch); };
}

template RangeKernel make_fixed_kernel<float>(const KernelPlan&);
template RangeKernel make_fixed_kernel<double>(const KernelPlan&);

}  // namespace neurvec::detail
