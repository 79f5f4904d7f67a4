// A system as typed routines of scheduled instructions. It stands between the expression graph and an
// emitter, which only prints it. It holds no text of the user's, and no parameter's value.
#pragma once

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <neurvec/host/compile/sparse_lu.hpp>
#include <neurvec/host/expr/graph.hpp>

namespace neurvec::detail {

/// Where values lie. The kernels give the arguments their meaning: see system.hpp, adaptive/linear.hpp and
/// events/event_state.hpp there.
enum class Store : unsigned char {
  none,
  // The same in every lane: a number, and what the host works out from the parameters that do not vary.
  literal,
  coefficient,
  // Held for each trajectory: its varying parameters and modes, and what follows from those alone.
  parameter,
  derived,
  // A routine's own. A temporary is written once, and lives in one block; a spill passes between blocks.
  temporary,
  spill,
  assigned,
  result,
  // Arguments that are one value.
  time,
  time_change,
  shift,
  next_jump,
  lanes,
  // Arguments that are arrays.
  state,
  slope,
  near_point,
  far_point,
  next_state,
  weights,
  time_derivative,
  factors,
  solution,
  modes,
  passed,
  crossings,
  conditions,
  root_values,
  root_rates,
  positions,
  levels,
  tolerances,
  latched,
  marks,
  outputs,
  summaries,
  changes,
  kept,
  adjoint,
  time_adjoint,
  mark_adjoints,
  cotangents,
  couplings,
  gradient,
  // What a corrector reads: the states, the varying parameters, and the time if the equations use it.
  inputs
};
inline constexpr int store_count = static_cast<int>(Store::inputs) + 1;

/// As it stands in a listing and in C++.
std::string_view name_of(Store store);

struct Slot {
  Store store = Store::none;
  int index = 0;
  /// Within a loop: the column that gives each iteration its index, or -1 if they all have `index`.
  int column = -1;

  bool given() const { return store != Store::none; }
  auto operator<=>(const Slot&) const = default;
};

struct Instruction {
  Operator op;
  Slot result;
  std::array<Slot, 3> operands = {};
  /// Whether its result has a value for each lane, and not one for all.
  bool per_lane = true;
  /// Into the table data, for an operation that reads a table.
  int offset = 0;
};

/// The indices of the temporaries that a block writes lie from `first` up to `end`.
struct TemporaryRange {
  explicit TemporaryRange(const std::vector<Instruction>& block);

  int size() const { return end - first; }

  int first = 0;
  int end = 0;
};

/// Straight code, run once or in a loop. A long one is cut into blocks, which an emitter may compile apart.
struct Section {
  std::vector<std::vector<Instruction>> blocks = {};
  int spill_words = 0;
  /// For a loop, [column][iteration]. It has at least one column.
  std::vector<std::vector<int>> columns = {};

  std::size_t iterations() const { return columns.empty() ? 1 : columns[0].size(); }
};

enum class Role : unsigned char {
  derive,
  derivative,
  invariant,
  factor,
  substitute,
  screen,
  step_share,
  siphon_sizes,
  term_sizes,
  plan,
  conditions,
  root_functions,
  may_hide_roots,
  place,
  latch,
  fire,
  report,
  slope_rounding,
  cause_tangents,
  peak_tangents,
  irregularity,
  linearise,
  pull_back,
  substitute_transposed,
  couple,
  pull_back_factor,
  pull_back_outputs,
  pull_back_map,
  finish,
  summarise
};
inline constexpr int role_count = static_cast<int>(Role::summarise) + 1;

struct Argument {
  Store store;
  bool written = false;
};

/// The name and the arguments, in order, by which the kernels call a routine.
struct Signature {
  std::string_view name;
  std::vector<Argument> arguments;
  /// Whether it has a routine for each event, or cause, peak or map, of which the caller picks one.
  bool by_event = false;
};

struct Routine {
  Role role;
  /// Its event, if its signature is `by_event`.
  int event = -1;
  std::vector<Section> sections = {};
  /// Roughly its machine instructions, with its loops written out.
  int cost = 0;

  /// Each instruction costs 1. An empty section is left out.
  void append(const Section& section);
  /// The elements of `store` that it touches, counted from 0.
  int extent(Store store) const;
  /// The elements of its own arrays that are in use at once.
  int local_words() const;
};

/// What the kernels know of a hybrid system beside its routines: see kernels/events/event_state.hpp.
struct EventFacts {
  int integrals = 0;
  int peaks = 0;
  bool jumps = false;
  bool plans_by_states = false;
  bool conditional = false;
  bool resumes = false;
  bool bounded = false;
  bool dosed = false;
  bool run_ins = false;
  bool settles = false;
  bool reads_time = false;
  bool has_relative_states = false;
  std::vector<int> root_inputs = {};
  /// By located switch.
  std::vector<bool> may_slide = {};
  std::vector<bool> is_ranked = {};
  /// By zero crossing, by root function, by peak, and by state.
  std::vector<bool> is_strict = {};
  std::vector<bool> is_bounded = {};
  std::vector<bool> is_linear = {};
  std::vector<bool> is_graze = {};
  std::vector<bool> is_sampled = {};
  std::vector<bool> is_observed = {};
  std::vector<bool> is_compartment = {};
  std::vector<bool> is_accumulator = {};
  /// By event.
  std::vector<bool> fires_at_start = {};
  std::vector<bool> persists = {};
  std::vector<bool> sets_states = {};
  std::vector<bool> stops = {};
  std::vector<bool> is_logged = {};
  /// As in kernels/events/tangents.hpp. The lists are by cause, twice, and by event.
  int tangent_marks = 0;
  bool times_move = false;
  bool may_be_undefined = false;
  std::vector<bool> is_jump = {};
  std::vector<bool> is_moving = {};
  std::vector<bool> is_irregular = {};

  bool may_stop() const { return std::ranges::count(stops, true) > 0; }
  bool logs() const { return std::ranges::count(is_logged, true) > 0; }
};

/// What kernels/reverse knows of a system beside those.
struct ReverseFacts {
  int outputs = 0;
  int summaries = 0;
  int causes = 0;
};

struct Program {
  /// Of the states, with any integrals, and with the tangents of those along each of the directions.
  int dimension = 0;
  int directions = 0;
  /// The first of Store::parameter, which are inputs. The rest are modes.
  int given = 0;
  bool uses_time = false;
  /// As in kernels/adaptive/guard.hpp and tolerance.hpp. The lists are by state.
  bool guarded = false;
  std::vector<bool> is_screened = {};
  std::vector<bool> is_guarded = {};
  std::vector<bool> in_siphon = {};
  std::vector<bool> sums_sigmoids = {};
  std::vector<Routine> routines = {};
  /// The elements of each array that outlives a routine.
  std::map<Store, int> sizes = {};
  std::vector<double> literals = {};
  /// The node of each coefficient. The graph also holds the table data.
  std::vector<int> coefficients = {};
  Graph graph = {};
  std::optional<EventFacts> events = {};
  /// Given if it is that of a reverse pass, which has routines of its own.
  std::optional<ReverseFacts> reverse = {};
  /// Given if the factors are too many for straight code. `factor` then writes only J, which loops over this
  /// pattern factor and substitute; `substitute` only couples the tangents to the states.
  std::optional<Elimination> sparse_factors = {};
  /// Where the factors have the pivots' reciprocals.
  std::vector<int> pivots = {};

  int primal_dimension() const { return dimension / (1 + directions); }
  int size(Store store) const { return sizes.contains(store) ? sizes.at(store) : 0; }
  /// Null if it has none.
  const Routine* find(Role role) const;
  Signature signature(Role role) const;
  std::string name_of(const Routine& routine) const;
  /// Its sizes and facts, under the names by which the kernels ask for them.
  std::vector<std::pair<std::string_view, int>> numbers() const;
  /// Its lists of flags likewise, with a digit for each element.
  std::vector<std::pair<std::string_view, std::string>> flags() const;
  bool has_sigmoids() const { return std::ranges::count(sums_sigmoids, true) > 0; }
  bool has_siphons() const { return std::ranges::count(in_siphon, true) > 0; }
};

}  // namespace neurvec::detail
