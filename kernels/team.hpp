// A time loop is written for a team of packs, each of which has its own trajectories. It alternates between
// code that branches on the lanes' values, which each pack runs by itself, and straight phases. The library's
// CPU back end emits each phase as one routine for the whole team, whose packs then hide each other's
// latency.
#pragma once

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// What `pack.run(phase)` does may depend on the system, but never on a number of the run. It may also be
/// run on a pack that has no need of it.
enum class Phase : unsigned char { attempt, judge, prepare, interpolate, vote, conclude };

/// One bit for each pack of a team.
using Packs = unsigned;

/// The team of a CUDA thread, or of a kernel whose system is known when compiling.
template <class Pack>
struct Solo {
  Pack& pack;

  static NEURVEC_HD Packs all() { return 1; }
  NEURVEC_HD Pack& first() const { return pack; }
  template <class AnyPhase>
  NEURVEC_HD void run(AnyPhase phase, Packs packs) const {
    if (packs != 0) pack.run(phase);
  }
  /// These two take at least one pack.
  template <class Visit>
  NEURVEC_HD void each(Packs /*packs*/, const Visit& visit) const {
    visit(pack);
  }
  template <class Test>
  NEURVEC_HD Packs where(Packs /*packs*/, const Test& test) const {
    return test(pack) ? 1 : 0;
  }
};

}  // namespace neurvec::detail
