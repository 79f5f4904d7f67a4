#include <algorithm>

#include <neurvec/host/compile/program.hpp>

namespace neurvec::detail {

std::string_view name_of(Store store) {
  constexpr std::array names = {"",
                                "",
                                "p",
                                "parameters",
                                "derived",
                                "x",
                                "spill",
                                "assigned",
                                "result",
                                "t",
                                "dt",
                                "shift",
                                "next",
                                "lanes",
                                "u",
                                "du",
                                "near",
                                "far",
                                "end",
                                "weights",
                                "df_dt",
                                "w",
                                "solution",
                                "modes",
                                "passed",
                                "on",
                                "holds",
                                "value",
                                "rate",
                                "position",
                                "level",
                                "tolerance",
                                "latched",
                                "marked",
                                "out",
                                "totals",
                                "changes",
                                "kept_values",
                                "bar",
                                "time_bar",
                                "mark_bars",
                                "cotangents",
                                "jacobian_bar",
                                "gradient",
                                "inputs"};
  static_assert(names.size() == store_count);
  return names[static_cast<std::size_t>(store)];
}

std::vector<std::pair<std::string_view, std::string>> Program::flags() const {
  const auto digits = [](const std::vector<bool>& values) {
    std::string text;
    for (const bool value : values) text += value ? '1' : '0';
    return text;
  };
  std::vector<std::pair<std::string_view, std::string>> all = {{"is_screened", digits(is_screened)},
                                                               {"is_guarded", digits(is_guarded)},
                                                               {"in_siphon", digits(in_siphon)},
                                                               {"sums_sigmoids", digits(sums_sigmoids)}};
  if (!events) return all;
  all.insert(all.end(), {{"may_slide", digits(events->may_slide)},
                         {"is_ranked", digits(events->is_ranked)},
                         {"is_strict", digits(events->is_strict)},
                         {"is_bounded", digits(events->is_bounded)},
                         {"is_linear", digits(events->is_linear)},
                         {"is_graze", digits(events->is_graze)},
                         {"is_sampled", digits(events->is_sampled)},
                         {"is_observed", digits(events->is_observed)},
                         {"is_compartment", digits(events->is_compartment)},
                         {"is_accumulator", digits(events->is_accumulator)},
                         {"is_logged", digits(events->is_logged)},
                         {"fires_at_start", digits(events->fires_at_start)},
                         {"persists", digits(events->persists)},
                         {"sets_states", digits(events->sets_states)},
                         {"stops", digits(events->stops)}});
  if (directions > 0) {
    all.insert(all.end(), {{"is_jump", digits(events->is_jump)},
                           {"is_moving", digits(events->is_moving)},
                           {"is_irregular", digits(events->is_irregular)}});
  }
  return all;
}

TemporaryRange::TemporaryRange(const std::vector<Instruction>& block) {
  for (const Instruction& instruction : block) {
    if (instruction.result.store != Store::temporary) continue;
    first = end == 0 ? instruction.result.index : std::min(first, instruction.result.index);
    end = std::max(end, instruction.result.index + 1);
  }
}

void Routine::append(const Section& section) {
  if (section.blocks.empty()) return;
  sections.push_back(section);
  for (const std::vector<Instruction>& block : section.blocks) cost += static_cast<int>(block.size());
}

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
  return extent(Store::spill) + extent(Store::assigned);
}

const Routine* Program::find(Role role) const {
  const auto found = std::ranges::find(routines, role, &Routine::role);
  return found != routines.end() ? &*found : nullptr;
}

std::string Program::name_of(const Routine& routine) const {
  return std::string(signature(routine.role).name) +
         (routine.event >= 0 ? std::to_string(routine.event) : "");
}

std::vector<std::pair<std::string_view, int>> Program::numbers() const {
  std::vector<std::pair<std::string_view, int>> all = {{"dimension", dimension},
                                                       {"varying", size(Store::parameter)},
                                                       {"uses_time", uses_time},
                                                       {"has_siphons", has_siphons()},
                                                       {"has_sigmoids", has_sigmoids()}};
  if (guarded) all.emplace_back("guarded", 1);
  if (find(Role::factor) != nullptr) all.emplace_back("factor_entries", size(Store::factors));
  if (!events) return all;
  if (reverse) {
    if (find(Role::factor) == nullptr) all.emplace_back("factor_entries", 0);
    all.insert(all.end(), {{"kept", size(Store::kept)},
                           {"accumulators", size(Store::gradient)},
                           {"couplings", size(Store::couplings)},
                           {"weights", size(Store::cotangents)},
                           {"gradient_size", size(Store::summaries)},
                           {"event_count", std::ssize(events->stops)},
                           {"output_count", reverse->outputs},
                           {"summary_count", reverse->summaries},
                           {"causes", reverse->causes}});
  }
  all.insert(all.end(), {{"given", given},
                         {"integrals", events->integrals},
                         {"switches", size(Store::modes)},
                         {"located", size(Store::positions)},
                         {"crossings", size(Store::crossings)},
                         {"peaks", events->peaks},
                         {"functions", size(Store::root_values)},
                         {"root_inputs", std::ssize(events->root_inputs)},
                         {"latches", size(Store::latched)},
                         {"events", size(Store::passed)},
                         {"marks", size(Store::marks)},
                         {"outputs", size(Store::outputs)},
                         {"summaries", size(Store::summaries)},
                         {"jumps", events->jumps},
                         {"plans_by_states", events->plans_by_states},
                         {"conditional", events->conditional},
                         {"resumes", events->resumes},
                         {"bounded", events->bounded},
                         {"dosed", events->dosed},
                         {"run_ins", events->run_ins},
                         {"settles", events->settles},
                         {"reads_time", events->reads_time},
                         {"has_relative_states", events->has_relative_states},
                         {"may_stop", events->may_stop()},
                         {"logs", events->logs()}});
  if (directions > 0) {
    all.insert(all.end(), {{"directions", directions},
                           {"primal_dimension", primal_dimension()},
                           {"changes", size(Store::changes)},
                           {"tangent_marks", events->tangent_marks},
                           {"times_move", events->times_move},
                           {"may_be_undefined", events->may_be_undefined}});
  }
  return all;
}

Signature Program::signature(Role role) const {
  using enum Store;
  constexpr bool out = true;
  const auto timed = [&](Signature signature) {
    if (uses_time) signature.arguments.push_back({time});
    return signature;
  };
  std::vector<Argument> step = {{state}, {near_point}, {far_point}, {next_state}, {time}, {time_change}};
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
    case Role::screen:
      return {"screen", step};
    case Role::step_share:
      step.insert(step.end(), {{weights}, {lanes}});
      return {"step_share", step};
    case Role::siphon_sizes:
      return {"siphon_sizes", {{state}, {time}, {solution, out}}};
    case Role::term_sizes:
      return {"term_sizes", {{state}, {time}, {solution, out}}};
    case Role::plan:
      return {"plan", {{state}, {time}, {modes, out}, {passed, out}, {next_jump, out}}};
    case Role::conditions:
      return {"conditions", {{state}, {crossings}, {conditions, out}}};
    case Role::root_functions:
      return {
          "root_functions",
          {{state}, {slope}, {time}, {time_change}, {root_values, out}, {root_rates, out}, {positions, out}}};
    case Role::may_hide_roots:
      return {"may_hide_roots", step};
    case Role::place:
      return {"place", {{state}, {time}, {positions}, {levels, out}, {tolerances, out}}};
    case Role::latch:
      return {"latch", {{lanes}, {state}, {time}, {latched, out}}, true};
    case Role::fire:
      return {"fire", {{lanes}, {state, out}, {time}, {latched}}, true};
    case Role::report:
      return {"report", {{state}, {time}, {outputs, out}}};
    case Role::slope_rounding:
      return {"slope_rounding", {{state}, {time}, {solution, out}}};
    case Role::cause_tangents:
      return {"cause_tangents", {{state}, {slope}, {time}, {shift}, {changes, out}}, true};
    case Role::peak_tangents:
      return {"peak_tangents", {{state}, {time}, {changes, out}}, true};
    case Role::irregularity:
      return {"irregularity", {{state}, {time}, {changes, out}}, true};
    case Role::linearise:
      return {"linearise", {{state}, {time}, {slope, out}, {kept, out}}};
    case Role::pull_back:
      return {"pull_back", {{kept}, {slope}, {adjoint, out}, {gradient, out}}};
    case Role::substitute_transposed:
      return {"substitute_transposed", {{factors}, {solution, out}}};
    case Role::couple:
      return {"couple", {{solution}, {slope}, {couplings, out}}};
    case Role::pull_back_factor:
      return {"pull_back_factor",
              {{state}, {time}, {couplings}, {time_derivative}, {adjoint, out}, {gradient, out}}};
    case Role::pull_back_outputs:
      return {"pull_back_outputs",
              {{lanes}, {state}, {time}, {cotangents}, {adjoint, out}, {time_adjoint, out}, {gradient, out}}};
    case Role::pull_back_map:
      return {"pull_back_map",
              {{lanes},
               {state},
               {slope},
               {time},
               {shift},
               {marks},
               {cotangents},
               {adjoint, out},
               {time_adjoint, out},
               {latched, out},
               {mark_adjoints, out},
               {gradient, out}},
              true};
    case Role::finish:
      return {"finish", {{gradient}, {summaries, out}}};
    case Role::summarise:
      return {"summarise", {{state}, {time}, {marks}, {summaries, out}}};
  }
  return {};
}

}  // namespace neurvec::detail
