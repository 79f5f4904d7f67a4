#include <algorithm>

#include <neurvec/host/compile/storage.hpp>
#include <neurvec/kernels/events/integrator.hpp>

namespace neurvec::detail {
namespace {

/// The sizes on which a hybrid integrator's layout depends.
using EventSizes = Vec<int, 9>;

EventSizes event_sizes(const Program& program) {
  return {program.dimension,
          program.size(Store::parameter) - program.given,
          program.size(Store::modes),
          program.size(Store::crossings),
          program.size(Store::root_values) - program.size(Store::crossings),
          program.size(Store::latched),
          program.size(Store::passed),
          program.size(Store::outputs),
          program.size(Store::summaries)};
}

/// A hybrid system whose EventSizes are all 2, but for that at `Grown`, which is 4. Even sizes keep the
/// padding the same.
template <int Grown>
struct SizedSystem {
  static constexpr int size(int position) { return position == Grown ? 4 : 2; }
  static constexpr int dimension = size(0), varying = size(1), switches = size(2), crossings = size(3),
                       peaks = size(4), latches = size(5), events = size(6), outputs = size(7),
                       summaries = size(8);
  static constexpr int given = 0, integrals = 0;

  SizedSystem bind(const Vec<double, varying>& parameters) const;
};

template <int Grown>
using SizedIntegrator = Integrator<Euler, SizedSystem<Grown>, double>;

template <int Grown>
struct RecordBytes {
  static constexpr int value = sizeof(typename SizedIntegrator<Grown>::Record);
};

/// Beside its driver, which the scheme accounts for.
template <int Grown>
struct IntegratorBytes {
  static constexpr int value = sizeof(SizedIntegrator<Grown>) - sizeof(SizedIntegrator<Grown>::driver);
};

/// A layout is linear in the sizes, so one sample for each of them gives it for any.
template <template <int> class Bytes, int... Position>
int extrapolated_words(const EventSizes& sizes, Indices<Position...> /*positions*/) {
  constexpr int base = Bytes<-1>::value;
  return (base + ... + ((Bytes<Position>::value - base) / 2 * (sizes[Position] - 2))) / int{sizeof(double)};
}

}  // namespace

int record_words(int dimension) {
  return static_cast<int>(AdaptiveEnsemble<double>{.count = 1}.workspace_size(dimension));
}

int record_words(const Program& program) {
  return program.events ? extrapolated_words<RecordBytes>(event_sizes(program), IndicesBelow<9>{})
                        : record_words(program.dimension);
}

int array_words(const Program& program) {
  // No routine calls another, so their own arrays share their room.
  int words = 0;
  for (const Routine& routine : program.routines) words = std::max(words, routine.local_words());
  // The parameters are a corrector's inputs too. A binding holds them, the bound system, and for a moment the
  // next one.
  words +=
      program.size(Store::factors) + 4 * program.size(Store::parameter) + 2 * program.size(Store::derived);
  if (!program.events) return words;
  // These are the arguments that the kernels hold outside the integrator.
  for (const Store store : {Store::crossings, Store::conditions, Store::passed, Store::outputs})
    words += program.size(store);
  // What the integrator takes at sizes of 0 is scalars, and a spare element in each of EventState's arrays.
  constexpr int spare_elements = 2;
  return words + extrapolated_words<IntegratorBytes>(event_sizes(program), IndicesBelow<9>{}) -
         extrapolated_words<IntegratorBytes>({}, IndicesBelow<9>{}) + spare_elements;
}

}  // namespace neurvec::detail
