#include <neurvec/host/backend/cpu/adjoint_schemes.hpp>

namespace neurvec::detail {

template struct SchemeAdjoint<TracedPack<float>>;
template struct SchemeAdjoint<TracedPack<double>>;

}  // namespace neurvec::detail
