#include <neurvec/host/backend/cpu/schemes.hpp>

namespace neurvec::detail {

template struct SchemeStepper<TracedPack<float>>;
template struct SchemeStepper<TracedPack<double>>;
template struct FixedScheme<TracedPack<float>>;
template struct FixedScheme<TracedPack<double>>;

}  // namespace neurvec::detail
