// Straight code on SIMD registers, in static single assignment form: what is recorded before registers are
// allocated. It knows no instruction set.
#pragma once

#include <array>
#include <vector>

#include <neurvec/host/support/hash_index.hpp>
#include <neurvec/kernels/math.hpp>

namespace neurvec::detail::machine {

enum class Primitive : unsigned char {
  // The leaves, which lie in memory and take no instruction.
  literal,
  load,
  add,
  subtract,
  multiply,
  divide,
  square_root,
  // a < b ? a : b, and a > b ? a : b.
  minimum,
  maximum,
  // a b + c, a b - c, c - a b and -a b - c, each rounded once.
  multiply_add,
  multiply_subtract,
  negated_multiply_add,
  negated_multiply_subtract,
  // On the bits of each lane. A shift's count is the entry's number.
  bit_and,
  bit_or,
  bit_xor,
  integer_add,
  shift_left,
  shift_right,
  // These two give a mask m, for the next three: m ? b : c, m ? b : 0 and m ? 0 : b.
  less,
  equal,
  select,
  keep,
  drop,
  copy,
  // a^b by products, for a whole b that all lanes share; a if b is 0.
  repeated_product,
  // A function that was compiled ahead.
  call,
  // The entries up to `resume` are skipped if a, which all lanes share, is above 0. Their one effect is that
  // `overwrite` gives a the value of b.
  skip,
  overwrite,
  resume,
  store
};

/// The functions that are called, and not expanded.
enum class Helper : unsigned char {
#define NEURVEC_ENUMERATOR(name) name,
  NEURVEC_VECTOR_LIBRARY_FUNCTIONS(NEURVEC_ENUMERATOR)
#undef NEURVEC_ENUMERATOR
      atan2,
  factorial,
  table_rank,
  table_entry,
  row_rank,
  row_entry
};

/// A routine's one argument is an array of pointers. These are positions in it.
namespace base {
/// Not in the array: the literals lie beside the code.
inline constexpr int literals = 0;
/// Room for the values that registers cannot hold.
inline constexpr int scratch = 1;
/// What the helpers of tables read.
inline constexpr int tables = 2;
/// The memory of the first pack in flight. That of each further one follows.
inline constexpr int frame = 3;
inline constexpr int max_frames = 4;
/// The caller gives the others their meaning.
inline constexpr int first_free = frame + max_frames;
}  // namespace base

struct Address {
  int base = 0;
  /// In bytes.
  int offset = 0;
  /// Within a loop: the column of further offsets, one for each iteration, or -1.
  short column = -1;
  /// Whether it holds one number for all lanes of all packs, and not a register's worth.
  bool uniform = false;

  bool operator==(const Address&) const = default;
};

/// The position of an entry on its tape. 0 stands for none.
using Value = int;

struct Entry {
  Primitive op = Primitive::literal;
  Helper helper = {};
  std::array<Value, 3> operands = {};
  /// A literal's bits, a shift's count, or a helper's offset among the tables, in bytes.
  unsigned long long number = 0;
  Address address = {};

  bool operator==(const Entry&) const = default;
  std::size_t hash() const;
  bool is_leaf() const { return op <= Primitive::load; }
  bool is_mask() const { return op == Primitive::less || op == Primitive::equal; }
};

/// An entry that repeats an earlier one is that one. Every simplification keeps the bits of the result, but
/// for the sign of a NaN.
class Tape {
 public:
  /// `bytes` is the size of a lane: 4 or 8.
  explicit Tape(int bytes);

  Value bits(unsigned long long pattern) { return intern({.number = pattern}); }
  Value literal(double number);
  Value apply(Primitive op, Value a, Value b = 0, Value c = 0);
  Value negate(Value a);
  Value shift(Primitive direction, Value a, int count) {
    return intern({.op = direction, .operands = {a}, .number = static_cast<unsigned>(count)});
  }
  /// `comparison`(a, b) ? yes : no.
  Value choose(Primitive comparison, Value a, Value b, Value yes, Value no);
  Value call(Helper helper, Value a, Value b = 0, int table = 0);

  /// What was last stored there, or else what lay there at the start. Two addresses never overlap.
  Value load(const Address& address);
  void store(const Address& address, Value value);
  /// Says that nothing reads this address after the routine, which spares the store.
  void forget(const Address& address);

  /// x^count by products if `count`, a whole number that all lanes share, is above 0. Otherwise what
  /// `otherwise()` records, which may differ from frame to frame only if x does.
  template <class Record>
  Value whole_power_or(Value x, Value count, const Record& otherwise) {
    const Value product = append({.op = Primitive::repeated_product, .operands = {x, count}});
    const Value start = append({.op = Primitive::skip, .operands = {count}});
    append({.op = Primitive::overwrite, .operands = {product, otherwise()}});
    end_skip(start);
    return append({.op = Primitive::copy, .operands = {product}});
  }

  const std::vector<Entry>& entries() const { return entries_; }
  /// Marks the entries that have an effect, or that one of those needs. A store's first operand is its value,
  /// and its second the leaf that it overwrites.
  std::vector<bool> live() const;

 private:
  /// What has happened to the address of a leaf, or to an entry that may have been skipped.
  struct History {
    Value stored = 0;
    bool reusable = true;
    bool wanted = true;
  };

  Value append(const Entry& entry);
  Value intern(const Entry& entry);
  void end_skip(Value start);
  bool is_literal(Value value) const { return entries_[value].op == Primitive::literal; }
  double number_of(Value value) const;
  bool is(Value value, double number) const;
  /// The x of which this is -x, or 0.
  Value negated(Value value) const;
  Value fused(Value a, Value b, Value c);
  Value blend(Value mask, Value yes, Value no);

  int bytes_;
  std::vector<Entry> entries_;
  std::vector<History> histories_;
  HashIndex known_;
  Value sign_bit_;
};

}  // namespace neurvec::detail::machine
