// Everything that is special to a built-in system. Each has one descriptor, in host/problem/builtin, and one
// line in the list there. No other host code names a system.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <neurvec/host/problem/builtin/symbol.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

struct SizeRange {
  /// What `system.size` counts; empty if the system has no size.
  std::string_view counts = {};
  int usual = 0;
  int least = 0;
  int most = 0;
};

/// What a configuration gets for the keys that it leaves out.
struct SystemDefaults {
  double step = 0;
  double train_duration = 0;
  double evaluate_duration = 0;
  /// The longest steps of the fine baseline, which also makes the training targets, and of the reference.
  double fine_step = 1e-3;
  double reference_step = 1e-4;
  /// Each is empty, or 0, where the default of every other system holds.
  std::vector<int> hidden = {};
  Index train_trajectories = 0;
  Index evaluate_trajectories = 0;
};

/// Initial states are drawn again until their energy lies in it. The system's line in the list must say
/// WINDOWED.
struct EnergyWindow {
  double lowest;
  double highest;
  /// As it stands in a message.
  std::string_view text;
};

/// A periodic equation u_t = L u + N u^2 whose two operators act on each Fourier mode alone. The states are
/// its values on an even grid, and a spectral scheme steps it.
struct Spectrum {
  /// The parameter that is the length of the domain.
  int length_parameter;
  /// L multiplies a mode by `growth(wavenumber)`, and N by i times `transport(wavenumber)`.
  double (*growth)(double);
  double (*transport)(double);
};

/// Initial states are first integrated to the system's attractor. Only the destination matters, so a long
/// step will do. It needs a spectrum.
struct WarmUp {
  double duration;
  double step;
};

struct Descriptor {
  /// In a configuration. Its template in systems/NAME.hpp is `type`, unless it has a spectrum instead.
  std::string_view name;
  std::string_view type = {};
  SizeRange size = {};

  std::vector<std::string> (*states)(int size) = nullptr;
  /// With their default values, in the order of the template's members.
  std::vector<Parameter> (*parameters)(int size) = nullptr;
  /// The default distribution of a state.
  Distribution (*initial)(const System& system, int state) = nullptr;
  /// Its template's formulas on symbols: sets the slopes, and returns the energy.
  Symbol (*equations)(const Symbols& coefficients, const Symbols& u, Symbols& du) = nullptr;
  SystemDefaults defaults = {};
  /// The states that a state's equation reads; null if it may read them all.
  std::vector<int> (*couplings)(int size, int state) = nullptr;

  /// Its template's `array_words` at a size of 1.
  int array_words_per_size = 0;
  bool has_energy = false;
  /// Whether a skip alone corrects its steps exactly.
  bool linear = false;
  /// Whether a configuration gives its numbered parameters as lists, by their stem.
  bool parameter_lists = false;
  /// Whether rotating the states turns a trajectory into another one, as does mirroring and negating them.
  bool translation_invariant = false;
  std::optional<EnergyWindow> energy_window = {};
  std::optional<Spectrum> spectrum = {};
  std::optional<WarmUp> warm_up = {};
};

std::span<const Descriptor* const> builtin_systems();

/// With its default parameters.
System make_builtin(const Descriptor& descriptor, int size);

/// The same system, as if a user had written out its equations. It must not be spectral.
System as_equations(System builtin);

/// With the stems q and p and a count of 2: q1, q2, p1, p2.
std::vector<std::string> numbered(const std::vector<std::string>& stems, int count);

}  // namespace neurvec::detail
