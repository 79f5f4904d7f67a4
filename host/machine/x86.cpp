// AVX2 and AVX-512 under the System V calling convention. No other part of the emitter is particular to x86.
#define XBYAK_NO_OP_NAMES
#include <xbyak/xbyak.h>

#include <algorithm>
#include <optional>
#include <utility>

#include <neurvec/host/machine/assembler.hpp>

namespace neurvec::detail::machine {
namespace {

namespace x = Xbyak::util;

/// Xbyak only assembles, into ordinary memory, and never changes a page's protection.
struct PlainAllocator final : Xbyak::Allocator {
  bool useProtect() const override { return false; }
};

class X86 final : public Assembler {
 public:
  explicit X86(const Target& target)
      : target_(target), wide_(target.register_bytes == 64), single_(target.lane_bytes == 4) {
    code_.setDefaultJmpNEAR(true);
  }

  int value_registers() const override { return wide_ ? 32 : 16; }
  int mask_registers() const override { return wide_ ? 7 : 0; }
  bool broadcasts() const override { return wide_; }
  bool overwrites(Primitive op) const override { return is_fused(op); }

  unsigned memory_operands(Primitive op) const override {
    using enum Primitive;
    if (is_fused(op)) return 0b111;
    if (commutes(op) || op == less) return 0b011;
    if (op == square_root) return 0b001;
    if (op == keep || op == drop) return wide_ ? 0 : 0b010;
    return op == subtract || op == divide || op == minimum || op == maximum || op == select ? 0b010 : 0;
  }

  std::size_t begin(std::span<const int> bases, bool calls) override {
    code_.align(32);
    const std::size_t start = code_.getSize();
    bases_.assign(bases.begin(), bases.end());
    calls_ = calls;
    column_ = -1;
    if (bases_.size() > pointers.size()) {
      std::ranges::stable_partition(bases_, [](int base) { return base == base::literals; });
      bases_.resize(pointers.size());
    }
    for (std::size_t i = caller_saved; i < bases_.size(); ++i) code_.push(pointers[i]);
    if (calls) {
      // The argument is kept for after each call, which needs the stack on a boundary of 16 bytes.
      code_.sub(x::rsp, padding());
      code_.mov(x::ptr[x::rsp], x::rdi);
    }
    load_bases(bases_.size());
    return start;
  }

  void end() override {
    if (calls_) code_.add(x::rsp, padding());
    for (std::size_t i = bases_.size(); i > caller_saved; --i) code_.pop(pointers[i - 1]);
    code_.ret();
  }

  void begin_loop(int table, int iterations, int columns) override {
    code_.push(x::r14);
    code_.push(x::r15);
    row_bytes_ = 4 * columns;
    code_.lea(x::r14, x::ptr[x::rip + literals_ + table]);
    code_.lea(x::r15, x::ptr[x::r14 + static_cast<std::size_t>(iterations) * row_bytes_]);
    code_.align(16);
    code_.L(loop_.emplace());
    column_ = -1;
  }

  void end_loop() override {
    code_.add(x::r14, row_bytes_);
    code_.cmp(x::r14, x::r15);
    code_.jne(*loop_);  // NOLINT(bugprone-unchecked-optional-access): it follows begin_loop
    code_.pop(x::r15);
    code_.pop(x::r14);
    loop_.reset();
  }

// Emits the instruction of this precision.
#define NEURVEC_TYPED(name, ...) (single_ ? code_.name##s(__VA_ARGS__) : code_.name##d(__VA_ARGS__))

  void load(int reg, const Address& from) override {
    if (is_mask(reg)) return code_.kmovw(mask(reg), x::ptr[place(from)]);
    if (!from.uniform) return code_.vmovups(vector(reg), x::ptr[place(from)]);
    if (single_) return code_.vbroadcastss(vector(reg), x::ptr[place(from)]);
    code_.vbroadcastsd(vector(reg), x::ptr[place(from)]);
  }

  void store(const Address& to, int reg) override {
    if (is_mask(reg)) return code_.kmovw(x::ptr[place(to)], mask(reg));
    code_.vmovups(x::ptr[place(to)], vector(reg));
  }

  void operate(const Entry& entry, int result, const std::array<Operand, 3>& operands) override {
    using enum Primitive;
    const auto& [a, b, c] = operands;
    if (is_fused(entry.op)) return fuse(entry.op, result, a, b, c);
    switch (entry.op) {
      case call:
        return call_helper(entry, a, b);
      case copy:
        return move(result, a);
      case repeated_product:
        return repeat_product(result, a.reg, b.reg);
      case square_root:
        return with(a, [&](const auto& from) { NEURVEC_TYPED(vsqrtp, vector(result), from); });
      case shift_left:
      case shift_right:
        return shift(entry, vector(result), vector(a.reg));
      case select:
      case keep:
      case drop:
        return blend(entry.op, result, a.reg, b, c.reg);
      default:
        const bool swapped = a.reg < 0;
        with(swapped ? a : b, [&](const auto& last) {
          binary(entry.op, swapped, result, vector((swapped ? b : a).reg), last);
        });
    }
  }

  void skip_if_positive(int reg) override {
    count_of(reg);
    code_.test(x::eax, x::eax);
    code_.jg(skipped_.emplace());
  }

  void resume() override {
    code_.L(*skipped_);  // NOLINT(bugprone-unchecked-optional-access): it follows skip_if_positive
    column_ = -1;
  }

  std::size_t size() const override { return code_.getSize(); }

  std::span<const std::byte> finish(std::span<const std::byte> literals) override {
    code_.align(64);
    code_.L(literals_);
    code_.db(reinterpret_cast<const std::uint8_t*>(literals.data()), literals.size());
    code_.ready();
    return {code_.getCode<const std::byte*>(), code_.getSize()};
  }

 private:
  /// These hold the bases. rax holds a column's offset, and r14 and r15 a loop's row and its end.
  static inline const std::array pointers = {x::rsi, x::rdx, x::rcx, x::r8,  x::r9, x::r10,
                                             x::r11, x::rbx, x::rbp, x::r12, x::r13};
  static constexpr std::size_t caller_saved = 7;

  static bool is_fused(Primitive op) {
    return op >= Primitive::multiply_add && op <= Primitive::negated_multiply_subtract;
  }
  static bool commutes(Primitive op) {
    using enum Primitive;
    return op == add || op == multiply || op == equal || (op >= bit_and && op <= integer_add);
  }

  bool is_mask(int reg) const { return reg >= value_registers(); }
  Xbyak::Opmask mask(int reg) const { return Xbyak::Opmask(1 + reg - value_registers()); }
  Xbyak::Ymm vector(int reg) const {
    return Xbyak::Ymm(reg, wide_ ? Xbyak::Operand::ZMM : Xbyak::Operand::YMM, 8 * target_.register_bytes);
  }
  int padding() const { return std::max(bases_.size(), caller_saved) % 2 == caller_saved % 2 ? 8 : 16; }

  /// A base's register points this far into its memory, so that short displacements of both signs serve.
  int bias(int base) const { return wide_ && base != base::literals ? 128 * 64 : 128; }

  void load_bases(std::size_t count) {
    for (std::size_t i = 0; i < count; ++i) {
      if (bases_[i] == base::literals) {
        code_.lea(pointers[i], x::ptr[x::rip + literals_ + bias(base::literals)]);
      } else {
        code_.mov(pointers[i], x::ptr[x::rdi + sizeof(void*) * bases_[i]]);
        code_.add(pointers[i], bias(bases_[i]));
      }
    }
  }

  /// A routine may have more bases than there are pointers. The rest are loaded at each use.
  Xbyak::RegExp place_without_pointer(const Address& address) {
    const Xbyak::Address base = x::qword[x::rdi + sizeof(void*) * address.base];
    if (address.column < 0) {
      code_.mov(x::rax, base);
    } else {
      code_.movsxd(x::rax, x::dword[x::r14 + sizeof(int) * address.column]);
      code_.add(x::rax, base);
    }
    column_ = -1;
    return x::rax + address.offset;
  }

  Xbyak::RegExp place(const Address& address) {
    const auto held = std::ranges::find(bases_, address.base);
    if (held == bases_.end()) return place_without_pointer(address);
    const Xbyak::RegExp start = pointers[held - bases_.begin()] + (address.offset - bias(address.base));
    if (address.column < 0) return start;
    if (column_ != address.column) code_.movsxd(x::rax, x::dword[x::r14 + sizeof(int) * address.column]);
    column_ = address.column;
    return start + x::rax;
  }

  /// Calls `emit` with the operand as Xbyak takes it.
  template <class Emit>
  void with(const Operand& operand, const Emit& emit) {
    if (operand.reg >= 0) return emit(static_cast<const Xbyak::Operand&>(vector(operand.reg)));
    const Xbyak::Address memory = (operand.address.uniform ? x::ptr_b : x::ptr)[place(operand.address)];
    emit(static_cast<const Xbyak::Operand&>(memory));
  }

  void move(int reg, const Operand& from) {
    if (from.reg < 0) return load(reg, from.address);
    if (from.reg != reg) code_.vmovaps(vector(reg), vector(from.reg));
  }

  void binary(Primitive op, bool swapped, int result, const Xbyak::Ymm& a, const Xbyak::Operand& b) {
    using enum Primitive;
    if (op == less || op == equal) {
      // The predicates EQ_OQ, GT_OQ and LT_OQ.
      const std::uint8_t predicate = op == equal ? 0 : (swapped ? 30 : 17);
      return wide_ ? NEURVEC_TYPED(vcmpp, mask(result), a, b, predicate)
                   : NEURVEC_TYPED(vcmpp, vector(result), a, b, predicate);
    }
    const Xbyak::Ymm out = vector(result);
    if (op == add) return NEURVEC_TYPED(vaddp, out, a, b);
    if (op == subtract) return NEURVEC_TYPED(vsubp, out, a, b);
    if (op == multiply) return NEURVEC_TYPED(vmulp, out, a, b);
    if (op == divide) return NEURVEC_TYPED(vdivp, out, a, b);
    if (op == minimum) return NEURVEC_TYPED(vminp, out, a, b);
    if (op == maximum) return NEURVEC_TYPED(vmaxp, out, a, b);
    if (op == bit_and) return NEURVEC_TYPED(vandp, out, a, b);
    if (op == bit_or) return NEURVEC_TYPED(vorp, out, a, b);
    if (op == bit_xor) return NEURVEC_TYPED(vxorp, out, a, b);
    single_ ? code_.vpaddd(out, a, b) : code_.vpaddq(out, a, b);
  }

  void shift(const Entry& entry, const Xbyak::Ymm& out, const Xbyak::Ymm& in) {
    const auto count = static_cast<std::uint8_t>(entry.number);
    if (entry.op == Primitive::shift_left)
      return single_ ? code_.vpslld(out, in, count) : code_.vpsllq(out, in, count);
    single_ ? code_.vpsrld(out, in, count) : code_.vpsrlq(out, in, count);
  }

  void blend(Primitive op, int result, int truth, const Operand& b, int no) {
    const Xbyak::Ymm out = vector(result);
    if (!wide_) {
      with(b, [&](const auto& from) {
        if (op == Primitive::select) return NEURVEC_TYPED(vblendvp, out, vector(no), from, vector(truth));
        op == Primitive::keep ? code_.vandps(out, vector(truth), from)
                              : code_.vandnps(out, vector(truth), from);
      });
    } else if (op == Primitive::select) {
      with(b, [&](const auto& yes) { NEURVEC_TYPED(vblendmp, out | mask(truth), vector(no), yes); });
    } else if (op == Primitive::keep) {
      NEURVEC_TYPED(vmovap, out | mask(truth) | x::T_z, vector(b.reg));
    } else {
      move(result, b);
      NEURVEC_TYPED(vxorp, out | mask(truth), out, out);
    }
  }

  /// The result's register is also an operand. The form's digits say which, and which may lie in memory.
  void fuse(Primitive op, int result, Operand a, Operand b, Operand c) {
    if (result != a.reg && result != b.reg && result != c.reg) {
      move(result, c);
      c = {.reg = result};
    }
    if (result == b.reg || (result != a.reg && a.reg < 0)) std::swap(a, b);
    const int form = result == c.reg && a.reg >= 0 ? 231 : (b.reg < 0 ? 132 : 213);
    const Xbyak::Ymm out = vector(result);
    const Xbyak::Ymm middle = vector(form == 231 ? a.reg : (form == 132 ? c.reg : b.reg));
    with(form == 213 ? c : b, [&](const auto& last) {
#define NEURVEC_FORMS(name)                                     \
  (form == 231   ? NEURVEC_TYPED(name##231p, out, middle, last) \
   : form == 132 ? NEURVEC_TYPED(name##132p, out, middle, last) \
                 : NEURVEC_TYPED(name##213p, out, middle, last))
      if (op == Primitive::multiply_add) return NEURVEC_FORMS(vfmadd);
      if (op == Primitive::multiply_subtract) return NEURVEC_FORMS(vfmsub);
      op == Primitive::negated_multiply_add ? NEURVEC_FORMS(vfnmadd) : NEURVEC_FORMS(vfnmsub);
#undef NEURVEC_FORMS
    });
  }

  /// Into eax, from the first lane.
  void count_of(int reg) {
    single_ ? code_.vcvttss2si(x::eax, Xbyak::Xmm(reg)) : code_.vcvttsd2si(x::eax, Xbyak::Xmm(reg));
    column_ = -1;
  }

  void repeat_product(int result, int factor, int count) {
    Xbyak::Label again;
    Xbyak::Label test;
    count_of(count);
    move(result, {.reg = factor});
    code_.jmp(test);
    code_.L(again);
    NEURVEC_TYPED(vmulp, vector(result), vector(result), vector(factor));
    code_.L(test);
    code_.sub(x::eax, 1);
    code_.jg(again);
  }

#undef NEURVEC_TYPED

  void call_helper(const Entry& entry, const Operand& a, Operand b) {
    if (b.reg == 0) {
      const Operand aside{.reg = a.reg == 2 ? 3 : 2};
      move(aside.reg, std::exchange(b, aside));
    }
    move(0, a);
    if (entry.operands[1] != 0) move(1, b);
    if (entry.helper >= Helper::table_rank) {
      code_.mov(x::rdi, x::ptr[x::rdi + sizeof(void*) * base::tables]);
      code_.add(x::rdi, static_cast<std::uint32_t>(entry.number));
    }
    code_.mov(x::rax, reinterpret_cast<std::uintptr_t>(target_.helper(entry.helper)));
    code_.call(x::rax);
    code_.mov(x::rdi, x::ptr[x::rsp + (loop_ ? 16 : 0)]);
    load_bases(std::min(bases_.size(), caller_saved));
    column_ = -1;
  }

  Target target_;
  bool wide_;
  bool single_;
  PlainAllocator allocator_;
  Xbyak::CodeGenerator code_{std::size_t{1} << 14U, Xbyak::AutoGrow, &allocator_};
  Xbyak::Label literals_;
  std::optional<Xbyak::Label> loop_;
  std::optional<Xbyak::Label> skipped_;
  /// Of the routine in hand.
  std::vector<int> bases_;
  bool calls_ = false;
  int row_bytes_ = 0;
  /// The column whose offset is in rax, or -1.
  int column_ = -1;
};

}  // namespace

std::unique_ptr<Assembler> make_assembler(const Target& target) {
  return std::make_unique<X86>(target);
}

}  // namespace neurvec::detail::machine
