// What the emulator's own test cases share.
#pragma once

#include <neurvec/host/neurvec.hpp>
#include <neurvec/tests/emulator/control.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

/// Puts the emulated machine back as it was.
struct FreshMachine {
  FreshMachine() { emulator::counts() = {}; }
  FreshMachine(const FreshMachine&) = delete;
  FreshMachine& operator=(const FreshMachine&) = delete;
  ~FreshMachine() {
    emulator::machine() = {};
    emulator::fail_launch_after(-1);
    emulator::forget_errors();
  }
};

inline Configuration short_run(Index trajectories) {
  return Configuration::from_json(
             R"({"system": {"name": "henon_heiles"}, "solver": {"step": 0.1}, "precision": "float64",
      "simulate": {"duration": 0.2, "save_every": 0.1, "audit": false}})")
      .set("simulate.trajectories", std::to_string(trajectories));
}

inline Context quiet_context(const std::string& device) {
  return Context({.device = device}, [](const Message& /*message*/) {});
}

}  // namespace neurvec::detail
