// Schemes and precisions, as values chosen at run time.
#pragma once

#include <array>
#include <string_view>

#include <neurvec/kernels/schemes/rodas5p.hpp>
#include <neurvec/kernels/tableaux.hpp>

namespace neurvec::detail {

enum class Precision : unsigned char { float32, float64 };

template <class Real>
inline constexpr Precision precision_of = sizeof(Real) == 4 ? Precision::float32 : Precision::float64;

inline constexpr std::array<std::string_view, 2> precision_names = {"float32", "float64"};

constexpr std::string_view name_of(Precision precision) {
  return precision_names[static_cast<int>(precision)];
}

constexpr int bytes_of(Precision precision) {
  return precision == Precision::float32 ? 4 : 8;
}

/// Calls `work` with a float or a double.
template <class Work>
auto with_precision(Precision precision, const Work& work) {
  return precision == Precision::float32 ? work(0.0F) : work(0.0);
}

/// The tableaux, then the schemes that are none. `automatic` stands for an explicit scheme and the stiff one.
#define NEURVEC_ENUMERATOR(unused, Type, name) name,
enum class Scheme : unsigned char { NEURVEC_TABLEAUX(NEURVEC_ENUMERATOR, ) etdrk4, rodas5p, automatic };
#undef NEURVEC_ENUMERATOR

/// The one that `automatic` hands stiff trajectories to.
using StiffScheme = Rodas5P;
inline constexpr Scheme stiff_scheme = Scheme::rodas5p;

struct SchemeFacts {
  std::string_view name;
  /// Its struct in kernels/schemes, if it has one.
  std::string_view type;
  int stages;
  int order;
  /// The kinds of step that it can take.
  bool fixed = true;
  bool adaptive = false;
  bool stiff = false;
  /// As in Adaptive, for such a scheme.
  bool frozen = false;
  int step_work = 0;
  HandoverRule handover = {};

  /// A spectral scheme has no fused kernel, and serves only a system whose descriptor has a spectrum.
  constexpr bool spectral() const { return fixed && type.empty(); }
};

/// What a scheme's struct says of it.
template <class Type>
constexpr SchemeFacts facts_from(std::string_view name, std::string_view type) {
  constexpr bool stiff = requires { Type::rosenbrock(); };
  SchemeFacts facts{.name = name,
                    .type = type,
                    .stages = Type::stages,
                    .order = Type::order,
                    .fixed = !stiff && !AdaptiveOnly<Type>,
                    .stiff = stiff};
  if constexpr (stiff || Embedded<Type>) {
    facts.adaptive = true;
    facts.frozen = Adaptive<Type>::frozen;
    facts.step_work = Adaptive<Type>::step_work;
    facts.handover = Adaptive<Type>::handover;
  }
  return facts;
}

#define NEURVEC_FACTS(Type, label) facts_from<Type>(label, #Type),
inline constexpr std::array scheme_facts = {NEURVEC_FOR_EACH_TABLEAU(NEURVEC_FACTS) SchemeFacts{
                                                .name = "etdrk4", .type = "", .stages = 4, .order = 4},
                                            facts_from<StiffScheme>("rodas5p", "Rodas5P"),
                                            SchemeFacts{.name = "auto",
                                                        .type = "",
                                                        .stages = 0,
                                                        .order = StiffScheme::order,
                                                        .fixed = false,
                                                        .adaptive = true}};
#undef NEURVEC_FACTS

constexpr const SchemeFacts& facts_of(Scheme scheme) {
  return scheme_facts[static_cast<int>(scheme)];
}

constexpr std::string_view name_of(Scheme scheme) {
  return facts_of(scheme).name;
}

}  // namespace neurvec::detail
