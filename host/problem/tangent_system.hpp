// Turns a system that is asked for sensitivities into the one that its kernels run.
#pragma once

#include <vector>

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// The directions go in `groups` of as many as the system has tangents. Each group of a trajectory takes a
/// lane of its own, and all run the same code. A reverse pass has one tangent, along a mix of all directions,
/// by which the error control and the search for grazes see them.
struct TangentSystem {
  System system;
  int groups = 1;
  /// The node of each of its inputs. Their graph reads the inputs of the first system, and the number of the
  /// group from the row after those.
  Graph graph = {};
  std::vector<int> inputs = {};
};

TangentSystem tangent_system(const System& system, bool on_gpu);

/// The most directions that one lane should carry.
int widest_group(const System& system, bool on_gpu);

/// A direction's weight in a mix: from 0.5 to 1.5, and in no simple ratio to any other, so that no two
/// cancel.
double mixing_weight(int direction);

/// The same system with one tangent in place of its own, which is their mix.
System with_mixed_tangent(System system);

}  // namespace neurvec::detail
