// A system of equations as the host knows it: names, parameter values, and what kernel it needs.
#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <neurvec/host/expr/parser.hpp>
#include <neurvec/host/problem/events.hpp>
#include <neurvec/host/problem/sensitivities.hpp>
#include <neurvec/kernels/sampling.hpp>

namespace neurvec::detail {

struct CodeCache;
struct Descriptor;
struct Records;

/// Stands for the user's own equations, which have nothing special.
const Descriptor& equations_descriptor();

struct Parameter {
  std::string name;
  Distribution value;
  /// Whether each trajectory has its own value. A constant may vary too, so as to suit a model of a sweep.
  bool varies = false;
  /// Whether only values above 0 make sense.
  bool positive = false;
  /// Whether the kernel's coefficient is 1 / value.
  bool reciprocal = false;
  /// Empty, or the expression that gives its value at the start, in place of `value`.
  std::string formula = {};
  /// Whether the library has added it, as a trajectory's row of the data or an infusion's rate. It then
  /// varies.
  bool hidden = false;
};

struct Equations {
  Graph graph;
  /// A node for each state.
  std::vector<int> derivatives;
  std::optional<int> invariant;
  bool use_time = false;
  std::vector<Event> events;
  /// Whether a solver must stop on its way: at events, or where the equations switch at a time.
  bool jump = false;
  /// Whether they switch where a state passes a value. A step corrector passes over that.
  bool state_switches = false;
  /// Whether they have any switch, or a kink that is no clamp. Fixed steps pass over kinks.
  bool bend = false;
  /// Whether adaptive steps are guarded against poles, pulses and dips. The built-in systems have none that
  /// an error estimate would miss.
  bool guarded = false;
  Scope scope;
  /// As the user wrote them.
  std::vector<std::pair<std::string, std::string>> definition_texts;
  std::vector<std::string> derivative_texts;
  std::string invariant_text;
  /// JSON.
  std::string events_text;
  std::map<std::string, std::string> row_table_texts;
  /// Those that the tables were read from.
  std::vector<std::filesystem::path> files;
  /// Null, unless keep_compiled_code was called.
  std::shared_ptr<CodeCache> code_cache;
};

/// A first run, to the steady state.
struct Equilibration {
  /// The time at which it holds the equations. Without one, the time goes on from 0.
  std::optional<double> time = 0;
  /// Whether the events that may fire at the start do so in it, and not in the run after it.
  bool fires_at_start = false;
  /// By name, the text of each value that a parameter has meanwhile; and by the parameter's node, that
  /// value's.
  std::map<std::string, std::string> texts = {};
  std::map<int, int> values = {};
};

/// Which firings of the events are logged.
struct Logging {
  std::optional<double> from = {};
  bool first_only = false;
};

struct System {
  /// Never null.
  const Descriptor* descriptor = &equations_descriptor();
  /// 0 if the system has no size.
  int size = 0;
  std::vector<std::string> states;
  /// In the order of the kernel's coefficients.
  std::vector<Parameter> parameters;
  /// Empty for a built-in system, but for the graph of its readout.
  Equations equations = {};
  /// The parameters that events set, or whose formulas read a state or the time. They are also the last
  /// states, which start at their values.
  std::vector<int> promoted = {};
  Readout readout = {};
  /// Sets of states whose digits count however small they get. Their default atol follows them, as a
  /// siphon's.
  std::vector<std::vector<int>> relative_states = {};
  /// Whether its switches and kinks are located, even if nothing else makes it hybrid.
  bool locates = false;
  /// Whether its equations are those of a step, and so have nothing to locate: see step_map.hpp.
  bool is_map = false;
  /// Whether the events of its first instant have fired already.
  bool resumes = false;
  /// Null unless it is dosed; and whether each subject then ends at its last row.
  std::shared_ptr<const Records> records = {};
  bool ends_with_records = false;
  /// Whether a run may go on to the steady state.
  bool settles = false;
  std::optional<Equilibration> equilibration = {};
  /// Whether it is the system of that first run.
  bool equilibrating = false;
  std::optional<Logging> logging = {};
  /// Null unless a run is asked for derivatives. Its kernels are then those of another system, which has
  /// `tangents`: see tangent_system.hpp.
  std::shared_ptr<const Sensitivities> sensitivities = {};
  std::optional<TangentPlan> tangents = {};

  bool builtin() const { return descriptor != &equations_descriptor(); }
  /// Whether a spectral scheme steps it, in place of a fused kernel.
  bool spectral() const;
  std::string name() const;
  int dimension() const { return static_cast<int>(states.size()); }
  /// The rows that a trajectory starts from, and that a corrector reads: states, varying parameters, time.
  int inputs() const {
    return dimension() + static_cast<int>(varying().size()) + (equations.use_time ? 1 : 0) +
           tangent_count() * dimension();
  }
  bool has_energy() const;
  /// Whether it runs in the kernels of kernels/events.
  bool hybrid() const {
    return equations.jump || locates || readout.given() || settles || equilibration || sensitivities ||
           tangents;
  }
  /// Whether its steps can be those of a frozen grid, which locates nothing and saves the states.
  bool suits_frozen_grid() const { return !equations.jump && !readout.given(); }
  /// The states that are no parameters.
  std::vector<std::string> own_states() const {
    return {states.begin(), states.end() - std::ssize(promoted)};
  }
  /// Whether nothing moves. A kernel needs a state, so its one state is then a parameter that no expression
  /// can name.
  bool stateless() const { return states.front() == placeholder; }
  static constexpr std::string_view placeholder = "(none)";
  bool differentiates_in_reverse() const { return sensitivities && sensitivities->reverse; }
  int tangent_count() const { return tangents ? static_cast<int>(tangents->seeds.size()) : 0; }

  /// The values of a saved frame: its own outputs, and then those again for each direction of any
  /// derivatives.
  int own_outputs() const {
    return readout.outputs.empty() ? dimension() : static_cast<int>(readout.outputs.size());
  }
  int outputs() const { return own_outputs() * (1 + output_directions()); }
  int output_directions() const;
  /// Likewise. The derivatives of a weighted sum take the place of the summaries' own.
  int summaries() const;
  std::vector<std::string> output_names() const;
  std::vector<std::string> summary_names() const;

  /// Positions in `parameters`, in alphabetical order of their names. The hidden ones follow, with the row
  /// last.
  std::vector<int> varying() const;
  std::vector<std::string> parameter_names() const;
  /// Without the hidden ones.
  std::vector<std::string> varying_names() const;
  std::vector<std::string> input_names() const;
  std::vector<double> coefficients() const;
  Formulas definitions() const;
  Formulas parameter_formulas() const;
  /// Makes a parameter vary by trajectory.
  void vary(int parameter);

  /// The position of the parameter that is the trajectory's number, which is added if there is none.
  int row_parameter();
  static constexpr std::string_view row_name = "(row)";
  /// The trajectories that its tables and records have rows for: 0 if it has none, and 1 if one serves all.
  /// Throws InputError if they disagree.
  Index data_rows() const;

  /// What it has that no corrector can serve, as a phrase; or empty.
  std::string beyond_correctors() const;
};

/// How `used` differs from `trained`, as phrases for a message. Varying parameters may differ in range.
std::vector<std::string> differences(const System& trained, const System& used);

}  // namespace neurvec::detail
