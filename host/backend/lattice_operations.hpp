// The operations that step a lattice or a periodic grid, written once for both back ends.
#pragma once

#include <neurvec/kernels/fourier.hpp>
#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// What ETDRK4 multiplies a mode by. The forcings act on the square of u, and are times i.
enum SpectralPart : unsigned char {
  half_decay,
  half_forcing,
  whole_decay,
  first_forcing,
  middle_forcing,
  last_forcing,
  spectral_parts
};

/// Steps of Cox and Matthews's ETDRK4, with all of their transforms, in one pass.
template <class Real>
struct SpectralSteps {
  using LaneType = Real;
  static constexpr int registers = 1;
  static constexpr int strips = 5;

  Matrix<Real> out;
  Matrix<Real> in;
  /// Unless it has no rows, it gets the squares of the last step's four stages.
  Matrix<Real> stages;
  /// `strips * plan.rows()` rows, with room for whole packs.
  Matrix<Real> work;
  FourierPlan<Real> plan;
  /// [mode][part].
  const Real* symbols;
  int steps;

  NEURVEC_HD Extent extent() const { return {1, out.columns}; }

  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    Strip<V> values = strip<V>(0, lanes.column);
    Strip<V> spare = strip<V>(1, lanes.column);
    for (int step = 0; step < steps; ++step) {
      const Matrix<Real> from = step == 0 ? in : out;
      for (int stage = -1; stage < 4; ++stage) {
        // The first round transforms u itself.
        for (int point = 0; point < plan.points; ++point) {
          V value = stage <= 0 ? lanes.load(from[point]) : values.load(plan.row_of(point));
          if (stage >= 0) value *= value;
          if (stage >= 0 && stages.rows > 0) lanes.store(stages[stage * plan.points + point], value);
          if (!plan.halved()) values.store(plan.row_of(point) + 1, V(0));
          values.store(plan.row_of(point), value);
        }
        to_modes(plan, values, spare);
        combine(stage, values, lanes.column);
        if (stage >= 0) to_points(plan, values, spare);
      }
      for (int point = 0; point < plan.points; ++point)
        lanes.store(out[point], values.load(plan.row_of(point)));
    }
  }

 private:
  template <class V>
  NEURVEC_HD Strip<V> strip(int index, Index column) const {
    return {work[index * plan.rows()] + column, work.stride};
  }

  /// Replaces the modes of a stage's square with those of the next stage, or of the step's end.
  template <class V>
  NEURVEC_HD void combine(int stage, Strip<V> values, Index column) const {
    const Strip<V> decayed = strip<V>(2, column);
    const Strip<V> last_stage = strip<V>(3, column);
    const Strip<V> end = strip<V>(4, column);
    for (int mode = 0; mode < plan.modes(); ++mode) {
      const auto by = [&](SpectralPart part) { return V(symbols[mode * spectral_parts + part]); };
      const ComplexOf<V> given = values.get(mode);
      if (stage < 0) {
        decayed.set(mode, given.scaled(by(half_decay)));
        end.set(mode, given.scaled(by(whole_decay)));
        continue;
      }
      const ComplexOf<V> forcing = given.times_i();
      const ComplexOf<V> pushed = forcing.scaled(by(half_forcing));
      const ComplexOf<V> sum = end.get(mode).plus_scaled(
          by(stage == 0 ? first_forcing : (stage == 3 ? last_forcing : middle_forcing)), forcing);
      end.set(mode, sum);
      const ComplexOf<V> next = stage < 2    ? decayed.get(mode) + pushed
                                : stage == 2 ? last_stage.get(mode) + pushed + pushed
                                             : sum;
      if (stage == 0) last_stage.set(mode, next.scaled(by(half_decay)) - pushed);
      values.set(mode, next);
    }
  }
};

/// Turns a periodic grid so that its value of largest size comes first, and mirrors it, with a change of
/// sign, if that value is negative. With `back`, it undoes that for the `turns` that were found.
template <class Real>
struct Align {
  Matrix<Real> out;
  Matrix<Real> in;
  /// For each column: the place of that value, or its complement if the grid is mirrored.
  int* turns;
  enum class Way : unsigned char { find, again, back } way;

  NEURVEC_HD Extent extent() const { return {1, out.columns}; }
  NEURVEC_HD void operator()(Index /*row*/, Index column) const {
    const int points = static_cast<int>(in.rows);
    if (way == Way::find) {
      int peak = 0;
      for (int i = 1; i < points; ++i)
        peak = neurvec::fabs(in[i][column]) > neurvec::fabs(in[peak][column]) ? i : peak;
      turns[column] = in[peak][column] < 0 ? ~peak : peak;
    }
    const bool mirrored = turns[column] < 0;
    const Real sign = mirrored ? -1 : 1;
    for (int i = 0, place = mirrored ? ~turns[column] : turns[column]; i < points; ++i) {
      out[way == Way::back ? place : i][column] = sign * in[way == Way::back ? i : place][column];
      place += mirrored ? points - 1 : 1;
      place -= place >= points ? points : 0;
    }
  }
};

/// out = base + bias + band * in. States that are neighbours read nearly the same inputs, so they go in
/// blocks that load each input once.
template <class Real>
struct AddBand {
  using LaneType = Real;
  /// With the block, these make the eight sums that keep a core's multiply-adds busy.
  static constexpr int registers = 2;
  static constexpr int block = 4;

  /// `out` may be `base`, but not `in`.
  Matrix<Real> out;
  Matrix<Real> base;
  Matrix<Real> in;
  Index blocks;
  /// [block][its states], where -1 is none, and the biases likewise.
  const int* states;
  const Real* biases;
  /// Where each block's terms start; each term's input, and its weight for each state of the block.
  const int* starts;
  const int* inputs;
  const Real* weights;

  NEURVEC_HD Extent extent() const { return {blocks, out.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index index, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    Vec<V, block> sums;
    NEURVEC_UNROLL(block)
    for (int i = 0; i < block; ++i) sums[i] = V(biases[index * block + i]);
    for (Index term = starts[index]; term < starts[index + 1]; ++term) {
      const V value = lanes.load(in[inputs[term]]);
      NEURVEC_UNROLL(block)
      for (int i = 0; i < block; ++i) sums[i] = mul_add(V(weights[term * block + i]), value, sums[i]);
    }
    NEURVEC_UNROLL(block)
    for (int i = 0; i < block; ++i) {
      const int state = states[index * block + i];
      if (state >= 0) lanes.store(out[state], lanes.load(base[state]) + sums[i]);
    }
  }
};

}  // namespace neurvec::detail
