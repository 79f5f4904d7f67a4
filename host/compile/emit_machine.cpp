#include <algorithm>
#include <functional>

#include <neurvec/host/compile/emit_machine.hpp>
#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/machine/traced.hpp>
#include <neurvec/kernels/functions.hpp>

namespace neurvec::detail {
namespace {

using machine::Address;
using machine::Primitive;
using machine::Value;

/// Records one pass through a section.
class SectionRecorder {
 public:
  /// `address_of` gives any slot but a temporary or a literal that has no column.
  SectionRecorder(const Program& program, const Section& section, bool single,
                  std::function<Address(const Slot&)> address_of)
      : program_(program),
        code_(section.blocks.at(0)),
        single_(single),
        address_of_(std::move(address_of)),
        range_(code_),
        temporaries_(range_.size()) {}

  /// `resolve` may fix the indices of a loop's slots.
  void record(const std::function<Slot(const Slot&)>& resolve = std::identity()) {
    for (const Instruction& instruction : code_) {
      std::array<Value, 3> operands = {};
      for (int i = 0; i < operation(instruction.op).arity; ++i)
        operands[i] = read(resolve(instruction.operands[i]));
      const Value result = apply(instruction, operands[0], operands[1], operands[2]);
      if (instruction.result.store == Store::temporary) {
        temporaries_[instruction.result.index - range_.first] = result;
      } else {
        tape_.store(address_of_(resolve(instruction.result)), result);
      }
    }
  }

 private:
  Value read(const Slot& slot) {
    if (slot.store == Store::temporary) return temporaries_[slot.index - range_.first];
    if (slot.store == Store::literal && slot.column < 0) return tape_.literal(program_.literals[slot.index]);
    return tape_.load(address_of_(slot));
  }

  template <class Real>
  Value uniform_power(Value x, Value exponent) {
    return tape_.whole_power_or(x, small_whole_exponent(Traced<Real>::of(exponent)).value(),
                                [&] { return expand(Operator::pow, x, exponent); });
  }

  Value expand(Operator op, Value x, Value y) const { return operation(op).trace[single_ ? 0 : 1](x, y); }

  Value apply(const Instruction& instruction, Value x, Value y, Value z) {
    switch (instruction.op) {
      case Operator::copy:
        return x;
      case Operator::add:
        return tape_.apply(Primitive::add, x, y);
      case Operator::subtract:
        return tape_.apply(Primitive::add, x, tape_.negate(y));
      case Operator::negate:
        return tape_.negate(x);
      case Operator::multiply:
        return tape_.apply(Primitive::multiply, x, y);
      case Operator::multiply_add:
        return tape_.apply(Primitive::multiply_add, x, y, z);
      case Operator::select:
        return tape_.choose(Primitive::equal, x, tape_.literal(0), z, y);
      case Operator::uniform_power:
        return single_ ? uniform_power<float>(x, y) : uniform_power<double>(x, y);
      case Operator::table_rank:
        return tape_.call(machine::Helper::table_rank, x, 0, instruction.offset);
      case Operator::table_entry:
        return tape_.call(machine::Helper::table_entry, x, 0, instruction.offset);
      case Operator::row_rank:
        return tape_.call(machine::Helper::row_rank, x, y, instruction.offset);
      case Operator::row_entry:
        return tape_.call(machine::Helper::row_entry, x, y, instruction.offset);
      default:
        return expand(instruction.op, x, y);
    }
  }

  const Program& program_;
  const std::vector<Instruction>& code_;
  bool single_;
  std::function<Address(const Slot&)> address_of_;
  machine::Tape& tape_ = machine::Recording::tape();
  TemporaryRange range_;
  std::vector<Value> temporaries_;
};

int element_bytes(const Address& array, const machine::Target& target) {
  return array.uniform ? target.lane_bytes : target.register_bytes;
}

Address element(Address array, int index, const machine::Target& target) {
  array.offset += index * element_bytes(array, target);
  return array;
}

/// The addresses of a section that stands alone. Columns that move in step share one offset.
class LoopAddresses {
 public:
  LoopAddresses(const Program& program, const Section& section, const machine::Target& target,
                machine::CodeWriter& writer, std::vector<std::vector<int>>& offsets)
      : program_(program),
        section_(section),
        target_(target),
        writer_(writer),
        offsets_(offsets),
        known_(section.columns.size()) {}

  Address operator()(const Slot& slot) {
    const Address array = places_[static_cast<int>(slot.store)];
    if (slot.column < 0) return element(array, slot.index, target_);
    std::optional<Address>& known = known_[slot.column];
    if (known) return *known;
    const std::vector<int>& indices = section_.columns[slot.column];
    const bool literals = slot.store == Store::literal;
    Address address = !literals                 ? element(array, indices[0], target_)
                      : target_.lane_bytes == 4 ? list_literals<float>(indices)
                                                : list_literals<double>(indices);
    std::vector<int> offsets(indices.size());
    for (int i = 0; i < std::ssize(indices); ++i)
      offsets[i] = (literals ? i : indices[i] - indices[0]) * element_bytes(address, target_);
    address.column = static_cast<short>(position_in(offsets_, offsets));
    return known.emplace(address);
  }

 private:
  template <class Real>
  Address list_literals(const std::vector<int>& indices) {
    std::vector<Real> numbers;
    numbers.reserve(indices.size());
    for (const int index : indices) numbers.push_back(static_cast<Real>(program_.literals[index]));
    return writer_.add_literals(std::as_bytes(std::span(numbers)));
  }

  const Program& program_;
  const Section& section_;
  const machine::Target& target_;
  machine::CodeWriter& writer_;
  std::vector<std::vector<int>>& offsets_;
  Places places_ = own_places();
  std::vector<std::optional<Address>> known_;
};

}  // namespace

Places own_places() {
  Places places;
  for (int store = 0; store < store_count; ++store) places[store].base = base_of(static_cast<Store>(store));
  places[static_cast<int>(Store::coefficient)].uniform = true;
  return places;
}

void emit_routine(const Program& program, const Routine& routine, const machine::Target& target,
                  const std::string& prefix, machine::CodeWriter& writer) {
  std::vector<machine::Block> blocks;
  for (const Section& section : routine.sections) {
    if (section.blocks.empty()) continue;
    machine::Block& block = blocks.emplace_back(machine::Tape(target.lane_bytes));
    const machine::Recording recording(block.tape);
    SectionRecorder(program, section, target.lane_bytes == 4,
                    LoopAddresses(program, section, target, writer, block.columns))
        .record();
  }
  writer.add(prefix + program.name_of(routine), blocks);
}

void inline_routine(const Program& program, const Routine& routine, const machine::Target& target,
                    const Places& places) {
  for (const Section& section : routine.sections) {
    if (section.blocks.empty()) continue;
    SectionRecorder recorder(program, section, target.lane_bytes == 4, [&](const Slot& slot) {
      return element(places[static_cast<int>(slot.store)], slot.index, target);
    });
    for (std::size_t i = 0; i < section.iterations(); ++i) {
      recorder.record([&](const Slot& slot) {
        return Slot{slot.store, slot.column < 0 ? slot.index : section.columns[slot.column][i]};
      });
    }
  }
}

}  // namespace neurvec::detail
