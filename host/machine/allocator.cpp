#include <algorithm>
#include <cstdint>
#include <limits>

#include <neurvec/host/machine/allocator.hpp>
#include <neurvec/host/machine/order.hpp>

namespace neurvec::detail::machine {
namespace {

/// The instructions of one frame before the next has its turn. Short turns hide the most latency, but need
/// registers for all frames at once. With more than two frames, the core's own reordering must do.
constexpr int short_turn = 6;
constexpr int long_turn = 48;

/// A value that an instruction could read from memory is loaded only if it is used again within this many.
constexpr int soon = 40;

constexpr int never = std::numeric_limits<int>::max();
constexpr int max_registers = 64;
constexpr Entry load_entry{.op = Primitive::load};
constexpr Entry store_entry{.op = Primitive::store};

/// An entry for one frame. Its values are numbered anew: see Schedule.
struct Step {
  const Entry* entry;
  int result;
  std::array<int, 3> operands;
  /// The position of each operand's following use.
  std::array<int, 3> next = {};
};

/// A value in one frame, or in all if it is the same in all.
struct Location {
  int reg = -1;
  int next_use = never;
  bool mask = false;
  bool in_memory = false;
  /// Whether `home` is its own place in the scratch memory.
  bool spilled = false;
  Address home = {};
};

struct Schedule {
  std::vector<Step> steps;
  /// [entry][frame].
  std::vector<Location> values;
};

Address in_frame(Address address, int frame) {
  if (address.base == base::frame && !address.uniform) address.base += frame;
  return address;
}

Schedule interleave(const Tape& tape, int frames, int turn_length,
                    const std::function<Address(unsigned long long)>& literal) {
  const std::vector<Entry>& entries = tape.entries();
  Schedule schedule{.steps = {}, .values = std::vector<Location>(entries.size() * frames)};
  // What is the same in all frames is computed once.
  std::vector<bool> common(entries.size(), true);
  const auto in = [&](Value value, int frame) { return value * frames + (common[value] ? 0 : frame); };
  std::vector<Value> turn;
  const auto take_turns = [&] {
    for (int frame = 0; frame < frames; ++frame) {
      for (const Value value : turn) {
        const auto [a, b, c] = entries[value].operands;
        if (frame == 0 || !common[value])
          schedule.steps.push_back(
              {&entries[value], in(value, frame), {in(a, frame), in(b, frame), in(c, frame)}});
      }
    }
    turn.clear();
  };
  for (const Value value : order_of(tape)) {
    const Entry& entry = entries[value];
    common[value] = entry.op == Primitive::load
                        ? entry.address.uniform
                        : std::ranges::all_of(entry.operands, [&](Value operand) { return common[operand]; });
    for (int frame = 0; frame < frames; ++frame) {
      Location& location = schedule.values[in(value, frame)];
      location.mask = entry.is_mask();
      location.in_memory = entry.is_leaf();
      if (entry.op == Primitive::load) location.home = in_frame(entry.address, frame);
    }
    if (entry.op == Primitive::literal) schedule.values[in(value, 0)].home = literal(entry.number);
    if (entry.is_leaf()) continue;
    // All frames branch together, and make their calls together, which spills the registers only once.
    const bool together = entry.op >= Primitive::call && entry.op != Primitive::store;
    if (together) take_turns();
    turn.push_back(value);
    if (together || std::ssize(turn) == turn_length) take_turns();
  }
  take_turns();
  return schedule;
}

/// A store does not use the leaf that it overwrites.
int used_operands(const Step& step) {
  if (step.entry->op == Primitive::store) return 1;
  return static_cast<int>(std::ranges::count_if(step.operands, [](int value) { return value != 0; }));
}

void find_next_uses(Schedule& schedule) {
  for (auto position = static_cast<int>(schedule.steps.size()) - 1; position >= 0; --position) {
    Step& step = schedule.steps[position];
    const int count = used_operands(step);
    for (int i = 0; i < count; ++i) step.next[i] = schedule.values[step.operands[i]].next_use;
    for (int i = 0; i < count; ++i) schedule.values[step.operands[i]].next_use = position;
  }
}

class Allocator {
 public:
  Allocator(Schedule schedule, const Assembler& assembler, int register_bytes)
      : steps_(std::move(schedule.steps)),
        values_(std::move(schedule.values)),
        assembler_(assembler),
        register_bytes_(register_bytes),
        value_registers_(assembler.value_registers()),
        registers_(value_registers_ + assembler.mask_registers()),
        broadcasts_(assembler.broadcasts()) {}

  Allocation run() && {
    allocation_.instructions.reserve(2 * steps_.size());
    for (const Step& step : steps_) {
      locked_ = 0;
      switch (step.entry->op) {
        case Primitive::store:
          store(step);
          break;
        case Primitive::call:
          call(step);
          break;
        case Primitive::skip:
          skip(step);
          break;
        case Primitive::overwrite:
          overwrite(step);
          break;
        case Primitive::resume:
          resume(step);
          break;
        default:
          compute(step);
      }
      ++position_;
    }
    return std::move(allocation_);
  }

 private:
  void emit(const Entry& entry, int result, const std::array<Operand, 3>& operands = {}) {
    allocation_.instructions.push_back({&entry, result, operands});
  }
  Operand operand_of(int value) const { return {.reg = values_[value].reg, .address = values_[value].home}; }

  void hold(int reg, int value) {
    held_[reg] = value;
    values_[value].reg = reg;
  }
  void let_go(int value) {
    Location& location = values_[value];
    if (location.reg >= 0) held_[location.reg] = 0;
    location.reg = -1;
  }

  void find_room(int value) {
    if (free_spills_.empty()) free_spills_.push_back(register_bytes_ * allocation_.spills++);
    Location& location = values_[value];
    location.home = {.base = base::scratch, .offset = free_spills_.back()};
    location.in_memory = location.spilled = true;
    free_spills_.pop_back();
    spilled_since_skip_.push_back(value);
  }
  void leave_memory(Location& location) {
    if (location.spilled) free_spills_.push_back(location.home.offset);
    location.in_memory = location.spilled = false;
  }

  void spill(int value) {
    if (values_[value].in_memory) return;
    find_room(value);
    emit(store_entry, values_[value].reg, {Operand{.address = values_[value].home}});
  }

  /// How little it would cost to give up this register. A value that is not in memory would take a store too.
  std::int64_t idleness(int reg) const {
    const Location& location = values_[held_[reg]];
    return std::int64_t{location.next_use - position_} * (location.in_memory ? 2 : 1);
  }

  int idlest_register(bool mask) const {
    const bool apart = mask && registers_ > value_registers_;
    int best = -1;
    std::int64_t most = -1;
    for (int reg = apart ? value_registers_ : 0; reg < (apart ? registers_ : value_registers_); ++reg) {
      if (((locked_ >> reg) & 1U) != 0) continue;
      if (held_[reg] == 0) return reg;
      if (const std::int64_t idle = idleness(reg); idle > most) {
        most = idle;
        best = reg;
      }
    }
    return best;
  }

  int free_register(bool mask) {
    const int reg = idlest_register(mask);
    if (const int value = held_[reg]; value != 0) {
      spill(value);
      let_go(value);
    }
    return reg;
  }

  void lock(int value) {
    if (values_[value].reg >= 0) locked_ |= std::uint64_t{1} << values_[value].reg;
  }

  /// The register stays its own until the step is over.
  int in_register(int value) {
    if (values_[value].reg < 0) {
      const int reg = free_register(values_[value].mask);
      emit(load_entry, reg, {operand_of(value)});
      hold(reg, value);
    }
    lock(value);
    return values_[value].reg;
  }

  /// Moves the operands on to their next uses, and frees what has none.
  void consume(const Step& step) {
    for (int i = 0, count = used_operands(step); i < count; ++i) {
      Location& location = values_[step.operands[i]];
      location.next_use = step.next[i];
      if (location.next_use != never) continue;
      let_go(step.operands[i]);
      leave_memory(location);
    }
  }

  /// The operand that is best read straight from memory, or -1.
  int memory_operand(const Step& step, int count) const {
    const unsigned allowed = assembler_.memory_operands(step.entry->op);
    int best = -1;
    for (int i = 0; i < count; ++i) {
      const Location& location = values_[step.operands[i]];
      if (((allowed >> i) & 1U) == 0 || location.reg >= 0 || (location.home.uniform && !broadcasts_) ||
          std::ranges::count(step.operands, step.operands[i]) > 1)
        continue;
      if (best < 0 || step.next[i] > step.next[best]) best = i;
    }
    if (best < 0 || step.next[best] - position_ > soon) return best;
    const int rival = held_[idlest_register(false)];
    const bool deserves_register =
        rival == 0 || (values_[rival].in_memory && values_[rival].next_use > step.next[best]);
    return deserves_register ? -1 : best;
  }

  void compute(const Step& step) {
    const Primitive op = step.entry->op;
    const int count = used_operands(step);
    for (int i = 0; i < count; ++i) lock(step.operands[i]);
    const int from_memory = memory_operand(step, count);
    std::array<Operand, 3> operands;
    for (int i = 0; i < count; ++i) {
      if (i != from_memory) in_register(step.operands[i]);
      operands[i] = operand_of(step.operands[i]);
    }
    // An operand's register serves for the result if this is its last use, or if that saves a move.
    const bool mask = values_[step.result].mask;
    int result = -1;
    int latest = assembler_.overwrites(op) ? position_ + soon : never - 1;
    for (int i = count - 1; i >= 0 && op != Primitive::repeated_product; --i) {
      const Location& location = values_[step.operands[i]];
      const bool suits = location.mask == mask || registers_ == value_registers_;
      if (location.reg < 0 || !suits || step.next[i] <= latest) continue;
      if (step.next[i] != never && !location.in_memory) continue;
      result = location.reg;
      latest = step.next[i];
    }
    if (result < 0) result = free_register(mask);
    if (held_[result] != 0) let_go(held_[result]);
    emit(*step.entry, result, operands);
    consume(step);
    hold(result, step.result);
  }

  void store(const Step& step) {
    const int value = step.operands[0];
    const int reg = in_register(value);
    Location& overwritten = values_[step.operands[1]];
    const Address address = overwritten.home;
    if (overwritten.next_use != never) {
      in_register(step.operands[1]);
      leave_memory(overwritten);
    }
    emit(store_entry, reg, {Operand{.address = address}});
    consume(step);
    if (Location& location = values_[value]; location.next_use != never && !location.in_memory) {
      location.home = address;
      location.in_memory = true;
    }
  }

  void call(const Step& step) {
    const std::array<Operand, 3> operands = {operand_of(step.operands[0]), operand_of(step.operands[1])};
    for (int i = 0; i < used_operands(step); ++i) values_[step.operands[i]].next_use = step.next[i];
    for (int reg = 0; reg < registers_; ++reg) {
      const int value = held_[reg];
      if (value == 0) continue;
      if (values_[value].next_use != never) spill(value);
      let_go(value);
    }
    emit(*step.entry, 0, operands);
    consume(step);
    hold(0, step.result);
  }

  void skip(const Step& step) {
    emit(*step.entry, in_register(step.operands[0]));
    consume(step);
    held_at_skip_ = held_;
    spilled_since_skip_.clear();
  }

  /// The new value goes by way of memory, from where `resume` fetches it.
  void overwrite(const Step& step) {
    const int target = step.operands[0];
    const int reg = in_register(step.operands[1]);
    if (!values_[target].in_memory) find_room(target);
    let_go(target);
    emit(store_entry, reg, {operand_of(target)});
    consume(step);
  }

  /// Puts every value where it would be had the code been skipped.
  void resume(const Step& step) {
    const std::array<int, max_registers> now = held_;
    for (const int value : now) let_go(value);
    for (int reg = 0; reg < registers_; ++reg) {
      const int value = held_at_skip_[reg];
      if (value == 0 || values_[value].next_use == never) continue;
      if (now[reg] != value) emit(load_entry, reg, {operand_of(value)});
      hold(reg, value);
    }
    for (const int value : spilled_since_skip_) leave_memory(values_[value]);
    emit(*step.entry, -1);
  }

  std::vector<Step> steps_;
  std::vector<Location> values_;
  const Assembler& assembler_;
  int register_bytes_;
  int value_registers_;
  int registers_;
  bool broadcasts_;
  int position_ = 0;
  /// The value in each register, or 0; and the registers that the step in hand needs.
  std::array<int, max_registers> held_ = {};
  std::uint64_t locked_ = 0;
  std::vector<int> free_spills_;
  std::array<int, max_registers> held_at_skip_ = {};
  std::vector<int> spilled_since_skip_;
  Allocation allocation_;
};

}  // namespace

Allocation allocate(const Tape& tape, int frames, const Assembler& assembler, int register_bytes,
                    const std::function<Address(unsigned long long)>& literal) {
  Schedule schedule = interleave(tape, frames, frames <= 2 ? short_turn : long_turn, literal);
  find_next_uses(schedule);
  return Allocator(std::move(schedule), assembler, register_bytes).run();
}

}  // namespace neurvec::detail::machine
