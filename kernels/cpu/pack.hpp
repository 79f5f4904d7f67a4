// The CPU's number type: one value for each of several trajectories, in SIMD registers.
#pragma once

#include <neurvec/kernels/cpu/exponential.hpp>
#include <neurvec/kernels/cpu/simd.hpp>
#include <neurvec/kernels/cpu/vector_library.hpp>
#include <neurvec/kernels/lanes.hpp>

namespace neurvec {

namespace detail {
struct FromRegisters {};
}  // namespace detail

template <class Real, class Parts>
struct BasicPack;

/// `Registers` SIMD registers of the widest kind that the compiler targets, used as one number.
template <class Real, int Registers = 1>
using Pack = BasicPack<Real, detail::IndicesBelow<Registers>>;

template <class Real, int... Part>
struct BasicPack<Real, detail::Indices<Part...>> {
  using Register = typename detail::Simd<Real>::Register;
  using Unaligned = typename detail::SimdTypes<Real>::Unaligned;
  static constexpr int part_width = detail::Simd<Real>::width;
  static constexpr int width = static_cast<int>(sizeof...(Part)) * part_width;

  Register parts[sizeof...(Part)];

  BasicPack() = default;
  /// Implicit, so that equations can mix packs with parameters and literals.
  NEURVEC_HD BasicPack(Real value) : parts{(static_cast<void>(Part), value - Register{})...} {}
  template <class... Registers>
  NEURVEC_HD BasicPack(detail::FromRegisters /*tag*/, Registers... registers) : parts{registers...} {}
  // Copying register by register, not as a block of memory, lets the compiler keep a pack out of memory. One
  // register is copied trivially, and so is passed and returned as itself.
  static constexpr bool several = sizeof...(Part) > 1;
  BasicPack(const BasicPack& other) = default;
  BasicPack& operator=(const BasicPack& other) = default;
  NEURVEC_HD BasicPack(const BasicPack& other)
    requires several
      : parts{other.parts[Part]...} {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): copying a register onto itself is harmless
  NEURVEC_HD BasicPack& operator=(const BasicPack& other)
    requires several
  {
    ((parts[Part] = other.parts[Part]), ...);
    return *this;
  }

  static NEURVEC_HD BasicPack load(const Real* values) {
    return {detail::FromRegisters{},
            Register(*reinterpret_cast<const Unaligned*>(values + Part * part_width))...};
  }
  NEURVEC_HD void store(Real* values) const {
    ((*reinterpret_cast<Unaligned*>(values + Part * part_width) = parts[Part]), ...);
  }

#define NEURVEC_OPERATOR(op)                                                        \
  friend NEURVEC_HD BasicPack operator op(const BasicPack& a, const BasicPack& b) { \
    return {detail::FromRegisters{}, (a.parts[Part] op b.parts[Part])...};          \
  }                                                                                 \
  NEURVEC_HD BasicPack& operator op##=(const BasicPack & other) { return *this = *this op other; }
  NEURVEC_OPERATOR(+)
  NEURVEC_OPERATOR(-)
  NEURVEC_OPERATOR(*)
  NEURVEC_OPERATOR(/)
#undef NEURVEC_OPERATOR

  friend NEURVEC_HD BasicPack operator-(const BasicPack& a) {
    return {detail::FromRegisters{}, -a.parts[Part]...};
  }
};

namespace detail {

/// The first or the second halves of two registers, with their lanes in turn.
template <int Half, class Register, int... Lane>
NEURVEC_HD Register interleave(Register a, Register b, Indices<Lane...> /*lanes*/) {
  constexpr int width = sizeof...(Lane);
  return __builtin_shufflevector(a, b, (Half * width / 2 + Lane / 2 + Lane % 2 * width)...);
}

/// Lane j of row i becomes lane i of row j.
template <class Real, int Width>
NEURVEC_HD void transpose(Vec<Pack<Real>, Width>& rows) {
  NEURVEC_UNROLL(4)
  for (int round = 1; round < Width; round *= 2) {
    const Vec<Pack<Real>, Width> old = rows;
    NEURVEC_UNROLL(Width)
    for (int i = 0; i < Width / 2; ++i) {
      rows[2 * i].parts[0] =
          interleave<0>(old[i].parts[0], old[i + Width / 2].parts[0], IndicesBelow<Width>{});
      rows[2 * i + 1].parts[0] =
          interleave<1>(old[i].parts[0], old[i + Width / 2].parts[0], IndicesBelow<Width>{});
    }
  }
}

template <class R, int... Part>
struct Math<BasicPack<R, Indices<Part...>>> : ComposedFunctions<BasicPack<R, Indices<Part...>>> {
  using Real = R;
  using Scalar = R;
  using V = BasicPack<Real, Indices<Part...>>;

  static constexpr int width = V::width;

  static NEURVEC_HD Real lane(const V& x, int index) {
    Real value;
    __builtin_memcpy(&value, reinterpret_cast<const char*>(&x) + index * sizeof(Real), sizeof(Real));
    return value;
  }
  static NEURVEC_HD void set_lane(V& x, int index, Real value) {
    __builtin_memcpy(reinterpret_cast<char*>(&x) + index * sizeof(Real), &value, sizeof(Real));
  }
  static NEURVEC_HD LaneMask lanes_less(const V& a, const V& b) {
    return (... | (Simd<Real>::lanes_less(a.parts[Part], b.parts[Part]) << (Part * V::part_width)));
  }
  static NEURVEC_HD V choose_if_less(const V& a, const V& b, const V& yes, const V& no) {
    return {FromRegisters{}, (a.parts[Part] < b.parts[Part] ? yes.parts[Part] : no.parts[Part])...};
  }
  static NEURVEC_HD V choose_if_equal(const V& a, const V& b, const V& yes, const V& no) {
    return {FromRegisters{}, (a.parts[Part] == b.parts[Part] ? yes.parts[Part] : no.parts[Part])...};
  }
  static NEURVEC_HD V mul_add(const V& a, const V& b, const V& c) {
    return {FromRegisters{}, Simd<Real>::mul_add(a.parts[Part], b.parts[Part], c.parts[Part])...};
  }
  static NEURVEC_HD V negate_if_odd(const V& x, const V& parity) {
    return {FromRegisters{}, Simd<Real>::negate_if_odd(x.parts[Part], parity.parts[Part])...};
  }
  static NEURVEC_HD V negate_if_both_negative(const V& x, const V& a, const V& b) {
    return {FromRegisters{},
            Simd<Real>::negate_if_both_negative(x.parts[Part], a.parts[Part], b.parts[Part])...};
  }

#define NEURVEC_PRIMITIVE(name) \
  static NEURVEC_HD V name(const V& x) { return {FromRegisters{}, Simd<Real>::name(x.parts[Part])...}; }
#define NEURVEC_LIBRARY_CALL(name) \
  static NEURVEC_HD V name(const V& x) { return {FromRegisters{}, vector_library::name(x.parts[Part])...}; }
  NEURVEC_PRIMITIVE(sqrt)
  NEURVEC_PRIMITIVE(fabs)
  NEURVEC_PRIMITIVE(power_of_two)
  NEURVEC_PRIMITIVE(significand)
  NEURVEC_PRIMITIVE(exponent)
  NEURVEC_PRIMITIVE(rough_log2)
  NEURVEC_VECTOR_LIBRARY_FUNCTIONS(NEURVEC_LIBRARY_CALL)
#undef NEURVEC_PRIMITIVE
#undef NEURVEC_LIBRARY_CALL

  static NEURVEC_HD V atan2(const V& y, const V& x) {
    return {FromRegisters{}, vector_library::atan2(y.parts[Part], x.parts[Part])...};
  }
};

/// The SIMD form of SingleLane. Lanes past `valid` repeat the last valid column and are never stored.
template <class Real, int Registers>
struct PackLanes {
  using Value = Pack<Real, Registers>;
  static constexpr int width = Value::width;
  static_assert(width <= 64, "a LaneMask has 64 bits");

  Index column;
  int valid = width;

  [[gnu::noinline, gnu::cold]] static void copy_padded(const Real* from, int available, Real* to,
                                                       int wanted) {
    for (int lane = 0; lane < wanted; ++lane) to[lane] = from[smaller(lane, available - 1)];
  }
  [[gnu::noinline]] static LaneMask find_nonzero(const Real* values, int count) {
    LaneMask lanes = 0;
    for (int lane = 0; lane < count; ++lane) lanes |= LaneMask{values[lane] != 0} << lane;
    return lanes;
  }

  NEURVEC_HD Value load(const Real* row) const {
    Real padded[width];
    if (valid != width) copy_padded(row + column, valid, padded, width);
    return Value::load(valid == width ? row + column : padded);
  }
  NEURVEC_HD void store(Real* row, const Value& pack) const {
    Real padded[width];
    pack.store(valid == width ? row + column : padded);
    if (valid != width) copy_padded(padded, valid, row + column, valid);
  }
  NEURVEC_HD LaneMask nonzero(const Value& pack) const {
    Real values[width];
    pack.store(values);
    return find_nonzero(values, valid);
  }
  [[gnu::noinline]] void fill(Index* row, LaneMask lanes, Index value) const {
    for (int lane = 0; lane < valid && (lanes >> lane) != 0; ++lane) {
      if (((lanes >> lane) & 1) != 0) row[column + lane] = value;
    }
  }
};

}  // namespace detail
}  // namespace neurvec
