// Schemes and precisions, as values chosen at run time.
#pragma once

#include <array>
#include <string_view>

#include <neurvec/kernels/tableaux.hpp>

namespace neurvec::detail {

enum class Precision : unsigned char { float32, float64 };

template <class Real>
inline constexpr Precision precision_of = sizeof(Real) == 4 ? Precision::float32 : Precision::float64;

inline constexpr std::array<std::string_view, 2> precision_names = {"float32", "float64"};

constexpr std::string_view name_of(Precision precision) {
  return precision_names[static_cast<int>(precision)];
}

/// Calls `work` with a float or a double.
template <class Work>
auto with_precision(Precision precision, const Work& work) {
  return precision == Precision::float32 ? work(0.0F) : work(0.0);
}

/// The tableaux in the order of NEURVEC_FOR_EACH_TABLEAU, then the one scheme that is not a tableau.
enum class Scheme : unsigned char { euler, improved_euler, rk3, rk4, tsit5, dop853, etdrk4 };

struct SchemeFacts {
  std::string_view name;
  std::string_view type;
  int stages;
  int order;
};

#define NEURVEC_FACTS(Type, name) {name, #Type, Type::stages, Type::order},
inline constexpr std::array<SchemeFacts, 7> scheme_facts = {
    {NEURVEC_FOR_EACH_TABLEAU(NEURVEC_FACTS){"etdrk4", "", 4, 4}}};
#undef NEURVEC_FACTS

constexpr const SchemeFacts& facts_of(Scheme scheme) {
  return scheme_facts[static_cast<int>(scheme)];
}

constexpr std::string_view name_of(Scheme scheme) {
  return facts_of(scheme).name;
}

}  // namespace neurvec::detail
