// The folded corrector: the form of a trained network that runs inside a fused kernel.
#pragma once

#include <neurvec/kernels/rough.hpp>
#include <neurvec/kernels/tuning.hpp>
#include <neurvec/nn/activation.hpp>

// On the CPU the network pass is a function of its own: it then has all the registers, and is compiled once
// rather than for every scheme.
#if defined(__CUDACC__)
#define NEURVEC_NETWORK_PASS NEURVEC_HD
#else
#define NEURVEC_NETWORK_PASS NEURVEC_OUTLINED
#endif

namespace neurvec {

namespace detail {
template <class Real>
struct AlignedCorrector;
}  // namespace detail

/// A view of folded weights, callable as the corrector of `step`. With x = inputs - center it computes
///
///   bias + skip x + stage_skip stages + sum over units of output * f(weight . x + offset),
///
/// where for the rational activation f(z) = (slope z + intercept) / (z^2 + 1).
///
/// `weights` holds, in order: center[inputs]; 1 / (half-width of the training range)[inputs]; bias[states];
/// skip[inputs][states]; stage_skip[stages][states][states]; and for each unit its offset, weight[inputs] and
/// output[states]. It must be in the memory of the device that runs the step.
template <class Real>
struct Corrector {
  const Real* weights = nullptr;
  int inputs = 0;
  int states = 0;
  /// The stages that the skip reads: all of the scheme's, or 0.
  int stages = 0;
  /// Hidden units; even.
  int width = 0;
  Activation activation = Activation::rational;
  bool gate = false;
  Real slope = 0;
  Real intercept = 0;

  NEURVEC_HD constexpr Index skip_count() const { return Index{1 + inputs + stages * states} * states; }
  NEURVEC_HD constexpr Index weight_count() const {
    return Index{2} * inputs + skip_count() + Index{width} * (1 + inputs + states);
  }

  /// Whether the fused code exists for this shape. Larger correctors need the library's GEMM route.
  NEURVEC_HD constexpr bool fusable() const {
    using namespace detail::tuning;
    return inputs <= (width > 0 || stages > 0 ? max_fused_hidden_inputs : max_fused_features) &&
           stages * states <= max_fused_features;
  }
  NEURVEC_HD constexpr bool fits(int system_inputs, int system_states, int scheme_stages) const {
    return inputs == system_inputs && states == system_states && (stages == 0 || stages == scheme_stages) &&
           width % 2 == 0 && fusable();
  }

  /// For the CUDA launcher, which then moves the weights to shared memory.
  NEURVEC_HD detail::AlignedCorrector<Real> aligned() const { return {*this}; }

  /// Requires `fits(I, D, S)`.
  template <class V, int I, int D, int S>
  NEURVEC_NETWORK_PASS V operator()(const Vec<V, I>& input, const Vec<Vec<V, D>, S>& stage_derivatives,
                                    Vec<V, D>& u) const;
};

namespace detail {

// Below, a `Pointer` leads to weights, which all lanes share.

/// sums[i] += sum over j of x[j] * matrix[j][i], for a matrix whose rows are `stride` apart.
template <int Count, class V, int N, class Pointer>
NEURVEC_HD void add_product(Pointer matrix, int stride, const Vec<V, N>& x, Vec<V, Count>& sums) {
  NEURVEC_UNROLL(N)
  for (int j = 0, n = x.size(); j < n; ++j) {
    NEURVEC_UNROLL(Count)
    for (int i = 0; i < Count; ++i) sums[i] = mul_add(V(matrix[j * stride + i]), x[j], sums[i]);
  }
}

/// The `Count` outputs of `linear_part` from `first` on, whose sums stay in registers.
template <int Count, int S, class V, int I, int D, class Pointer, class Stages>
NEURVEC_HD void linear_outputs(int first, Pointer bias, int stage_count, const Vec<V, I>& x,
                               const Stages& stages, Vec<V, D>& y) {
#if defined(__CUDA_ARCH__)
  asm volatile("" ::: "memory");  // or the weights are loaded once, before the time loop, and then spilled
#endif
  const int states = y.size();
  Vec<V, Count> sums;
  NEURVEC_UNROLL(Count)
  for (int i = 0; i < Count; ++i) sums[i] = V(bias[first + i]);
  add_product(bias + first + states, states, x, sums);
  if (stage_count > 0) {
    NEURVEC_SIZED_LOOP(S)
    for (int stage = 0, n = S > 0 ? S : stage_count; stage < n; ++stage)
      add_product(bias + first + (1 + x.size() + stage * states) * states, states, stages[stage], sums);
  }
  NEURVEC_UNROLL(Count)
  for (int i = 0; i < Count; ++i) y[first + i] = sums[i];
}

/// The bias and both skips. `stages[s]` is a Vec, for s below `stage_count`. That is 0 or S, unless S is 0.
template <int S, class V, int I, int D, class Pointer, class Stages>
NEURVEC_HD void linear_part(Pointer bias, int stage_count, const Vec<V, I>& x, const Stages& stages,
                            Vec<V, D>& y) {
  const int states = y.size();
  NEURVEC_SIZED_LOOP(D / 8)
  for (int block = 0; block < states / 8; ++block)
    linear_outputs<8, S>(8 * block, bias, stage_count, x, stages, y);
  if ((states & 4) != 0) linear_outputs<4, S>(states & ~7, bias, stage_count, x, stages, y);
  if ((states & 2) != 0) linear_outputs<2, S>(states & ~3, bias, stage_count, x, stages, y);
  if ((states & 1) != 0) linear_outputs<1, S>(states & ~1, bias, stage_count, x, stages, y);
}

/// x = input - center. Returns the largest |x_i| over the half-width of its training range.
template <class V, int I, class Pointer>
NEURVEC_HD V center_inputs(Pointer weights, const Vec<V, I>& input, Vec<V, I>& x) {
  V excursion(0);
  NEURVEC_SIZED_LOOP(I)
  for (int i = 0, n = x.size(); i < n; ++i) {
    x[i] = input[i] - V(weights[i]);
    excursion = raise_to(excursion, neurvec::fabs(x[i] * V(weights[x.size() + i])));
  }
  return excursion;
}

template <class V, int D>
NEURVEC_HD void add_correction(const V& factor, const Vec<V, D>& y, Vec<V, D>& u) {
  NEURVEC_SIZED_LOOP(D)
  for (int i = 0, n = u.size(); i < n; ++i) u[i] = mul_add(factor, y[i], u[i]);
}

template <class V, int I, class Pointer>
NEURVEC_HD V unit_input(Pointer unit, const Vec<V, I>& x) {
  V z(unit[0]);
  NEURVEC_SIZED_LOOP(I)
  for (int i = 0, n = x.size(); i < n; ++i) z = mul_add(V(unit[1 + i]), x[i], z);
  return z;
}

template <class V, int D, class Pointer>
NEURVEC_HD void add_unit_output(Pointer output, const V& value, Vec<V, D>& y) {
  NEURVEC_SIZED_LOOP(D)
  for (int i = 0, n = y.size(); i < n; ++i) y[i] = mul_add(V(output[i]), value, y[i]);
}

template <class V>
struct UnitPair {
  V first;
  V second;
};

/// Two units over a common denominator. They share a division, which would otherwise take longer than all of
/// a unit's multiply-adds.
template <class V>
struct Fractions {
  UnitPair<V> above;
  V inverse;

  NEURVEC_HD UnitPair<V> values() const { return {above.first * inverse, above.second * inverse}; }
};

/// Tells the CUDA compiler that it may load vectors of 16 bytes from here.
template <class Real>
NEURVEC_HD const Real* at_vector(const Real* weights) {
  return static_cast<const Real*>(__builtin_assume_aligned(weights, 16));
}

/// The hidden units, as they map x to what they add to y.
template <class V, int I, int D, class Pointer>
struct HiddenLayer {
  const Vec<V, I>& x;
  Vec<V, D>& y;
  /// Of the rational's numerator. With `bell` they are 0 and 1, and take no operations.
  ScalarOf<V> slope;
  ScalarOf<V> intercept;

  /// Adds `width` units, whose weights start at `unit`.
  template <bool Aligned>
  NEURVEC_HD void add(Pointer unit, int width, Activation activation, bool bell) const {
    if (width == 0) return;
    if (activation != Activation::rational) {
      const Activation known = activation == Activation::relu ? Activation::relu : Activation::tanh;
      const RealOf<V> unused[rational_size] = {};
      for (int done = 0; done < width; ++done, unit += unit_size())
        add_unit_output(unit + 1 + x.size(), activate(known, unused, unit_input(unit, x)), y);
    } else if constexpr (Aligned) {
      bell ? aligned_units<true>(unit, width) : aligned_units<false>(unit, width);
    } else {
      bell ? rational_units<true>(unit, width) : rational_units<false>(unit, width);
    }
  }

  NEURVEC_HD int unit_size() const { return 1 + x.size() + y.size(); }

  NEURVEC_HD UnitPair<V> pair_inputs(Pointer unit) const {
    return {unit_input(unit, x), unit_input(unit + unit_size(), x)};
  }

  template <bool Bell>
  NEURVEC_HD Fractions<V> divide_pair(const UnitPair<V>& z) const {
    const V first_below = mul_add(z.first, z.first, V(1));
    const V second_below = mul_add(z.second, z.second, V(1));
    const V inverse = normal_reciprocal(first_below * second_below);
    if constexpr (Bell) {
      return {{second_below, first_below}, inverse};
    } else {
      return {{mul_add(V(slope), z.first, V(intercept)) * second_below,
               mul_add(V(slope), z.second, V(intercept)) * first_below},
              inverse};
    }
  }

  NEURVEC_HD void add_pair_output(Pointer unit, const UnitPair<V>& values) const {
    add_unit_output(unit + 1 + x.size(), values.first, y);
    add_unit_output(unit + unit_size() + 1 + x.size(), values.second, y);
  }

  /// Three pairs are under way at once, one each in its inputs, its division and its outputs, so that a core
  /// never waits for any of them.
  template <bool Bell>
  NEURVEC_HD void rational_units(Pointer unit, int width) const {
    const Index pair_size = Index{2} * unit_size();
    const Pointer last = unit + (width / 2 - 1) * pair_size;
    Fractions<V> fractions = divide_pair<Bell>(pair_inputs(unit));
    if (unit != last) {
      UnitPair<V> inputs = pair_inputs(unit + pair_size);
      for (; unit + pair_size != last; unit += pair_size) {
        const UnitPair<V> values = fractions.values();
        fractions = divide_pair<Bell>(inputs);
        inputs = pair_inputs(unit + 2 * pair_size);
        add_pair_output(unit, values);
      }
      const UnitPair<V> values = fractions.values();
      fractions = divide_pair<Bell>(inputs);
      add_pair_output(unit, values);
    }
    add_pair_output(last, fractions.values());
  }

  /// The same sums, for a GPU. Other warps hide a division there, but a load for each multiply-add would set
  /// the pace. Four units fill whole vectors, whatever their size.
  template <bool Bell>
  NEURVEC_HD void aligned_units(Pointer unit, int width) const {
    const int pair_size = 2 * unit_size();
    const auto add_pair = [&](Pointer pair) {
      add_pair_output(pair, divide_pair<Bell>(pair_inputs(pair)).values());
    };
    NEURVEC_NO_UNROLL
    for (; width >= 4; width -= 4, unit += 2 * pair_size) {
      add_pair(at_vector(unit));
      add_pair(at_vector(unit) + pair_size);
    }
    if (width > 0) add_pair(at_vector(unit));
  }
};

/// Where its units start among its weights.
template <class Real>
NEURVEC_HD constexpr Index first_unit(const Corrector<Real>& corrector) {
  return Index{2} * corrector.inputs + corrector.skip_count();
}

template <class Real>
NEURVEC_HD bool has_bell_units(const Corrector<Real>& corrector) {
  return corrector.slope == 0 && corrector.intercept == 1;
}

template <bool Aligned, int S, class V, int I, int D, class Real, class Stages>
NEURVEC_HD V correct(const Corrector<Real>& corrector, const Vec<V, I>& input,
                     const Stages& stage_derivatives, Vec<V, D>& u) {
  static_assert(I <= tuning::max_fused_features, "a fused corrector takes at most 64 inputs");
  // The padding is 0 if every part fills whole vectors.
  const Real* const weights =
      Aligned && D % 4 == 0 && I % 2 == 0 ? at_vector(corrector.weights) : corrector.weights;
  const V factor = corrector.gate ? gate_of(input, u) : V(1);
  Vec<V, I> x;
  const V excursion = center_inputs(weights, input, x);
  const Real* const bias = weights + 2 * I;
  constexpr bool small = I <= tuning::max_fused_hidden_inputs;
  Vec<V, D> y;
  linear_part<S>(bias, small && S * D <= tuning::max_fused_features ? corrector.stages : 0, x,
                 stage_derivatives, y);
  if constexpr (small) {
    HiddenLayer<V, I, D, const Real*>{x, y, corrector.slope, corrector.intercept}.template add<Aligned>(
        bias + corrector.skip_count(), corrector.width, corrector.activation, has_bell_units(corrector));
  }
  add_correction(factor, y, u);
  return excursion;
}

/// A corrector whose units start on a boundary of 16 bytes.
template <class Real>
struct AlignedCorrector : Corrector<Real> {
  /// The numbers between such a boundary and its weights, and the bytes that both take.
  NEURVEC_HD constexpr Index padding() const { return -first_unit(*this) & 3; }
  NEURVEC_HD constexpr Index bytes() const {
    return (padding() + this->weight_count()) * Index{sizeof(Real)};
  }

  template <class V, int I, int D, int S>
  NEURVEC_HD V operator()(const Vec<V, I>& input, const Vec<Vec<V, D>, S>& slopes, Vec<V, D>& u) const {
    return correct<true, S>(*this, input, slopes, u);
  }
};

}  // namespace detail

template <class Real>
template <class V, int I, int D, int S>
NEURVEC_NETWORK_PASS V Corrector<Real>::operator()(const Vec<V, I>& input,
                                                   const Vec<Vec<V, D>, S>& stage_derivatives,
                                                   Vec<V, D>& u) const {
  return detail::correct<false, S>(*this, input, stage_derivatives, u);
}

}  // namespace neurvec
