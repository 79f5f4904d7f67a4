#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstring>

#include <neurvec/host/backend/gpu_layout.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/problem/equilibration.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {

template <class Real>
Dynamics::Constants<Real>::Constants(Device& device, const SystemCode& code, const Graph& graph) {
  const bool apart = code.coefficients_apart;
  if (!apart) words = converted<Real>(code.coefficients);
  if (code.tables.empty() && !apart) return;
  std::vector<Real> numbers = converted<Real>(code.tables);
  if (apart) numbers.insert(numbers.end(), code.coefficients.begin(), code.coefficients.end());
  tables = std::make_shared<const DeviceTables<Real>>(device, std::move(numbers), graph);
  const std::array<const Real*, 2> pointers = {tables->data(), tables->data() + code.tables.size()};
  const std::size_t bytes = (apart ? 2 : 1) * sizeof(void*);
  words.insert(words.begin(), bytes / sizeof(Real), 0);
  std::memcpy(words.data(), static_cast<const void*>(pointers.data()), bytes);
  words.push_back(0);  // the struct is padded to its pointer's alignment
}

Dynamics::Compiled::Compiled(Device& device, const System& system, bool stiff, bool reverse)
    : code(compile(system, device.facts().gpu ? Emitter::cpp : Emitter::machine, stiff, reverse)),
      singles(device, code, system.equations.graph),
      doubles(device, code, system.equations.graph),
      kernels(device.kernels_of(code)) {}

Dynamics::Dynamics(Device& device, System system, const Reporter& reporter)
    : device_(device),
      system_(std::move(system)),
      tangent_system_(system_.sensitivities ? std::make_shared<const TangentSystem>(detail::tangent_system(
                                                  system_, device.facts().gpu.has_value()))
                                            : nullptr),
      tangent_(tangent_system_ ? std::make_shared<const Dynamics>(device, tangent_system_->system, reporter)
                               : nullptr),
      compiled_(tangent_ ? tangent_->compiled_ : Compiled(device, system_, false)),
      reporter_(reporter) {
  if (const Records* const records = system_.records.get()) {
    actions_ = device.resident(records->actions.data(), records->actions.size() * sizeof(Action));
    action_starts_ = device.resident(records->starts.data(), records->starts.size() * sizeof(Index));
  }
}

const Dynamics::Compiled& Dynamics::compiled_for(Scheme scheme, JobKind kind) const {
  const bool stiff = facts_of(scheme).stiff;
  const bool reverse = kind == JobKind::reverse;
  if (!stiff && !reverse) return compiled_;
  if (tangent_) return tangent_->compiled_for(scheme, kind);
  const std::scoped_lock lock(shared_->mutex);
  return shared_->compiled.try_emplace({stiff, reverse}, device_, system_, stiff, reverse).first->second;
}

const Dynamics& Dynamics::variant(VariantKey key, const std::function<System(System)>& change) const {
  const std::scoped_lock lock(shared_->mutex);
  std::unique_ptr<const Dynamics>& made = shared_->variants[key];
  if (!made) made = std::make_unique<const Dynamics>(device_, change(system_), reporter_);
  return *made;
}

const Dynamics& Dynamics::of_states() const {
  if (!system_.readout.given() && !system_.locates && !tangent_) return *this;
  return variant({"of states", nullptr}, [](System bare) {
    bare.readout = {};
    bare.locates = false;
    bare.sensitivities = nullptr;
    return bare;
  });
}

const Dynamics& Dynamics::locating() const {
  if (system_.hybrid() || !system_.equations.bend) return *this;
  return variant({"locating", nullptr}, [](System located) {
    located.locates = true;
    return located;
  });
}

const Dynamics& Dynamics::equilibrating() const {
  return variant({"equilibrating", nullptr}, equilibrating_system);
}

const Dynamics* Dynamics::quicker_on_cpu(const KernelKey& key, Index trajectories) const {
  if (!device_.companion) return nullptr;
  const LaunchCost cost = step_cost(key, 1, 0);
  if (!suits_cpu(device_.facts(), device_.companion->facts().pipelines, cost, trajectories)) return nullptr;
  const std::scoped_lock lock(shared_->mutex);
  if (!shared_->on_cpu)
    shared_->on_cpu = std::make_unique<const Dynamics>(*device_.companion, system_, reporter_);
  return shared_->on_cpu.get();
}

std::vector<const Dynamics*> Dynamics::on_each_device() const {
  const std::scoped_lock lock(shared_->mutex);
  std::vector<const Dynamics*> all = {this};
  for (std::size_t i = 0; i < device_.peers.size(); ++i) {
    if (i == shared_->on_peers.size())
      shared_->on_peers.push_back(std::make_unique<const Dynamics>(*device_.peers[i], system_, reporter_));
    all.push_back(shared_->on_peers[i].get());
  }
  return all;
}

double Dynamics::loading_seconds() const {
  const std::scoped_lock lock(shared_->mutex);
  double seconds = shared_->loading_seconds + (shared_->on_cpu ? shared_->on_cpu->loading_seconds() : 0) +
                   (tangent_ ? tangent_->loading_seconds() : 0);
  for (const auto& [key, made] : shared_->variants) seconds += made ? made->loading_seconds() : 0;
  return seconds;
}

LaunchCost Dynamics::step_cost(const KernelKey& key, int substeps, double other_operations) const {
  const SystemCode& code = compiled_for(key.scheme, key.kind).code;
  const double states = code.dimension;
  const int stages = facts_of(key.scheme).stages;
  // A stage's point takes up to half as many terms as there are stages. Control, an interpolant and a jump
  // take about as long as the stages.
  const double stage = system_.spectral() ? spectral_stage_operations(code.dimension)
                                          : code.evaluation_cost + (2 + stages / 2.0) * states;
  const double step = uses_stepper(key.kind) || key.kind == JobKind::reverse
                          ? 2 * (stages + 4) * stage + code.factor_cost + stages * code.substitution_cost
                          : stages * stage * substeps;
  const GpuLayout layout =
      system_.spectral()
          ? GpuLayout{.words = Index{10} * code.dimension}
          : gpu_layouts(code, key, device_.facts().gpu.value_or(GpuLimits{}).architecture).front();
  return {.operations = (step + other_operations) * shared_->slowness,
          .precision = key.precision,
          .array_bytes = layout.words * bytes_of(key.precision),
          .resident = layout.home == GpuLayout::Home::shared ? layout.block_trajectories : 0};
}

Index Dynamics::steps_per_launch(KernelKey key, Index trajectories, int substeps,
                                 double other_operations) const {
  const DeviceFacts& facts = device_.facts();
  if (facts.gpu) return repeats_per_launch(facts, step_cost(key, substeps, other_operations), trajectories);
  // A thread does about 1e10 of these operations a second. A few trajectories cost as much as fill the lanes.
  const double states = system_.dimension();
  const double evaluation =
      (system_.spectral() ? spectral_stage_operations(system_.dimension()) : 10 * states) +
      static_cast<double>(system_.equations.graph.nodes().size());
  const bool adaptive = refills(key.kind);
  const double evaluations = adaptive ? 24 : 1.0 * facts_of(key.scheme).stages * substeps;
  const Index lanes =
      adaptive ? std::max(trajectories, facts.saturating_trajectories / 64) : whole_tiles(trajectories);
  return std::max<Index>(adaptive ? 16 : 1,
                         static_cast<Index>(2e9 / (evaluations * evaluation * (1 + system_.tangent_count()) +
                                                   other_operations)) /
                             lanes);
}

void Dynamics::launch(const KernelKey& key, const void* job, const Work& work) const {
  const Compiled& compiled = compiled_for(key.scheme, key.kind);
  const Launch whole{.system = key.precision == Precision::float32
                                   ? static_cast<const void*>(compiled.singles.words.data())
                                   : compiled.doubles.words.data(),
                     .job = job,
                     .first = 0,
                     .end = work.trajectories,
                     .weight_bytes = work.weight_bytes};
  if (!device_.facts().gpu) return prepare(key)(whole);
  LaunchCost cost = step_cost(key, work.substeps, work.weights);
  cost.operations *= static_cast<double>(work.steps);
  launch_in_parts(prepare(key), whole, cost, work.active);
}

void Dynamics::launch_in_parts(const Kernel& kernel, Launch launch, const LaunchCost& cost,
                               Index active) const {
  const DeviceFacts& gpu = device_.facts();
  const Index total = launch.end;
  const Index parts = parts_of_launch(gpu, cost, active);
  const double expected = expected_seconds(gpu, cost, (active + parts - 1) / parts);
  // Waiting for a short one would leave the GPU idle, and would time nothing but the wait.
  if (expected < launch_seconds / 8) return kernel(launch);
  const double slowness = shared_->slowness;
  const Index size = whole_tiles((total + parts - 1) / parts);
  device_.synchronize();
  for (; launch.first < total; launch.first += size) {
    reporter_.check_cancelled();
    launch.end = std::min(total, launch.first + size);
    const Stopwatch clock;
    kernel(launch);
    device_.synchronize();
    // A launch may be short because its trajectories have ended, so it is believed only by halves.
    if (launch.first == 0)
      shared_->slowness = std::max(1.0, slowness * std::max(0.5, clock.seconds() / expected));
  }
}

bool Dynamics::can_be_stiff() const {
  std::call_once(shared_->asked, [&] {
    try {
      compiled_for(stiff_scheme);
    } catch (const InputError& error) {
      shared_->can_be_stiff = false;
      reporter_.note(fmt::format("stiff trajectories stay with the explicit scheme, since {}", error.what()));
    }
  });
  return shared_->can_be_stiff;
}

KernelKey Dynamics::own_key(KernelKey key) const {
  if (key.kind == JobKind::plain && system_.hybrid()) key.kind = JobKind::fixed_step;
  return key;
}

const Kernel& Dynamics::prepare(KernelKey key) const {
  key = own_key(key);
  const Compiled& compiled = compiled_for(key.scheme, key.kind);
  return compiled.kernels->find(key, [&] {
    const Stopwatch clock;
    bool announced = false;
    Kernel kernel = device_.load_kernel(compiled.code, key, [&] {
      reporter_.check_cancelled();
      if (announced || clock.seconds() < 1) return;
      announced = true;
      if (shared_->announcing.exchange(true)) return;
      reporter_.note(fmt::format("compiling the {} kernel for {} in {}", name_of(key.kind),
                                 name_of(key.scheme), name_of(key.precision)));
    });
    if (announced) shared_->announcing = false;
    shared_->loading_seconds += clock.seconds();
    return kernel;
  });
}

bool Dynamics::has_loaded(const KernelKey& key) const {
  return compiled_for(key.scheme, key.kind).kernels->has(own_key(key));
}

void Dynamics::prepare_all(const std::vector<KernelKey>& keys) const {
  // Waking other threads would take longer than a small run does.
  std::vector<KernelKey> wanted;
  for (const KernelKey& key : keys) {
    // A thread that took a key twice would only wait for the other.
    if (!facts_of(key.scheme).spectral() && !has_loaded(key) &&
        std::count(wanted.begin(), wanted.end(), key) == 0)
      wanted.push_back(key);
  }
  std::atomic<std::size_t> next = 0;
  device_.in_parallel(std::clamp(static_cast<int>(wanted.size()), 1, device_.facts().pipelines),
                      [&](int /*worker*/) {
                        for (std::size_t index = next++; index < wanted.size(); index = next++)
                          prepare(wanted[index]);
                      });
}

std::vector<double> Dynamics::energies(const std::vector<double>& inputs) const {
  const Buffer<double> states(device_, inputs, system_.inputs());
  const Index count = states.view().columns;
  const Buffer<double> result(device_, 1, count);
  launch(JobKind::energy, Scheme::euler,
         Job<double>{{.initial = states.data(), .saved = result.data(), .count = count, .stride = count}});
  return download(device_, result.view());
}

}  // namespace neurvec::detail
