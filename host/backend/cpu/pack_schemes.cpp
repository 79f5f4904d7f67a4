#include <neurvec/host/backend/cpu/schemes.hpp>

namespace neurvec::detail {

template struct SchemeStepper<Pack<float>>;
template struct SchemeStepper<Pack<double>>;
template struct FixedScheme<Pack<float>>;
template struct FixedScheme<Pack<double>>;

}  // namespace neurvec::detail
