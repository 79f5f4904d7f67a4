#include <algorithm>
#include <map>
#include <mutex>
#include <tuple>

#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/compile/emit_cpp.hpp>
#include <neurvec/host/compile/listing.hpp>
#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/compile/storage.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/schemes/scheme.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/kernels/adaptive/integrator_state.hpp>

namespace neurvec::detail {

/// Code that serves a system at any values of its constant parameters.
class CompiledSystem {
 public:
  CompiledSystem(const System& system, Emitter emitter, bool stiff, bool reverse)
      : program_(std::make_shared<const Program>(system.builtin()
                                                     ? lower(as_equations(system), emitter, stiff, reverse)
                                                     : lower(system, emitter, stiff, reverse))),
        parameters_(system.parameters.size() + program_->size(Store::parameter)) {
    const Program& program = *program_;
    code_ = emitter == Emitter::cpp ? emit_cpp(program)
                                    : SystemCode{.program = program_, .source = listing_of(program)};
    code_.dimension = program.dimension;
    code_.tables = program.graph.table_data();
    code_.hybrid = program.events.has_value();
    code_.record_words = record_words(program);
    code_.array_words = array_words(program);
    code_.resident_words = resident_words(program);
    code_.carried_words = carried_words(program);
    code_.spill_words = spill_words(program);
    code_.factor_entries = program.size(Store::factors);
    if (reverse) code_.tape_words = tape_words(program);
    code_.evaluation_cost = program.find(reverse ? Role::pull_back : Role::derivative)->cost;
    if (const Routine* const factor = program.find(Role::factor)) {
      code_.factor_cost =
          factor->cost + static_cast<double>(program.sparse_factors ? program.sparse_factors->operations : 0);
      code_.substitution_cost = program.sparse_factors || program.directions == 0
                                    ? program.size(Store::factors)
                                    : program.find(Role::substitute)->cost;
    }
  }

  SystemCode with_values_of(const System& system) const {
    std::vector<double> parameters(parameters_);
    for (std::size_t i = 0; i < system.parameters.size(); ++i)
      parameters[i] = system.parameters[i].value.first;
    std::vector<double> values;
    program_->graph.evaluate(std::vector<double>(code_.dimension), parameters, 0, values);
    SystemCode code = code_;
    const std::vector<int>& nodes = program_->coefficients;
    code.coefficients.assign(std::max<std::size_t>(nodes.size(), 1), 0);
    for (std::size_t i = 0; i < nodes.size(); ++i) code.coefficients[i] = values[nodes[i]];
    return code;
  }

 private:
  std::shared_ptr<const Program> program_;
  /// A bound on the graph's parameters, which include the modes.
  std::size_t parameters_;
  SystemCode code_;
};

struct CodeCache {
  std::mutex mutex;
  /// By the emitter, and all that may differ between the systems of one configuration.
  std::map<std::tuple<Emitter, std::vector<bool>, std::vector<int>, std::vector<int>, std::vector<int>>,
           CompiledSystem>
      compiled;
};

namespace {

SystemCode compile_equations(const System& system, Emitter emitter, bool stiff, bool reverse) {
  CodeCache* const cache = system.equations.code_cache.get();
  if (cache == nullptr) return CompiledSystem(system, emitter, stiff, reverse).with_values_of(system);
  const std::scoped_lock lock(cache->mutex);
  const Records none;
  const Records& records = system.records ? *system.records : none;
  const std::vector<bool> flags = {stiff,
                                   reverse,
                                   system.readout.given(),
                                   system.hybrid(),
                                   system.resumes,
                                   system.settles,
                                   system.equilibrating,
                                   system.logging.has_value(),
                                   system.records != nullptr,
                                   records.run_ins};
  const auto place = cache->compiled
                         .try_emplace({emitter, flags, system.varying(), records.infused,
                                       system.tangents ? system.tangents->signature : std::vector<int>{}},
                                      system, emitter, stiff, reverse)
                         .first;
  return place->second.with_values_of(system);
}

SystemCode compile_builtin(const System& system) {
  const int states = system.dimension();
  SystemCode code = name_builtin(system);
  code.coefficients = system.coefficients();
  code.dimension = states;
  code.record_words = integrator_words(states);
  // Binding it copies its coefficients.
  if (!system.varying().empty())
    code.array_words += static_cast<int>(3 * system.parameters.size() + 4 * system.varying().size());
  code.array_words += system.descriptor->array_words_per_size * system.size;
  // The dearest has a sine, a cosine and a division for every two states.
  code.evaluation_cost = (system.descriptor->linear ? 2.0 : 20.0) * states;
  code.expanded_cost = code.evaluation_cost;
  code.resident_words =
      static_cast<int>(system.varying().empty() ? 0 : system.parameters.size() + 2 * system.varying().size());
  // The arrays within its equations stay in the thread's frame.
  code.suits_chip = code.array_words * Index{sizeof(double)} <= tuning::max_frame_bytes;
  return code;
}

}  // namespace

SystemCode compile(const System& system, Emitter emitter, bool stiff, bool reverse) {
  // A built-in system's template has no factors of its own.
  return system.builtin() && !system.hybrid() && ((emitter == Emitter::cpp && !stiff) || system.spectral())
             ? compile_builtin(system)
             : compile_equations(system, emitter, stiff, reverse);
}

void keep_compiled_code(System& system) {
  system.equations.code_cache = std::make_shared<CodeCache>();
}

}  // namespace neurvec::detail
