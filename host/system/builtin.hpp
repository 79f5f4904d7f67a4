// The built-in systems: their names, default parameters and default initial states.
#pragma once

#include <array>
#include <string_view>

#include <neurvec/host/system/system.hpp>

namespace neurvec::detail {

struct Builtin {
  std::string_view name;
  /// Its template in systems/.
  std::string_view type;
  /// What `size` counts, with its default and limits; empty if it has none.
  std::string_view size_counts;
  int default_size;
  int min_size;
  int max_size;
  /// The paper's coarse step, training duration and evaluation time.
  double step;
  double train_duration;
  double evaluate_duration;
};

/// In the order of Family. A chain's coefficients must fit a CUDA kernel's arguments, which sets its limit.
inline constexpr std::array<Builtin, 5> builtins = {
    {{"spring_chain", "SpringChain", "masses", 20, 1, 2000, 0.2, 20, 17},
     {"henon_heiles", "HenonHeiles", "", 0, 0, 0, 0.5, 50, 42.5},
     {"elastic_pendulum", "ElasticPendulum", "", 0, 0, 0, 0.1, 50, 8.5},
     {"pendulum", "Pendulum", "links", 2, 1, 256, 0.1, 10, 8.5},
     {"kuramoto_sivashinsky", "", "grid points", 48, 4, 1024, 1, 100, 50}}};

constexpr const Builtin& builtin_of(Family family) {
  return builtins[static_cast<int>(family)];
}

/// With its default parameters.
System make_builtin(Family family, int size);

/// Requires a built-in system.
Distribution default_initial(const System& system, int state);

}  // namespace neurvec::detail
