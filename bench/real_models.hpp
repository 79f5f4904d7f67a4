// The twelve ensembles of bench/models.
#pragma once

#include <array>

#include <neurvec/bench/bench.hpp>

namespace neurvec::detail {

struct Ensembles {
  const char* name;
  /// Which kinds of scheme are worth a run.
  bool stiff;
  bool explicit_schemes;

  Path file() const { return Bench::shared_file(std::string("models/") + name + ".json"); }
};

inline constexpr std::array<Ensembles, 12> real_models = {{{"robertson", true, false},
                                                           {"hires", true, false},
                                                           {"pollution", true, false},
                                                           {"oregonator", true, false},
                                                           {"drug_target", true, true},
                                                           {"van_der_pol", true, true},
                                                           {"hodgkin_huxley", false, true},
                                                           {"repressilator", false, true},
                                                           {"kepler", false, true},
                                                           {"lorenz_96", false, true},
                                                           {"duffing", false, true},
                                                           {"rossler", false, true}}};

}  // namespace neurvec::detail
