// One pack's part in a plain or corrected fixed step: `step` of kernels/step.hpp, with `correct` of
// nn/corrector.hpp, cut into phases.
#pragma once

#include <neurvec/host/backend/cpu/team.hpp>

namespace neurvec::detail {

/// A step is the first five, in this order; `substep` and `units` may repeat. Where those would be so short
/// that calling them costs much, `batch` does the work of several.
enum class FixedPhase : unsigned char { collect, substep, linear, units, correct, batch };

/// What the code of a step depends on, unlike its length and its corrector's weights.
struct StepForm {
  /// So many units make a phase. Their code is then short, and their sums seldom pass through memory.
  static constexpr int units = 16;

  /// The substeps of a batch, or 0 if there is none. With a corrector they make one step, and it follows.
  int batch = 0;
  bool corrected = false;
  bool reads_stages = false;
  bool gate = false;
  Activation activation = Activation::rational;
  bool bell = false;
  /// Whether any units go to the phase `units`; and how many are left to `correct`.
  bool wide = false;
  int last_units = 0;

  auto operator<=>(const StepForm&) const = default;
};

/// Stands for a pointer to a corrector's weights in a traced phase, which finds them at `weights_base`.
template <class Real>
struct TracedWeights {
  Index first = 0;

  TracedWeights operator+(Index count) const { return {first + count}; }
  TracedWeights& operator+=(Index count) { return *this = *this + count; }
  bool operator==(const TracedWeights&) const = default;
  Traced<Real> operator[](Index i) const {
    const auto offset = static_cast<int>((first + i) * sizeof(Real));
    return Traced<Real>::of(
        machine::Recording::tape().load({.base = weights_base, .offset = offset, .uniform = true}));
  }
};

template <class V>
struct FixedDriver {
  using Scalar = ScalarOf<V>;
  using Weights = std::conditional_t<is_traced<V>, TracedWeights<RealOf<V>>, const RealOf<V>*>;
  using Inputs = Vec<V, size_of(Store::inputs)>;

  EmittedSystem<V> system;
  std::unique_ptr<FixedScheme<V>> scheme = FixedScheme<V>::make();
  PackLanes<RealOf<V>, 1> lanes = {};
  StepForm form = {};
  Weights weights = {};
  States<V> u;
  V start;
  /// A substep's length; when the step begins, less the start; and when the substep does, less that.
  Scalar h;
  Scalar elapsed;
  Scalar within;
  Scalar slope;
  Scalar intercept;
  /// As in `correct`.
  Inputs inputs;
  Inputs x;
  States<V> y;
  V excursion;

  NEURVEC_HD void run(FixedPhase phase) {
    if (phase == FixedPhase::collect) collect();
    if (phase == FixedPhase::substep) substep(within);
    if (phase == FixedPhase::linear) linear();
    // The others are always emitted.
    if constexpr (is_traced<V>) {
      if (phase == FixedPhase::units) add_units(weights, StepForm::units);
      if (phase == FixedPhase::correct) correct(weights);
      if (phase == FixedPhase::batch) batch();
      if (phase == FixedPhase::batch || !form.reads_stages) {
        for (const States<V>& stage : scheme->stages()) forget(stage);
      }
    }
  }

 private:
  int stages_read() const { return form.reads_stages ? static_cast<int>(scheme->stages().size()) : 0; }

  void collect() { collect_inputs(system, u, start + V(elapsed), inputs); }
  NEURVEC_HD void substep(const Scalar& offset) {
    scheme->step(system, u, h, start + V(elapsed) + V(offset));
  }

  void linear() {
    excursion = raise_to(excursion, center_inputs(weights, inputs, x));
    linear_part<0>(weights + 2 * x.size(), stages_read(), x, scheme->stages(), y);
  }

  void add_units(Weights first, int count) {
    HiddenLayer<V, size_of(Store::inputs), SmoothSizes::dimension, Weights>{x, y, slope, intercept}
        .template add<false>(first, count, form.activation, form.bell);
  }

  void correct(Weights last_units) {
    add_units(last_units, form.last_units);
    add_correction(form.gate ? gate_of(inputs, u) : V(1), y, u);
    forget(y);
  }

  void batch() {
    if (form.corrected) collect();
    for (int done = 0; done < form.batch; ++done) substep(Scalar(RealOf<V>(done)) * h);
    if (!form.corrected) return;
    linear();
    correct(weights + first_unit(Corrector<RealOf<V>>{
                          .inputs = x.size(), .states = u.size(), .stages = stages_read()}));
    forget(inputs);
    forget(x);
  }
};

}  // namespace neurvec::detail
