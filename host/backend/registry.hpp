// The kernels of the built-in systems that a module compiles ahead. host/problem/builtin has the list.
#pragma once

#include <map>
#include <string>
#include <tuple>

#include <neurvec/host/backend/device.hpp>

namespace neurvec::detail {

/// `Entries::entry<System, Kind, Scheme, Real>` is the back end's function for one kernel.
template <class Entries>
class Registry {
 public:
  using Entry = typename Entries::Entry;

  template <class System, class Real>
  static bool add(const char* name) {
    int scheme = 0;
#define NEURVEC_ADD(Type, label)                             \
  put<System, JobKind::plain, Type, Real>(name, scheme);     \
  put<System, JobKind::corrected, Type, Real>(name, scheme); \
  put<System, JobKind::features, Type, Real>(name, scheme++);
    NEURVEC_FOR_EACH_TABLEAU(NEURVEC_ADD)
#undef NEURVEC_ADD
    if constexpr (precision_of<Real> == Precision::float64)
      put<System, JobKind::energy, Euler, Real>(name, 0);
    return true;
  }

  /// The caller includes kernels/adaptive/lanes.hpp.
  template <class System, class Real>
  static bool add_adaptive(const char* name) {
    int scheme = 0;
#define NEURVEC_ADD(Type, label)                                                          \
  if constexpr (Embedded<Type>) put<System, JobKind::adaptive, Type, Real>(name, scheme); \
  ++scheme;
    NEURVEC_FOR_EACH_TABLEAU(NEURVEC_ADD)
#undef NEURVEC_ADD
    put<System, JobKind::adaptive, StiffScheme, Real>(name, static_cast<int>(stiff_scheme));
    if constexpr (precision_of<Real> == Precision::float64)
      put<System, JobKind::frozen, Dop853, Real>(name, static_cast<int>(Scheme::dop853));
    return true;
  }

  /// Null if the kernel must be compiled at run time.
  static Entry find(const SystemCode& code, const KernelKey& key) {
    const auto found = table().find({code.builtin, key.kind, key.scheme, key.precision});
    return found != table().end() ? found->second : nullptr;
  }

 private:
  template <class System, JobKind Kind, class Tableau, class Real>
  static void put([[maybe_unused]] const char* name, [[maybe_unused]] int scheme) {
    if constexpr (Entries::compiles_ahead(Kind, System::dimension * Tableau::stages)) {
      table()[{name, Kind, static_cast<Scheme>(scheme), precision_of<Real>}] =
          Entries::template entry<System, Kind, Tableau, Real>;
    }
  }

  static auto& table() {
    static std::map<std::tuple<std::string, JobKind, Scheme, Precision>, Entry> entries;
    return entries;
  }
};

}  // namespace neurvec::detail
