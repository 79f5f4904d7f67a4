#include <bit>
#include <cstdint>
#include <utility>

#include <neurvec/host/machine/tape.hpp>

namespace neurvec::detail::machine {
namespace {

std::size_t hash_of(const Entry& entry) {
  std::uint64_t hash = static_cast<unsigned>(entry.op) + entry.number + (entry.number >> 32U);
  for (const int part : {entry.operands[0], entry.operands[1], entry.operands[2] + entry.address.base,
                         entry.address.offset + entry.address.column})
    hash = (hash ^ static_cast<unsigned>(part)) * 0x9e3779b97f4a7c15;
  return hash >> 32U;
}

}  // namespace

Tape::Tape(int bytes) : bytes_(bytes), entries_(1), histories_(1), buckets_(256), sign_bit_(literal(-0.0)) {}

Value Tape::append(const Entry& entry) {
  entries_.push_back(entry);
  histories_.emplace_back();
  return static_cast<Value>(entries_.size()) - 1;
}

Value& Tape::bucket_of(const Entry& entry) {
  for (std::size_t position = hash_of(entry);; ++position) {
    Value& bucket = buckets_[position & (buckets_.size() - 1)];
    if (bucket == 0 || entries_[bucket] == entry) return bucket;
  }
}

Value Tape::intern(const Entry& entry) {
  if (2 * entries_.size() > buckets_.size()) {
    for (const Value known : std::exchange(buckets_, std::vector<Value>(4 * buckets_.size()))) {
      if (known != 0) bucket_of(entries_[known]) = known;
    }
  }
  Value& bucket = bucket_of(entry);
  if (bucket == 0 || !histories_[bucket].reusable) bucket = append(entry);
  return bucket;
}

void Tape::end_skip(Value start) {
  for (Value value = start; value < std::ssize(entries_); ++value)
    histories_[value].reusable = entries_[value].is_leaf();
  append({.op = Primitive::resume});
}

Value Tape::literal(double number) {
  return bits(bytes_ == 4 ? std::bit_cast<std::uint32_t>(static_cast<float>(number))
                          : std::bit_cast<std::uint64_t>(number));
}

double Tape::number_of(Value value) const {
  const unsigned long long pattern = entries_[value].number;
  return bytes_ == 4 ? std::bit_cast<float>(static_cast<std::uint32_t>(pattern))
                     : std::bit_cast<double>(pattern);
}

bool Tape::is(Value value, double number) const {
  return is_literal(value) && value != sign_bit_ && number_of(value) == number;
}

Value Tape::negated(Value value) const {
  const Entry& entry = entries_[value];
  return entry.op == Primitive::bit_xor && entry.operands[0] == sign_bit_ ? entry.operands[1] : 0;
}

Value Tape::negate(Value a) {
  if (is_literal(a)) return bits(entries_[a].number ^ entries_[sign_bit_].number);
  return negated(a) != 0 ? negated(a) : apply(Primitive::bit_xor, sign_bit_, a);
}

Value Tape::fused(Value a, Value b, Value c) {
  if (is(a, 1) || is(b, 1)) return apply(Primitive::add, is(a, 1) ? b : a, c);
  const auto strip = [&](Value& value) {
    const Value positive = negated(value);
    if (positive != 0) value = positive;
    return positive != 0 ? 1 : 0;
  };
  const int variant = 2 * (strip(a) ^ strip(b)) + strip(c);
  return intern({.op = static_cast<Primitive>(static_cast<int>(Primitive::multiply_add) + variant),
                 .operands = {std::min(a, b), std::max(a, b), c}});
}

Value Tape::apply(Primitive op, Value a, Value b, Value c) {
  using enum Primitive;
  if (op == multiply_add) return fused(a, b, c);
  if (op == add && negated(a) != 0) std::swap(a, b);
  if ((op == add || op == subtract) && negated(b) != 0)
    return apply(op == add ? subtract : add, a, negated(b));
  if (op == subtract && is(b, 0)) return a;
  if (op == multiply) {
    if (is_literal(a)) std::swap(a, b);
    if (is(b, 1) || is(b, -1)) return is(b, 1) ? a : negate(a);
    if (is_literal(b) && negated(a) != 0) return apply(multiply, negated(a), negate(b));
  }
  const bool commutes = op == add || op == multiply || op == equal || (op >= bit_and && op <= integer_add);
  if (commutes && b < a) std::swap(a, b);
  return intern({.op = op, .operands = {a, b, c}});
}

Value Tape::blend(Value mask, Value yes, Value no) {
  if (is(no, 0)) return apply(Primitive::keep, mask, yes);
  return is(yes, 0) ? apply(Primitive::drop, mask, no) : apply(Primitive::select, mask, yes, no);
}

Value Tape::choose(Primitive comparison, Value a, Value b, Value yes, Value no) {
  using enum Primitive;
  if (yes == no) return yes;
  if (is_literal(a) && is_literal(b))
    return (comparison == less ? number_of(a) < number_of(b) : number_of(a) == number_of(b)) ? yes : no;
  if (comparison == less && yes == a && no == b) return apply(minimum, a, b);
  if (comparison == less && yes == b && no == a) return apply(maximum, b, a);
  // A truth that is 1 or 0 by a mask is tested by that mask.
  const Entry tested = entries_[comparison == less ? b : a];
  if (is(comparison == less ? a : b, 0) && (tested.op == keep || tested.op == drop) &&
      is(tested.operands[1], 1)) {
    if ((comparison == less) != (tested.op == keep)) std::swap(yes, no);
    return blend(tested.operands[0], yes, no);
  }
  return blend(apply(comparison, a, b), yes, no);
}

Value Tape::call(Helper helper, Value a, Value b, int table) {
  return intern({.op = Primitive::call,
                 .helper = helper,
                 .operands = {a, b},
                 .number = static_cast<unsigned long long>(table) * bytes_});
}

Value Tape::load(const Address& address) {
  const Value leaf = intern({.op = Primitive::load, .address = address});
  const Value stored = histories_[leaf].stored;
  return stored != 0 ? entries_[stored].operands[0] : leaf;
}

void Tape::store(const Address& address, Value value) {
  const Value leaf = intern({.op = Primitive::load, .address = address});
  const Value entry = append({.op = Primitive::store, .operands = {value, leaf}, .address = address});
  histories_[leaf].stored = entry;
}

void Tape::forget(const Address& address) {
  const Value leaf = intern({.op = Primitive::load, .address = address});
  histories_[leaf].wanted = false;
}

std::vector<bool> Tape::live() const {
  std::vector<bool> live(entries_.size());
  for (auto value = static_cast<Value>(entries_.size()) - 1; value > 0; --value) {
    const auto& [op, helper, operands, number, address] = entries_[value];
    if (op == Primitive::store) {
      const History& history = histories_[operands[1]];
      live[value] = history.wanted && history.stored == value && operands[0] != operands[1];
    } else if (op >= Primitive::skip) {
      live[value] = true;
    }
    if (!live[value]) continue;
    for (const Value operand : operands) live[operand] = true;
  }
  live[0] = false;
  return live;
}

}  // namespace neurvec::detail::machine
