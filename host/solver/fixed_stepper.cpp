#include <neurvec/host/solver/fixed_stepper.hpp>
#include <neurvec/nn/detail/buffer.hpp>
#include <neurvec/nn/detail/fold.hpp>

namespace neurvec::detail {
namespace {

/// All stages, all steps and the corrector in one launch.
template <class Real>
class FusedStepper final : public FixedStepper<Real> {
 public:
  FusedStepper(const Dynamics& dynamics, const Method& method, const FoldedWeights<Real>* folded)
      : dynamics_(dynamics), method_(method), kind_(folded != nullptr ? JobKind::corrected : JobKind::plain) {
    dynamics.prepare({kind_, method.scheme, precision_of<Real>});
    if (folded == nullptr) return;
    weights_ = Buffer<Real>(dynamics.device(), folded->weights);
    corrector_ = folded->at(weights_.data());
    advance({});  // a CPU emits the code for a corrector's form at its first launch
  }

  void advance(Ensemble<Real> ensemble) override {
    ensemble.step = static_cast<Real>(method_.step);
    ensemble.substeps = method_.substeps;
    dynamics_.launch(kind_, method_.scheme, Job<Real>{ensemble, corrector_});
  }

 private:
  const Dynamics& dynamics_;
  Method method_;
  JobKind kind_;
  Buffer<Real> weights_;
  Corrector<Real> corrector_;
};

}  // namespace

template <class Real>
std::unique_ptr<FixedStepper<Real>> make_fixed_stepper(const Dynamics& dynamics, const Solver& solver,
                                                       Index capacity) {
  if (!dynamics.system().spectral() && solver.route == Route::automatic) {
    if (solver.network == nullptr)
      return std::make_unique<FusedStepper<Real>>(dynamics, solver.method, nullptr);
    if (foldable(*solver.network)) {
      const FoldedWeights<Real> folded = fold<Real>(*solver.network);
      if (folded.shape.aligned().bytes() <= dynamics.device().facts().max_weight_bytes) {
        return std::make_unique<FusedStepper<Real>>(dynamics, solver.method, &folded);
      }
    }
  }
  return make_gemm_stepper<Real>(dynamics, solver, capacity);
}

template std::unique_ptr<FixedStepper<float>> make_fixed_stepper(const Dynamics&, const Solver&, Index);
template std::unique_ptr<FixedStepper<double>> make_fixed_stepper(const Dynamics&, const Solver&, Index);

}  // namespace neurvec::detail
