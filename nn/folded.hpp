// Folded weights in host memory.
#pragma once

#include <vector>

#include <neurvec/nn/corrector.hpp>

namespace neurvec {

template <class Real>
struct FoldedWeights {
  std::vector<Real> weights;
  /// Everything but the pointer to the weights.
  Corrector<Real> shape;

  /// The corrector that reads `location`: `weights.data()` on the CPU, or a copy of the weights on a GPU.
  Corrector<Real> at(const Real* location) const {
    Corrector<Real> corrector = shape;
    corrector.weights = location;
    return corrector;
  }
};

}  // namespace neurvec
