#include <algorithm>

#include <neurvec/host/compile/program.hpp>

namespace neurvec::detail {

int Routine::extent(Store store) const {
  int count = 0;
  for (const Section& section : sections) {
    const auto note = [&](const Slot& slot) {
      if (slot.store == store)
        count = std::max(count,
                         1 + (slot.column < 0 ? slot.index : std::ranges::max(section.columns[slot.column])));
    };
    for (const std::vector<Instruction>& block : section.blocks) {
      for (const Instruction& instruction : block) {
        note(instruction.result);
        std::ranges::for_each(instruction.operands, note);
      }
    }
  }
  return count;
}

int Routine::local_words() const {
  return extent(Store::spill) + extent(Store::assigned) + extent(Store::builtin_coefficient);
}

const Routine* Program::find(Role role) const {
  const auto found = std::ranges::find(routines, role, &Routine::role);
  return found != routines.end() ? &*found : nullptr;
}

Signature Program::signature(Role role) const {
  using enum Store;
  constexpr bool out = true;
  const auto timed = [&](Signature signature) {
    if (uses_time) signature.arguments.push_back({time});
    return signature;
  };
  switch (role) {
    case Role::derive:
      return {"derive", {}};
    case Role::derivative:
      return timed({"derivative", {{state}, {slope, out}}});
    case Role::invariant:
      return timed({"energy", {{state}}});
    case Role::factor:
      return {"factor", {{state}, {time}, {shift}, {factors, out}, {time_derivative, out}}};
    case Role::substitute:
      return {"substitute", {{factors}, {solution, out}}};
    case Role::plan:
      return {"plan", {{state}, {time}, {modes, out}, {passed, out}, {next_jump, out}}};
    case Role::conditions:
      return {"conditions", {{state}, {crossings}, {conditions, out}}};
    case Role::root_functions:
      return {"root_functions",
              {{state}, {slope}, {time}, {time_change}, {root_values, out}, {root_rates, out}}};
    case Role::inverse_step_limit:
      return {"inverse_step_limit", {{state}, {slope}, {time}}};
    case Role::latch:
      return {"latch", {{lanes}, {state}, {time}, {latched, out}}, true};
    case Role::fire:
      return {"fire", {{lanes}, {state, out}, {time}, {latched}}, true};
    case Role::report:
      return {"report", {{state}, {time}, {outputs, out}}};
    case Role::summarise:
      return {"summarise", {{state}, {time}, {marks}, {summaries, out}}};
  }
  return {};
}

}  // namespace neurvec::detail
