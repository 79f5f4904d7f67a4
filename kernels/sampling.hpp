// Random initial states. Trajectory i depends only on the seed, the stream and i, on either back end.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

/// Separate streams keep the states that train a corrector apart from those that judge it.
enum class Stream : unsigned char {
  training,
  evaluation,
  simulation,
  selection,
  weights,
  shuffle,
  tuning,
  confirmation,
  audit,
  coefficients,
  augmentation,
  starts
};

/// Names a Philox4x32-10 sequence: its key is the seed, and its counter {block, stream, index low, index
/// high}. A back end supplies a generator, constructed from this, whose `next()` returns the following block.
struct RandomKey {
  unsigned long long seed;
  Stream stream;
  Index index;
};

using RandomBlock = Vec<unsigned, 4>;

/// 53 random bits, in [0, 1).
NEURVEC_HD double unit_interval(unsigned high, unsigned low) {
  const unsigned long long bits = (static_cast<unsigned long long>(high) << 32) | low;
  return static_cast<double>(bits >> 11) * 0x1p-53;
}

template <class Generator>
NEURVEC_HD double next_uniform(Generator& generator) {
  const RandomBlock block = generator.next();
  return unit_interval(block[0], block[1]);
}

/// An integer from 0 to `bound - 1`.
template <class Generator>
NEURVEC_HD Index next_below(Generator& generator, Index bound) {
  return smaller(static_cast<Index>(next_uniform(generator) * static_cast<double>(bound)), bound - 1);
}

struct Distribution {
  enum class Kind : unsigned char {
    constant,
    uniform,
    normal,
    linspace,
    loguniform,
    lognormal,
    grid,
    // `draw` gives only the uniform number of these, which host/backend/sample.hpp then shapes.
    beta,
    gamma,
    triangular,
    truncated_normal,
    // The trajectory's own number.
    index
  };

  Kind kind = Kind::constant;
  double first = 0;   ///< The value, the lower end, or the mean. A lognormal's is that of the logarithm.
  double second = 0;  ///< The upper end, or the standard deviation.
  /// A grid's points, and for how many trajectories in a row it stays on each; 0 draws points at random.
  Index points = 0;
  Index stay = 0;
  /// A triangle's mode, and the ends of a truncated normal.
  double mode = 0;
  double least = 0;
  double most = 0;
  /// The logarithm of what a beta's or a gamma's density is divided by. Their parameters are `first` and
  /// `second`.
  double log_norm = 0;

  NEURVEC_HD constexpr bool is_shaped() const { return kind >= Kind::beta && kind <= Kind::truncated_normal; }

  static constexpr Distribution constant(double value) { return {Kind::constant, value, 0}; }
  static constexpr Distribution uniform(double low, double high) { return {Kind::uniform, low, high}; }
  static constexpr Distribution normal(double mean, double deviation) {
    return {Kind::normal, mean, deviation};
  }

  /// The value for trajectory `index` of `total`. Every kind uses up one block, so that changing one state's
  /// distribution leaves the other states' values alone.
  template <class Generator>
  NEURVEC_HD double draw(Generator& generator, Index index, Index total) const {
    const RandomBlock block = generator.next();
    const double unit = unit_interval(block[0], block[1]);
    if (kind == Kind::uniform) return mul_add(second - first, unit, first);
    if (kind == Kind::normal || kind == Kind::lognormal) {
      const double radius = neurvec::sqrt(-2 * neurvec::log(1 - unit));
      const double value = mul_add(
          second, radius * neurvec::cos(6.283185307179586 * unit_interval(block[2], block[3])), first);
      return kind == Kind::normal ? value : neurvec::exp(value);
    }
    if (kind == Kind::loguniform) {
      const double low = neurvec::log(first);
      return raise_to(first, lower_to(second, neurvec::exp(mul_add(neurvec::log(second) - low, unit, low))));
    }
    if (is_shaped()) return raise_to(unit, 0x1p-54);
    if (kind == Kind::index) return static_cast<double>(index);
    if (kind == Kind::grid)
      return grid_point(stay > 0 ? index / stay % points
                                 : static_cast<Index>(unit * static_cast<double>(points)));
    if (kind == Kind::linspace && total > 1) {
      if (index == total - 1) return second;
      return mul_add(second - first, static_cast<double>(index) / static_cast<double>(total - 1), first);
    }
    return first;
  }

  /// Dividing last makes the points whole numbers where they should be.
  NEURVEC_HD double grid_point(Index point) const {
    if (point == 0) return first;
    if (point >= points - 1) return second;
    return first + (second - first) * static_cast<double>(point) / static_cast<double>(points - 1);
  }
};

}  // namespace neurvec::detail
