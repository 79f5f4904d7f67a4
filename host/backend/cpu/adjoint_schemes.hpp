// Each scheme behind the interface of any_adjoint.hpp. Only the sources that instantiate them include this.
#pragma once

#include <neurvec/host/backend/cpu/any_adjoint.hpp>
#include <neurvec/host/backend/cpu/schemes.hpp>

namespace neurvec::detail {

template <class Scheme, class V>
class SchemeAdjointOf final : public SchemeAdjoint<V> {
 public:
  using System = EmittedSystem<V>;
  using Values = States<V>;

  typename SchemeAdjoint<V>::View view() override {
    return {.terms = step_.stepper.terms.values,
            .term_count = step_.term_count,
            .term_bars = step_.term_bars.values,
            .stiff = step_.stiff};
  }

  void begin() override { step_.begin(); }
  void clear_dense() override { step_.clear_dense(); }
  void retake(const System& system, const Values& u, const V& t, const V& h) override {
    step_.retake(system, u, t, h);
    forget(step_.stepper.point);
  }
  void prepare(const System& system, const Values& u, const V& t, const V& h) override {
    step_.prepare(system, u, t, h);
  }
  void pull_dense(const System& system, const V& h, Adjoint<System, V>& adjoint) override {
    step_.pull_dense(system, h, adjoint);
  }
  void pull(const System& system, const Values& u, const V& t, const V& h,
            Adjoint<System, V>& adjoint) override {
    step_.pull(system, u, t, h, adjoint);
    step_.each_spent([](const auto& array) { forget(array); });
  }

 private:
  AdjointStep<Scheme, System, V> step_;
};

template <class V>
std::unique_ptr<SchemeAdjoint<V>> SchemeAdjoint<V>::make() {
  if (FrameBuilder::environment().scheme == stiff_scheme)
    return std::make_unique<SchemeAdjointOf<StiffScheme, V>>();
  return make_for_tableau<SchemeAdjoint, SchemeAdjointOf, V>();
}

}  // namespace neurvec::detail
