// The Kuramoto-Sivashinsky equation of a flame front, u_t = -u u_x - u_xx - u_xxxx.
#include <cmath>
#include <numbers>

#include <neurvec/host/problem/descriptor.hpp>

namespace neurvec::detail {
namespace {

std::vector<Parameter> flame_parameters(int /*points*/) {
  return {{.name = "length",
           .value = Distribution::constant(2 * std::numbers::pi / std::sqrt(0.085)),
           .positive = true}};
}

/// The paper's one start, cos(pi x / L), with noise that makes an ensemble of it.
Distribution flame_start(const System& system, int point) {
  return Distribution::normal(std::cos(std::numbers::pi * point / system.size), 0.1);
}

}  // namespace

const Descriptor& kuramoto_sivashinsky_descriptor() {
  static const Descriptor descriptor{
      .name = "kuramoto_sivashinsky",
      .size = {.counts = "grid points", .usual = 48, .least = 4, .most = 1024},
      .states = [](int points) { return numbered({"u"}, points); },
      .parameters = flame_parameters,
      .initial = flame_start,
      .defaults = {.step = 1,
                   .train_duration = 100,
                   .evaluate_duration = 50,
                   .fine_step = 0.02,
                   .reference_step = 0.005,
                   .hidden = {256, 256},
                   .train_trajectories = 2000,
                   .evaluate_trajectories = 256},
      .translation_invariant = true,
      .spectrum = Spectrum{.length_parameter = 0,
                           .growth = [](double k) { return k * k * (1 - k * k); },
                           .transport = [](double k) { return -k / 2; }},
      .warm_up = WarmUp{.duration = 100, .step = 0.5}};
  return descriptor;
}

}  // namespace neurvec::detail
