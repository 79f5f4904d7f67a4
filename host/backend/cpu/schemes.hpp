// Each scheme behind the interfaces of any_scheme.hpp. Only the sources that instantiate them include this.
#pragma once

#include <neurvec/host/backend/cpu/any_scheme.hpp>

namespace neurvec::detail {

template <class Scheme, class V>
class SchemeStepperOf final : public SchemeStepper<V> {
 public:
  using System = EmittedSystem<V>;
  using Values = States<V>;

  typename SchemeStepper<V>::View view() override {
    return {.point = stepper_.point,
            .next = stepper_.next,
            .point_slope = stepper_.point_slope(),
            .next_slope = stepper_.next_slope(),
            .first_stage = stepper_.first_stage(),
            .terms = stepper_.terms.values,
            .term_count = stepper_.term_count,
            .error_order = stepper_.error_order,
            .stiff = stepper_.stiff,
            .gamma = stepper_.gamma};
  }

  V take(const System& system, const Values& u, const Values& slope, const V& t, const V& h) override {
    const V damping = stepper_.take(system, u, slope, t, h);
    if constexpr (Rosenbrock<Scheme>) {
      forget(stepper_.factors.w);
      forget(stepper_.factors.time_derivative);
    }
    return damping;
  }

  V error(const Values& weights, const V& h, const Relative<V>& rtol) const override {
    if constexpr (Rosenbrock<Scheme> || Embedded<Scheme>) {
      return stepper_.error(weights, h, rtol);
    } else {
      return V(0);
    }
  }

  void prepare(const System& system, const Values& u, const V& t, const V& h) override {
    stepper_.prepare(system, u, t, h);
  }
  void prepare_unobserved(const System& system, const Values& u, const V& h) override {
    stepper_.prepare_unobserved(system, u, h);
  }

 private:
  Stepper<Scheme, System, V> stepper_;
};

template <class Scheme, class V>
class FixedSchemeOf final : public FixedScheme<V> {
 public:
  void step(const EmittedSystem<V>& system, States<V>& u, const ScalarOf<V>& h, const V& t) override {
    runge_kutta<Scheme>(system, u, arrays_, h, t, NoCorrector{}, IndicesBelow<Scheme::stages>{});
    forget(arrays_.point);
    forget(arrays_.update);
  }
  std::span<const States<V>> stages() const override { return arrays_.stages.values; }

 private:
  StepArrays<Scheme, States<V>> arrays_;
};

/// Null unless the Environment's scheme is a tableau.
template <class Interface, template <class, class> class Of, class V>
std::unique_ptr<Interface> make_for_tableau() {
#define NEURVEC_MAKE(unused, Type, name) \
  if (FrameBuilder::environment().scheme == Scheme::name) return std::make_unique<Of<Type, V>>();
  NEURVEC_TABLEAUX(NEURVEC_MAKE, )
#undef NEURVEC_MAKE
  return nullptr;
}

template <class V>
std::unique_ptr<SchemeStepper<V>> SchemeStepper<V>::make() {
  if (FrameBuilder::environment().scheme == stiff_scheme)
    return std::make_unique<SchemeStepperOf<StiffScheme, V>>();
  return make_for_tableau<SchemeStepper, SchemeStepperOf, V>();
}

template <class V>
std::unique_ptr<FixedScheme<V>> FixedScheme<V>::make() {
  return make_for_tableau<FixedScheme, FixedSchemeOf, V>();
}

}  // namespace neurvec::detail
