// Random tapes as machine code, against the same operations done one lane at a time. Every instruction set
// that this CPU has is tested, whichever back end was built.
#include <bit>
#include <cmath>
#include <cstring>
#include <fstream>
#include <limits>
#include <random>

#include <neurvec/host/machine/code.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail::machine {
namespace {

/// What the helpers compute here. One of a table adds the number that it is pointed to.
template <class Real>
struct TestHelpers {
  using Narrow [[gnu::vector_size(32)]] = Real;
  using Wide [[gnu::vector_size(64)]] = Real;

  [[gnu::target("avx2")]] static Narrow narrow_difference(Narrow a, Narrow b) {
    asm volatile("vpcmpeqd %%ymm7, %%ymm7, %%ymm7\n xor %%esi, %%esi\n xor %%edi, %%edi" ::
                     : "xmm7", "rsi", "rdi");
    return a - b;
  }
  [[gnu::target("avx2")]] static Narrow narrow_sum(const Real* table, Narrow a) { return a + *table; }
  [[gnu::target("avx512f")]] static Wide wide_difference(Wide a, Wide b) {
    asm volatile("kxnorw %%k1, %%k1, %%k1\n xor %%esi, %%esi\n xor %%edi, %%edi" ::: "k1", "rsi", "rdi");
    return a - b;
  }
  [[gnu::target("avx512f")]] static Wide wide_sum(const Real* table, Wide a) { return a + *table; }

  static const void* narrow(Helper helper) {
    return helper == Helper::atan2 ? reinterpret_cast<const void*>(narrow_difference)
                                   : reinterpret_cast<const void*>(narrow_sum);
  }
  static const void* wide(Helper helper) {
    return helper == Helper::atan2 ? reinterpret_cast<const void*>(wide_difference)
                                   : reinterpret_cast<const void*>(wide_sum);
  }
};

/// Records random operations on a few frames, and keeps what each must give in every lane of them all.
template <class Real>
class RandomTape {
 public:
  RandomTape(std::mt19937& random, int register_bytes, int frames)
      : random_(random),
        register_bytes_(register_bytes),
        frames_(frames),
        width_(register_bytes / int{sizeof(Real)}) {
    for (int word = 0; word < words; ++word) {
      for (int lane = 0; lane < frames * width_; ++lane)
        at(word, lane) = expected_[word].emplace_back(number());
    }
    for (Real& shared : shared_) shared = static_cast<Real>(below(4));
    for (int i = 0; i < 8; ++i) known_.push_back(leaf());
  }

  void extend(int operations) {
    for (int i = 0; i < operations; ++i) {
      const Known result = operation();
      known_.push_back(result);
      // Without this, NaN would soon be all that there is.
      if (below(2) == 0)
        known_.back() = choose(Primitive::less, absolute(result), constant(1e6), result, leaf());
      if (below(4) == 0) store(1 + below(words - 1), below(8) == 0 ? operand() : known_.back());
    }
  }

  /// Runs it, and returns how many of the numbers in the frames are then wrong.
  int run_and_compare() {
    CodeWriter writer({register_bytes_, sizeof(Real),
                       register_bytes_ == 32 ? TestHelpers<Real>::narrow : TestHelpers<Real>::wide});
    const Block block{tape_};
    writer.add("random", {&block, 1}, frames_);
    const Routines routines = std::move(writer).finish();
    spilled = routines.scratch_bytes / register_bytes_;
    std::vector<std::byte> scratch(routines.scratch_bytes);
    std::array<const void*, base::first_free + 1> bases = {nullptr, scratch.data(), shared_.data()};
    for (int frame = 0; frame < frames_; ++frame) bases[base::frame + frame] = &at(0, frame * width_);
    bases[base::first_free] = shared_.data();
    routines.functions.at(0)(bases.data());
    int wrong = 0;
    for (int word = 0; word < words; ++word) {
      for (int lane = 0; lane < frames_ * width_; ++lane) {
        const Real wanted = expected_[word][lane];
        ordinary += std::isnormal(wanted) ? 1 : 0;
        ++compared;
        wrong +=
            (std::isnan(wanted) ? std::isnan(at(word, lane)) : bits(at(word, lane)) == bits(wanted)) ? 0 : 1;
      }
    }
    return wrong;
  }

  std::size_t spilled = 0;
  int ordinary = 0;
  int compared = 0;

 private:
  using Bits = std::conditional_t<sizeof(Real) == 4, std::uint32_t, std::uint64_t>;
  using Lanes = std::vector<Real>;
  /// More than short displacements reach.
  static constexpr int words = 300;

  struct Known {
    Value value;
    Lanes lanes;
  };

  static Bits bits(Real x) { return std::bit_cast<Bits>(x); }
  int below(int bound) { return static_cast<int>(random_() % bound); }
  Real& at(int word, int lane) { return memory_[(lane / width_ * words + word) * width_ + lane % width_]; }
  Address address_of(int word) const { return {.base = base::frame, .offset = word * register_bytes_}; }

  Real number() {
    using Range = std::numeric_limits<Real>;
    const std::array<Real, 9> special = {0,
                                         -0.0,
                                         1,
                                         -1,
                                         Range::infinity(),
                                         -Range::infinity(),
                                         Range::quiet_NaN(),
                                         Range::max(),
                                         Range::denorm_min()};
    return below(8) == 0 ? special[below(special.size())]
                         : std::uniform_real_distribution<Real>(-2, 2)(random_);
  }

  Known constant(Real x) { return {tape_.literal(x), Lanes(frames_ * width_, x)}; }
  Known uniform() {
    const int index = below(shared_.size());
    return {tape_.load({.base = base::first_free, .offset = index * int{sizeof(Real)}, .uniform = true}),
            Lanes(frames_ * width_, shared_[index])};
  }
  Known leaf() {
    const int word = below(words);
    return {tape_.load(address_of(word)), expected_[word]};
  }
  /// Mostly any earlier value, so that far more are live than there are registers.
  Known operand() {
    const int kind = below(12);
    if (kind < 3)
      return kind == 0 ? constant(below(2) == 0 ? number() : Real(below(3) - 1))
                       : (kind == 1 ? uniform() : leaf());
    return known_[kind < 6 ? known_.size() - 1 - below(3) : below(static_cast<int>(known_.size()))];
  }
  void store(int word, const Known& x) {
    tape_.store(address_of(word), x.value);
    expected_[word] = x.lanes;
  }

  template <class Formula, class... Operands>
  Known known(Value value, const Formula& formula, const Operands&... operands) {
    Lanes lanes(frames_ * width_);
    for (std::size_t lane = 0; lane < lanes.size(); ++lane) lanes[lane] = formula(operands.lanes[lane]...);
    return {value, lanes};
  }

  Known absolute(const Known& x) {
    return known(
        tape_.apply(Primitive::bit_and, x.value, tape_.bits(~bits(-0.0))), [](Real a) { return std::abs(a); },
        x);
  }
  Known choose(Primitive comparison, const Known& x, const Known& y, const Known& yes, const Known& no) {
    return known(
        tape_.choose(comparison, x.value, y.value, yes.value, no.value),
        [&](Real a, Real b, Real c, Real d) {
          return (comparison == Primitive::less ? a < b : a == b) ? c : d;
        },
        x, y, yes, no);
  }
  Known fused(const Known& x, const Known& y, const Known& z) {
    return known(
        tape_.apply(Primitive::multiply_add, x.value, y.value, z.value),
        [](Real a, Real b, Real c) { return std::fma(a, b, c); }, x, y, z);
  }
  Known maybe_negated(const Known& x) {
    return below(3) == 0 ? known(tape_.negate(x.value), std::negate(), x) : x;
  }

  /// The bits of a NaN are not defined, so it has none.
  Known on_bits(const Known& any, const Known& other) {
    const Known x = choose(Primitive::equal, any, any, any, constant(3));
    const Known y = choose(Primitive::equal, other, other, other, constant(5));
    const int count = 1 + below(20);
    const Value left = tape_.shift(Primitive::shift_left, x.value, count);
    const Value mixed =
        tape_.apply(Primitive::bit_xor, tape_.apply(Primitive::integer_add, left, y.value), x.value);
    const Value result =
        tape_.apply(Primitive::bit_or, tape_.shift(Primitive::shift_right, mixed, 12), tape_.literal(1));
    return known(
        result,
        [&](Real a, Real b) {
          return std::bit_cast<Real>((((bits(a) << count) + bits(b)) ^ bits(a)) >> 12U | bits(1));
        },
        x, y);
  }

  /// What may be skipped needs many registers itself.
  Known power(const Known& factor) {
    // Word 0 is never stored, so this differs from frame to frame, as what replaces it will.
    const Known x = fused(factor, factor, {tape_.load(address_of(0)), expected_[0]});
    const Known count = uniform();
    Known otherwise = x;
    const Value value = tape_.whole_power_or(x.value, count.value, [&] {
      std::vector<Known> terms;
      for (int i = below(40); i > 0; --i) terms.push_back(fused(x, operand(), operand()));
      for (const Known& term : terms) otherwise = choose(Primitive::less, term, otherwise, operand(), term);
      return otherwise.value;
    });
    const auto formula = [](Real base, Real times, Real other) {
      Real product = base;
      for (int i = 1; i < static_cast<int>(times); ++i) product *= base;
      return times > 0 ? product : other;
    };
    return known(value, formula, x, count, otherwise);
  }

  Known operation() {
    using enum Primitive;
    const Known x = maybe_negated(operand());
    const Known y = maybe_negated(operand());
    const Known z = maybe_negated(operand());
    const Primitive comparison = below(3) == 0 ? equal : less;
    const int entry = below(shared_.size());
    switch (below(calls_ ? 17 : 15)) {
      case 0:
        return known(tape_.apply(add, x.value, y.value), std::plus(), x, y);
      case 1:
        return known(tape_.apply(subtract, x.value, y.value), std::minus(), x, y);
      case 2:
        return known(tape_.apply(multiply, x.value, y.value), std::multiplies(), x, y);
      case 3:
        return known(tape_.apply(divide, x.value, y.value), std::divides(), x, y);
      case 4:
        return known(tape_.apply(square_root, x.value), [](Real a) { return std::sqrt(a); }, x);
      case 5:
        return below(2) == 0 ? choose(less, x, y, x, y) : choose(less, x, y, y, x);
      case 6:
        return below(2) == 0 ? choose(comparison, x, y, z, constant(0))
                             : choose(comparison, x, y, constant(0), z);
      case 7:
        // A few comparisons come again and again, so that their masks live long.
        return choose(less, known_[below(5)], known_[below(5)], x, y);
      case 8: {
        const bool inverted = below(2) == 0;
        const Known truth = choose(less, x, y, constant(inverted ? 0 : 1), constant(inverted ? 1 : 0));
        return comparison == less ? choose(less, constant(0), truth, z, x)
                                  : choose(equal, truth, constant(0), z, x);
      }
      case 9:
        return on_bits(x, y);
      case 10:
        return below(4) == 0 ? power(x) : fused(x, x, below(2) == 0 ? x : y);
      case 15:
        return known(tape_.call(Helper::atan2, x.value, y.value), std::minus(), x, y);
      case 16:
        return known(
            tape_.call(Helper::table_entry, x.value, 0, entry), [&](Real a) { return a + shared_[entry]; },
            x);
      default:
        return fused(x, y, z);
    }
  }

  std::mt19937& random_;
  int register_bytes_;
  int frames_;
  int width_;
  bool calls_ = below(2) == 0;
  Tape tape_{sizeof(Real)};
  std::vector<Real> memory_ = std::vector<Real>(std::size_t{words} * frames_ * width_);
  std::array<Real, 6> shared_ = {};
  std::array<Lanes, words> expected_;
  std::vector<Known> known_;
};

template <class Real>
void check_random_tapes(int register_bytes) {
  std::mt19937 random(test_seed());
  std::size_t most_spilled = 0;
  for (int round = 0; round < 24; ++round) {
    RandomTape<Real> tape(random, register_bytes, 1 + round % base::max_frames);
    tape.extend(round < 8 ? 30 : 800);
    INFO("lanes of " << sizeof(Real) << " bytes in " << register_bytes << ", round " << round);
    CHECK(tape.run_and_compare() == 0);
    CHECK(tape.ordinary > tape.compared / 2);
    most_spilled = std::max(most_spilled, tape.spilled);
  }
  CHECK(most_spilled > 100);
}

}  // namespace

TEST_CASE("random tapes give their exact bits on AVX2", "[machine]") {
  check_random_tapes<float>(32);
  check_random_tapes<double>(32);
}

TEST_CASE("random tapes give their exact bits on AVX-512", "[machine_avx512]") {
  if (!__builtin_cpu_supports("avx512dq") || !__builtin_cpu_supports("avx512vl"))
    skip_tests("this CPU has no AVX-512");
  check_random_tapes<float>(64);
  check_random_tapes<double>(64);
}

TEST_CASE("a routine may have more bases than there are registers to point at them", "[machine]") {
  constexpr int sources = 16;
  Block block{Tape(sizeof(double))};
  int sum = block.tape.load({.base = base::first_free, .uniform = true});
  for (int i = 1; i < sources; ++i)
    sum = block.tape.apply(Primitive::add, sum,
                           block.tape.load({.base = base::first_free + i, .offset = 8, .uniform = true}));
  block.tape.store({.base = base::first_free + sources}, sum);
  CodeWriter writer({.register_bytes = 32, .lane_bytes = 8, .helper = nullptr});
  writer.add("sum", {&block, 1});
  const Routines routines = std::move(writer).finish();
  std::array<double, sources + 1> numbers{};
  std::array<double, 4> lanes{};
  std::array<const void*, base::first_free + sources + 1> bases{};
  for (int i = 0; i < sources; ++i) {
    numbers[i + 1] = i;
    bases[base::first_free + i] = &numbers[i];
  }
  bases.back() = lanes.data();
  routines.functions.at(0)(bases.data());
  CHECK(lanes == std::array<double, 4>{120, 120, 120, 120});
}

TEST_CASE("machine code cannot be written, and leaves nothing mapped", "[machine]") {
  const auto permissions_at = [](Function function) {
    const auto address = reinterpret_cast<std::uintptr_t>(function);
    std::ifstream maps("/proc/self/maps");
    for (std::string range, permissions, rest; maps >> range >> permissions && std::getline(maps, rest);) {
      if (std::stoull(range, nullptr, 16) <= address &&
          address < std::stoull(range.substr(range.find('-') + 1), nullptr, 16))
        return permissions;
    }
    return std::string("none");
  };
  CodeWriter writer({.register_bytes = 32, .lane_bytes = 8, .helper = nullptr});
  writer.add("empty", {});
  Routines routines = std::move(writer).finish();
  CHECK(permissions_at(routines.functions.at(0)) == "r-xp");
  routines.code.reset();
  CHECK(permissions_at(routines.functions[0]) != "r-xp");
}

}  // namespace neurvec::detail::machine
