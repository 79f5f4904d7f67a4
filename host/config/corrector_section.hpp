// The `corrector` section of a configuration, which a model's file has too.
#pragma once

#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/problem/system.hpp>
#include <neurvec/host/schemes/scheme.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {

enum class Skip : unsigned char { none, state, stages, banded };
enum class Span : unsigned char { step, run };
enum class Base : unsigned char { automatic, none, grid };

struct CorrectorSettings {
  std::vector<int> hidden = {32};
  Activation activation = Activation::rational;
  Skip skip = Skip::stages;
  bool gate = false;
  /// Of a banded skip, in links of the Jacobian's graph; 0 leaves it to the fit.
  Index reach = 0;
  bool align = false;
  bool align_given = false;
  /// For the whole run, only `hidden` and `base` count, and no hidden layer leaves the width to training.
  Span span = Span::step;
  Base base = Base::automatic;
};

/// The widest hidden layer of a corrector for the whole run.
inline constexpr int max_run_width = 256;

CorrectorSettings read_corrector(const Field& section, const System& system, CorrectorSettings defaults);
Json to_json(const CorrectorSettings& corrector);
/// Of a step corrector.
Shape shape_of(const CorrectorSettings& corrector, const System& system, Scheme scheme);

}  // namespace neurvec::detail
