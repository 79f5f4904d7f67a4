// A system bound to a device for one call: its coefficients, its kernels as they are needed, and the caller.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <vector>

#include <neurvec/host/problem/system.hpp>
#include <neurvec/host/problem/tangent_system.hpp>
#include <neurvec/host/solver/device_tables.hpp>
#include <neurvec/host/solver/launch_cost.hpp>
#include <neurvec/host/support/reporter.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

/// Any thread may use it. It must not outlive its device.
class Dynamics {
 public:
  Dynamics(Device& device, System system, const Reporter& reporter = {});

  Device& device() const { return device_; }
  const System& system() const { return system_; }
  const Reporter& reporter() const { return reporter_; }

  /// The numbers that each trajectory keeps between the launches of a kernel that refills, and its states
  /// there, which may be more than the system's.
  Index workspace_words() const { return compiled_.code.record_words; }
  int kernel_dimension() const { return compiled_.code.dimension; }

  /// For a system whose tangents are recorded.
  TapeWords tape_words() const { return compiled_for(Scheme::euler, JobKind::reverse).code.tape_words; }

  /// Compiles the kernel now if it needs that, so that a later launch does not. A hybrid system's plain
  /// kernel is the one of JobKind::fixed_step.
  const Kernel& prepare(KernelKey key) const;
  /// Prepares several kernels side by side. A spectral scheme has none, and is passed over.
  void prepare_all(const std::vector<KernelKey>& keys) const;
  bool has_loaded(const KernelKey& key) const;

  /// The steps that a launch may take with each of `trajectories`, if a step has that many substeps and
  /// further operations. They last a fraction of a second, so that a request to stop is soon heard.
  Index steps_per_launch(KernelKey key, Index trajectories, int substeps = 1,
                         double other_operations = 0) const;

  /// A GPU may take the trajectories in several parts.
  template <class Real>
  void launch(JobKind kind, Scheme scheme, const Job<Real>& job) const {
    const bool corrected = kind == JobKind::corrected;
    launch({kind, scheme, precision_of<Real>}, &job,
           {.trajectories = job.ensemble.count,
            .steps = std::max<Index>(1, job.ensemble.steps),
            .substeps = job.ensemble.substeps,
            .weights = corrected ? static_cast<double>(job.corrector.weight_count()) : 0,
            .weight_bytes = corrected ? job.corrector.aligned().bytes() : 0});
  }

  /// `active` counts the trajectories that have work: those of any queue.
  template <class Real>
  void launch(JobKind kind, Scheme scheme, const RefillJob<Real>& job, Index active) const {
    launch({kind, scheme, precision_of<Real>}, &job,
           {.trajectories = job.window.queue != nullptr ? active : job.adaptive.count,
            .active = active,
            .steps = job.window.steps});
  }

  /// No trajectory has more than `steps` to take back.
  template <class Real>
  void launch(Scheme scheme, const ReverseLaunch<Real>& job, Index trajectories, Index steps) const {
    launch({JobKind::reverse, scheme, precision_of<Real>}, &job,
           {.trajectories = trajectories, .steps = steps});
  }

  /// The same system on the CPU, if this is a GPU that would take longer over so few trajectories; or else
  /// null.
  const Dynamics* quicker_on_cpu(const KernelKey& key, Index trajectories) const;

  /// Itself, and then the same system on each of its device's peers.
  std::vector<const Dynamics*> on_each_device() const;

  /// The same system without its readout, and with no switch located, which is what a corrector steps.
  const Dynamics& of_states() const;
  /// The same system with every switch and kink located.
  const Dynamics& locating() const;

  /// That of a first run, to the steady state.
  const Dynamics& equilibrating() const;

  /// The system that `change` makes of this one. It is made once for each key.
  using VariantKey = std::pair<std::string_view, const void*>;
  const Dynamics& variant(VariantKey key, const std::function<System(System)>& change) const;

  /// For a system that is asked for derivatives: the one whose kernels it runs.
  const TangentSystem& tangent_system() const { return *tangent_system_; }
  const Dynamics& tangent() const { return *tangent_; }

  /// Of its records, on the device, if it has any.
  const Action* actions() const { return static_cast<const Action*>(actions_.get()); }
  const Index* action_starts() const { return static_cast<const Index*>(action_starts_.get()); }

  /// How long kernels have taken to load so far, so that a time which is reported can leave that out.
  double loading_seconds() const;

  /// False, with a note that says why, if the system is too large for the stiff scheme.
  bool can_be_stiff() const;

  /// The energy or invariant of each column of `inputs`, which are in host memory. Requires `has_energy`.
  std::vector<double> energies(const std::vector<double>& inputs) const;

 private:
  /// A generated System's bytes, and the tables that they point to.
  template <class Real>
  struct Constants {
    Constants(Device& device, const SystemCode& code, const Graph& graph);

    std::shared_ptr<const DeviceTables<Real>> tables;
    std::vector<Real> words;
  };

  /// What a launch has to do.
  struct Work {
    Index trajectories;
    Index active = trajectories;
    Index steps = 1;
    int substeps = 1;
    /// A corrector's.
    double weights = 0;
    Index weight_bytes = 0;
  };

  struct Compiled {
    Compiled(Device& device, const System& system, bool stiff, bool reverse = false);

    SystemCode code;
    Constants<float> singles;
    Constants<double> doubles;
    std::shared_ptr<KernelSet> kernels;
  };

  /// What changes after construction.
  struct Shared {
    /// Only the stiff scheme needs the Jacobian, so that is written when it first does. So is a reverse pass.
    std::mutex mutex;
    std::map<std::pair<bool, bool>, Compiled> compiled;
    std::map<VariantKey, std::unique_ptr<const Dynamics>> variants;
    std::unique_ptr<const Dynamics> on_cpu;
    std::vector<std::unique_ptr<const Dynamics>> on_peers;
    /// How much longer than expected a GPU's launches take. Until one has been timed, it is wary.
    std::atomic<double> slowness = 4;
    std::once_flag asked;
    bool can_be_stiff = true;
    /// Kernels that compile side by side are announced once.
    std::atomic<bool> announcing = false;
    std::atomic<double> loading_seconds = 0;
  };

  const Compiled& compiled_for(Scheme scheme, JobKind kind = JobKind::plain) const;
  KernelKey own_key(KernelKey key) const;
  LaunchCost step_cost(const KernelKey& key, int substeps, double other_operations) const;
  void launch(const KernelKey& key, const void* job, const Work& work) const;
  void launch_in_parts(const Kernel& kernel, Launch launch, const LaunchCost& cost, Index active) const;

  Device& device_;
  System system_;
  std::shared_ptr<const TangentSystem> tangent_system_;
  std::shared_ptr<const Dynamics> tangent_;
  Compiled compiled_;
  std::shared_ptr<const void> actions_;
  std::shared_ptr<const void> action_starts_;
  std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
  Reporter reporter_;
};

}  // namespace neurvec::detail
