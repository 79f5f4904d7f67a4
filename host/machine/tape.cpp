#include <bit>
#include <cstdint>
#include <utility>

#include <neurvec/host/machine/tape.hpp>

namespace neurvec::detail::machine {

std::size_t Entry::hash() const {
  return hash_of(static_cast<unsigned>(op) + number,
                 {operands[0], operands[1], operands[2] + address.base, address.offset + address.column});
}

Tape::Tape(int bytes) : bytes_(bytes), entries_(1), histories_(1), sign_bit_(literal(-0.0)) {}

Value Tape::append(const Entry& entry) {
  entries_.push_back(entry);
  histories_.emplace_back();
  return static_cast<Value>(entries_.size()) - 1;
}

Value Tape::intern(const Entry& entry) {
  Value& known = known_.position_of(entry, entries_);
  if (known == HashIndex::absent || !histories_[known].reusable) known = append(entry);
  return known;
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
