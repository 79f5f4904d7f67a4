#include <neurvec/host/backend/cpu/adjoint_schemes.hpp>

namespace neurvec::detail {

template struct SchemeAdjoint<Pack<float>>;
template struct SchemeAdjoint<Pack<double>>;

}  // namespace neurvec::detail
