// A number type that records its operations on a tape. The kernels' own templates, given it, write the
// machine code that packs would have run.
#pragma once

#include <cstddef>
#include <span>

#include <neurvec/host/machine/tape.hpp>
#include <neurvec/kernels/cpu/exponential.hpp>

namespace neurvec::detail {
namespace machine {

/// While it lives, the traced numbers of this thread record on its tape. One that lies within `frame` stands
/// for the memory at that offset from base::frame: to read it is a load, and to assign to it a store.
class Recording {
 public:
  explicit Recording(Tape& tape, std::span<const std::byte> frame = {});
  Recording(const Recording&) = delete;
  Recording& operator=(const Recording&) = delete;
  ~Recording();

  static Tape& tape();
  /// Of what lies in the frame.
  static Address address_of(const void* place);
  /// `held` is the member of a traced number.
  static Value read(const Value& held, bool uniform);
  static void write(Value& held, Value value);
  static void forget(const Value& held);

 private:
  /// -1 if it is outside the frame.
  int offset_of(const void* place) const;

  Tape& tape_;
  std::span<const std::byte> frame_;
  Recording* outer_;
};

}  // namespace machine

/// It takes the room of what it stands for: a register of `Bytes`, or by default one number that all lanes
/// share. So a struct of these has the layout of the same struct of packs and scalars.
template <class Real, int Bytes = sizeof(Real)>
class alignas(Bytes) Traced {
 public:
  Traced() = default;
  /// Implicit, so that formulas can mix it with literals and with what all lanes share.
  Traced(Real number) : held_(machine::Recording::tape().literal(number)) {}
  template <int Fewer>
    requires(Fewer < Bytes)
  Traced(const Traced<Real, Fewer>& shared) : held_(shared.value()) {}
  Traced(const Traced& other) : held_(other.value()) {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): it stores what is there already
  Traced& operator=(const Traced& other) {
    machine::Recording::write(held_, other.value());
    return *this;
  }

  static Traced of(machine::Value value) { return Traced(value, nullptr); }
  machine::Value value() const { return machine::Recording::read(held_, Bytes == sizeof(Real)); }
  /// As Tape::forget, for one that lies in the frame.
  void forget() const { machine::Recording::forget(held_); }

#define NEURVEC_OPERATOR(op, primitive)                                                               \
  [[gnu::noinline]] friend Traced operator op(const Traced& a, const Traced& b) {                     \
    return of(machine::Recording::tape().apply(machine::Primitive::primitive, a.value(), b.value())); \
  }                                                                                                   \
  Traced& operator op##=(const Traced & other) { return *this = *this op other; }
  NEURVEC_OPERATOR(+, add)
  NEURVEC_OPERATOR(-, subtract)
  NEURVEC_OPERATOR(*, multiply)
  NEURVEC_OPERATOR(/, divide)
#undef NEURVEC_OPERATOR

  friend Traced operator-(const Traced& a) { return of(machine::Recording::tape().negate(a.value())); }

 private:
  Traced(machine::Value value, std::nullptr_t) : held_(value) {}

  machine::Value held_ = 0;
};

/// The bits of a traced number, as BitFormulas handles them.
template <class Real, int Bytes>
struct TracedBits {
  using Bits = TracedBits;

  machine::Value value;

  static TracedBits bits(const Traced<Real, Bytes>& x) { return {x.value()}; }
  static Traced<Real, Bytes> number(TracedBits x) { return Traced<Real, Bytes>::of(x.value); }

#define NEURVEC_OPERATOR(op, primitive)                                                           \
  TracedBits operator op(TracedBits other) const {                                                \
    return {machine::Recording::tape().apply(machine::Primitive::primitive, value, other.value)}; \
  }                                                                                               \
  TracedBits operator op(typename Format<Real>::Unsigned pattern) const {                         \
    return *this op TracedBits{machine::Recording::tape().bits(pattern)};                         \
  }
  NEURVEC_OPERATOR(&, bit_and)
  NEURVEC_OPERATOR(|, bit_or)
  NEURVEC_OPERATOR(^, bit_xor)
  NEURVEC_OPERATOR(+, integer_add)
#undef NEURVEC_OPERATOR

  TracedBits operator<<(int count) const {
    return {machine::Recording::tape().shift(machine::Primitive::shift_left, value, count)};
  }
  TracedBits operator>>(int count) const {
    return {machine::Recording::tape().shift(machine::Primitive::shift_right, value, count)};
  }
};

/// It has no lanes to look at, so code that branches on a value does not compile.
template <class R, int Bytes>
struct Math<Traced<R, Bytes>> : BitFormulas<R, Traced<R, Bytes>, TracedBits<R, Bytes>>,
                                ComposedFunctions<Traced<R, Bytes>> {
  using Real = R;
  using Scalar = Traced<R>;
  using V = Traced<R, Bytes>;
  static constexpr int width = Bytes / sizeof(Real);

  [[gnu::noinline]] static V choose_if_less(const V& a, const V& b, const V& yes, const V& no) {
    return V::of(tape().choose(Primitive::less, a.value(), b.value(), yes.value(), no.value()));
  }
  [[gnu::noinline]] static V choose_if_equal(const V& a, const V& b, const V& yes, const V& no) {
    return V::of(tape().choose(Primitive::equal, a.value(), b.value(), yes.value(), no.value()));
  }
  [[gnu::noinline]] static V mul_add(const V& a, const V& b, const V& c) {
    return V::of(tape().apply(Primitive::multiply_add, a.value(), b.value(), c.value()));
  }
  static V sqrt(const V& x) { return V::of(tape().apply(Primitive::square_root, x.value())); }

#define NEURVEC_LIBRARY_CALL(name) \
  static V name(const V& x) { return V::of(tape().call(machine::Helper::name, x.value())); }
  NEURVEC_VECTOR_LIBRARY_FUNCTIONS(NEURVEC_LIBRARY_CALL)
  NEURVEC_LIBRARY_CALL(factorial)
#undef NEURVEC_LIBRARY_CALL
  static V atan2(const V& y, const V& x) {
    return V::of(tape().call(machine::Helper::atan2, y.value(), x.value()));
  }

 private:
  using Primitive = machine::Primitive;
  static machine::Tape& tape() { return machine::Recording::tape(); }
};

}  // namespace neurvec::detail
