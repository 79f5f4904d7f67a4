// The team of kernels/team.hpp for emitted code, and the tracing of its phases.
//
// A driver's class is instantiated twice: with packs, to run; and with traced numbers of the same size, as a
// twin. Both then have the same layout, so what the twin records at an offset in its frame is right for every
// pack at that offset in its own.
#pragma once

#include <bit>
#include <cstring>
#include <memory>
#include <new>

#include <neurvec/host/backend/cpu/any_scheme.hpp>
#include <neurvec/host/backend/cpu/kernel.hpp>
#include <neurvec/kernels/team.hpp>

namespace neurvec::detail {

/// Where a phase finds a corrector's weights.
inline constexpr int weights_base = store_bases;

struct AlignedDelete {
  void operator()(std::byte* memory) const { ::operator delete(memory, std::align_val_t{64}); }
};
using AlignedBytes = std::unique_ptr<std::byte, AlignedDelete>;

inline AlignedBytes aligned_bytes(std::size_t count) {
  return AlignedBytes(static_cast<std::byte*>(::operator new(count, std::align_val_t{64})));
}

/// Builds `make()` in a frame, and returns the frame's size. With `measuring`, only the object needs room.
template <class Make>
std::size_t build_frame(std::byte* frame, const Environment& environment, const Make& make,
                        bool measuring = false) {
  using Driver = decltype(make());
  const FrameBuilder builder(environment, environment.emitted.sizes,
                             measuring ? nullptr : frame + sizeof(Driver));
  new (frame) Driver(make());
  return sizeof(Driver) + builder.array_bytes();
}

/// A kernel's machine code for its phases.
class Phases {
 public:
  /// The code for one pack, and for the whole team. A phase that was not traced has neither.
  struct Functions {
    machine::Function one = nullptr;
    machine::Function all = nullptr;
  };

  /// `blank(V*)` returns a driver of V with no work. `trace(twin, record)` calls `record(phase, name)` for
  /// each phase that is to be emitted.
  template <class Real, class Blank, class Trace>
  Phases(const KernelPlan& plan, const EmittedProgram& emitted, Real /*sample*/, const Blank& blank,
         const Trace& trace)
      : packs(plan.packs) {
    const auto make_pack = [&] { return blank(static_cast<Pack<Real>*>(nullptr)); };
    const auto make_twin = [&] { return blank(static_cast<TracedPack<Real>*>(nullptr)); };
    using Driver = decltype(make_pack());
    using Twin = decltype(make_twin());
    static_assert(sizeof(Twin) == sizeof(Driver));
    const Environment environment{
        .emitted = emitted, .scheme = plan.key.scheme, .program = plan.program.get()};
    const AlignedBytes sample = aligned_bytes(sizeof(Driver));
    const std::size_t bytes = build_frame(sample.get(), environment, make_pack, true);
    std::destroy_at(reinterpret_cast<Driver*>(sample.get()));
    frame_bytes = bytes;

    const AlignedBytes frame = aligned_bytes(bytes);
    const std::span<const std::byte> mirrored(frame.get(), bytes);
    machine::Tape construction(sizeof(Real));
    const machine::Recording recording(construction, mirrored);
    build_frame(frame.get(), environment, make_twin);
    const std::unique_ptr<Twin, decltype(&std::destroy_at<Twin>)> twin(reinterpret_cast<Twin*>(frame.get()),
                                                                       &std::destroy_at<Twin>);
    machine::CodeWriter writer(target_of(precision_of<Real>));
    std::vector<int> traced;
    trace(*twin, [&](auto phase, const char* name) {
      machine::Block block{machine::Tape(sizeof(Real))};
      const machine::Recording of_phase(block.tape, mirrored);
      twin->run(phase);
      writer.add(plan.prefix + name, {&block, 1});
      if (packs > 1) writer.add(plan.prefix + name + ".team", {&block, 1}, packs);
      traced.push_back(static_cast<int>(phase));
    });
    routines_ = std::move(writer).finish();
    auto function = routines_.functions.begin();
    for (const int phase : traced) {
      functions.at(phase).one = *function++;
      functions[phase].all = packs > 1 ? *function++ : functions[phase].one;
    }
    scratch_bytes = std::max(routines_.scratch_bytes, emitted.routines.scratch_bytes);
  }

  int packs;
  std::size_t frame_bytes = 0;
  std::size_t scratch_bytes = 0;
  std::array<Functions, 8> functions;

 private:
  machine::Routines routines_;
};

/// The packs that one thread has in flight.
template <class Driver, class Real>
class Team {
 public:
  static constexpr int width = Pack<Real>::width;

  /// `make()` returns a pack's driver.
  template <class Make>
  Team(const EmittedProgram& emitted, const Phases& phases, Scheme scheme, const Launch& launch,
       const Make& make)
      : functions_(phases.functions),
        frame_bytes_(phases.frame_bytes),
        packs_(phases.packs),
        memory_(aligned_bytes(packs_ * frame_bytes_ + phases.scratch_bytes)),
        environment_{.emitted = emitted,
                     .scheme = scheme,
                     .coefficients = launch.system,
                     .scratch = memory_.get() + packs_ * frame_bytes_} {
    if (emitted.tabulated) {
      std::memcpy(static_cast<void*>(&environment_.tables), launch.system, sizeof(void*));
      environment_.coefficients = static_cast<const std::byte*>(launch.system) + sizeof(void*);
    }
    // The team's code also runs on frames that have no trajectory, where a table's rank must be in bounds.
    if (packs_ > 1) std::memset(memory_.get(), 0, packs_ * frame_bytes_);
    bases_[machine::base::scratch] = environment_.scratch;
    bases_[machine::base::tables] = environment_.tables;
    bases_[base_of(Store::coefficient)] = environment_.coefficients;
    for (int pack = 0; pack < packs_; ++pack) bases_[machine::base::frame + pack] = frame(pack);
    const Index wanted = (launch.end - launch.first + width - 1) / width;
    for (; size_ < std::min<Index>(packs_, wanted); ++size_) build_frame(frame(size_), environment_, make);
  }
  Team(const Team&) = delete;
  Team& operator=(const Team&) = delete;
  ~Team() {
    for (int pack = 0; pack < size_; ++pack) std::destroy_at(&(*this)[pack]);
  }

  Driver& operator[](int pack) const { return *reinterpret_cast<Driver*>(frame(pack)); }
  Driver& first() const { return (*this)[0]; }
  int size() const { return size_; }
  Packs all() const { return (1U << size_) - 1; }
  /// Leaves out the last packs.
  void shrink(int count) {
    while (size_ > count) std::destroy_at(&(*this)[--size_]);
  }
  void point_to_weights(const Real* weights) { bases_[weights_base] = weights; }

  template <class Visit>
  NEURVEC_HD void each(Packs packs, const Visit& visit) const {
    for (std::byte* place = memory_.get(); packs != 0; packs >>= 1U, place += frame_bytes_) {
      if ((packs & 1U) != 0) visit(*reinterpret_cast<Driver*>(place));
    }
  }

  template <class Test>
  NEURVEC_HD Packs where(Packs packs, const Test& test) const {
    for (Packs left = packs; left != 0; left &= left - 1) {
      const int pack = std::countr_zero(left);
      if (!test((*this)[pack])) packs &= ~(1U << pack);
    }
    return packs;
  }

  template <class AnyPhase>
  NEURVEC_HD void run(AnyPhase phase, Packs packs) {
    if (const machine::Function whole_team = for_whole_team(phase, packs)) return whole_team(bases_.data());
    each(packs, [&, function = functions_[static_cast<int>(phase)].one](Driver& driver) {
      if (function == nullptr) return driver.run(phase);
      bases_[machine::base::frame] = &driver;
      function(bases_.data());
    });
    bases_[machine::base::frame] = memory_.get();
  }

  /// Runs a phase that many times, on every pack.
  template <class AnyPhase>
  NEURVEC_HD void repeat(AnyPhase phase, Index times) {
    const machine::Function whole_team = for_whole_team(phase, all());
    for (; times > 0; --times) whole_team != nullptr ? whole_team(bases_.data()) : run(phase, all());
  }

 private:
  /// Null if the packs are better run one by one.
  template <class AnyPhase>
  NEURVEC_HD machine::Function for_whole_team(AnyPhase phase, Packs packs) const {
    return 2 * std::popcount(packs) > packs_ ? functions_[static_cast<int>(phase)].all : nullptr;
  }

  std::byte* frame(int pack) const { return memory_.get() + pack * frame_bytes_; }

  std::array<Phases::Functions, 8> functions_;
  std::size_t frame_bytes_;
  int packs_;
  int size_ = 0;
  AlignedBytes memory_;
  Environment environment_;
  std::array<const void*, weights_base + 1> bases_ = {};
};

}  // namespace neurvec::detail
