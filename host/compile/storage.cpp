#include <algorithm>

#include <neurvec/host/compile/storage.hpp>
#include <neurvec/kernels/events/integrator.hpp>
#include <neurvec/kernels/reverse/launch.hpp>

namespace neurvec::detail {
namespace {

/// The sizes on which a hybrid integrator's layout depends.
using EventSizes = Vec<int, 11>;

EventSizes event_sizes(const Program& program) {
  return {program.dimension,
          program.size(Store::parameter) - program.given,
          program.size(Store::modes),
          program.size(Store::crossings),
          program.size(Store::root_values),
          program.size(Store::latched),
          program.size(Store::passed),
          program.size(Store::outputs),
          program.size(Store::summaries),
          program.size(Store::marks),
          program.size(Store::positions)};
}

/// A hybrid system whose EventSizes are all 2, but for that at `Grown`, which is 4. Even sizes keep the
/// padding the same.
template <int Grown>
struct SizedSystem {
  static constexpr int size(int position) { return position == Grown ? 4 : 2; }
  static constexpr int dimension = size(0), varying = size(1), switches = size(2), crossings = size(3),
                       functions = size(4), latches = size(5), events = size(6), outputs = size(7),
                       summaries = size(8), marks = size(9), located = size(10);

  SizedSystem bind(const Vec<double, varying>& parameters) const;
};

template <int Grown>
using SizedIntegrator = Integrator<Euler, SizedSystem<Grown>, double>;

/// Beside its driver, which the scheme accounts for.
template <int Grown>
constexpr int integrator_bytes = sizeof(SizedIntegrator<Grown>) - sizeof(SizedIntegrator<Grown>::driver);

/// The elements of its arrays. A layout is linear in the sizes, so one sample for each of them gives it for
/// any.
template <int... Position>
int integrator_array_words(const EventSizes& sizes, Indices<Position...> /*positions*/) {
  return (... + ((integrator_bytes<Position> - integrator_bytes<-1>) / 2 * sizes[Position])) /
         int{sizeof(double)};
}

/// The varying parameters, and the system that is bound to them.
int binding_words(const Program& program) {
  return 2 * program.size(Store::parameter) + program.size(Store::derived);
}

}  // namespace

int record_words(const Program& program) {
  if (program.reverse)
    return reverse_words(program.dimension, program.size(Store::gradient), program.size(Store::parameter),
                         program.size(Store::marks));
  if (!program.events) return integrator_words(program.dimension);
  return hybrid_record_words(program.size(Store::outputs), program.dimension, program.size(Store::passed),
                             program.size(Store::marks),
                             program.size(Store::parameter) - (program.events->dosed ? 0 : program.given));
}

TapeWords tape_words(const Program& program) {
  const int changing =
      program.size(Store::parameter) - (program.events && program.events->dosed ? 0 : program.given);
  return {.step = StepTape<double>::step_words(program.dimension),
          .jump = program.events && program.events->jumps
                      ? StepTape<double>::jump_words(program.dimension, changing)
                      : 0,
          .ending = StepTape<double>::ending_words(program.dimension, changing, program.size(Store::marks)),
          .record = record_words(program)};
}

int carried_words(const Program& program) {
  if (!program.events) return 0;
  // The binding, the events that are pending, and two readings of the root functions.
  return binding_words(program) + std::max(1, program.size(Store::passed)) +
         2 * (2 * std::max(1, program.size(Store::root_values)) +
              std::max(1, program.size(Store::positions)));
}

int spill_words(const Program& program) {
  int words = 0;
  for (const Routine& routine : program.routines) words = std::max(words, routine.extent(Store::spill));
  return words;
}

int resident_words(const Program& program) {
  const int words = program.size(Store::factors) + spill_words(program);
  if (!program.events) return words + binding_words(program);
  // A frame's outputs lie outside the integrator.
  const int for_tangents =
      program.directions > 0 ? program.size(Store::changes) + program.size(Store::modes) + 24 : 0;
  return words + binding_words(program) + program.size(Store::outputs) + for_tangents +
         integrator_array_words(event_sizes(program), IndicesBelow<EventSizes::size()>{});
}

int array_words(const Program& program) {
  // A scheme keeps the values of up to 16 evaluations.
  const int for_reverse = program.reverse
                              ? record_words(program) + 16 * program.size(Store::kept) +
                                    program.size(Store::couplings) + program.size(Store::cotangents) +
                                    program.size(Store::summaries)
                              : 0;
  // No routine calls another, so their own arrays share their room.
  int own = 0;
  for (const Routine& routine : program.routines) own = std::max(own, routine.local_words());
  // The parameters are a corrector's inputs too, and for a moment a binding has a second bound system. Sparse
  // factors have a row in hand.
  return resident_words(program) - spill_words(program) + own + for_reverse + binding_words(program) +
         (program.sparse_factors ? program.dimension : 0);
}

}  // namespace neurvec::detail
