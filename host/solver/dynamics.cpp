#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <cstring>

#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/system/codegen.hpp>

namespace neurvec::detail {

template <class Real>
Dynamics::Constants<Real>::Constants(Device& device, const SystemCode& code)
    : words(converted<Real>(code.coefficients)) {
  if (code.tables.empty()) return;
  tables = std::make_shared<const Buffer<Real>>(device, converted<Real>(code.tables));
  const Real* const pointer = tables->data();
  words.insert(words.begin(), sizeof(void*) / sizeof(Real), 0);
  std::memcpy(words.data(), static_cast<const void*>(&pointer), sizeof(void*));
  words.push_back(0);  // the struct is padded to its pointer's alignment
}

Dynamics::Program::Program(Device& device, SystemCode source)
    : code(std::move(source)),
      singles(device, code),
      doubles(device, code),
      kernels(device.kernels_of(code)) {}

Dynamics::Dynamics(Device& device, System system, const Reporter& reporter)
    : device_(device),
      system_(std::move(system)),
      program_(device, generate_code(system_)),
      reporter_(reporter) {}

const Dynamics::Program& Dynamics::program_for(Scheme scheme) const {
  if (scheme != Scheme::rodas5p) return program_;
  const std::scoped_lock lock(shared_->mutex);
  std::optional<Program>& program = shared_->stiff;
  return program ? *program : program.emplace(device_, generate_stiff_code(system_));
}

const Dynamics& Dynamics::of_states() const {
  if (!system_.readout.given()) return *this;
  const std::scoped_lock lock(shared_->mutex);
  if (!shared_->of_states) {
    System bare = system_;
    bare.readout = {};
    shared_->of_states = std::make_unique<const Dynamics>(device_, std::move(bare), reporter_);
  }
  return *shared_->of_states;
}

Index Dynamics::workspace_words() const {
  return AdaptiveEnsemble<double>{.count = 1}.workspace_size(system_.dimension()) +
         program_.code.ledger_words;
}

bool Dynamics::can_be_stiff() const {
  std::call_once(shared_->asked, [&] {
    try {
      program_for(Scheme::rodas5p);
    } catch (const InputError& error) {
      shared_->can_be_stiff = false;
      reporter_.note(fmt::format("stiff trajectories stay with the explicit scheme, since {}", error.what()));
    }
  });
  return shared_->can_be_stiff;
}

const Kernel& Dynamics::prepare(KernelKey key) const {
  if (key.kind == JobKind::plain && system_.hybrid()) key.kind = JobKind::paced;
  const Program& program = program_for(key.scheme);
  return program.kernels.find(key, [&] {
    const Stopwatch clock;
    bool announced = false;
    Kernel kernel = device_.load_kernel(program.code, key, [&] {
      reporter_.check_cancelled();
      if (announced || clock.seconds() < 1) return;
      announced = true;
      if (shared_->announcing.exchange(true)) return;
      reporter_.note(fmt::format("compiling the {} kernel for {} in {}, which later runs will reuse",
                                 name_of(key.kind), name_of(key.scheme), name_of(key.precision)));
    });
    if (announced) shared_->announcing = false;
    shared_->loading_seconds += clock.seconds();
    return kernel;
  });
}

void Dynamics::prepare_all(const std::vector<KernelKey>& keys) const {
  std::atomic<std::size_t> next = 0;
  device_.in_parallel(std::clamp(static_cast<int>(keys.size()), 1, device_.facts().pipelines),
                      [&](int /*worker*/) {
                        for (std::size_t index = next++; index < keys.size(); index = next++) {
                          if (!facts_of(keys[index].scheme).spectral()) prepare(keys[index]);
                        }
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
