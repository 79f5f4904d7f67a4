#include <cmath>

#include <neurvec/kernels/adaptive/solve.hpp>
#include <neurvec/kernels/cpu/integrate.hpp>
#include <neurvec/kernels/sensitivities.hpp>
#include <neurvec/nn/corrector.hpp>
#include <neurvec/systems/elastic_pendulum.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

/// x = x0 exp(-p t^2 / 2).
struct Fading {
  static constexpr int dimension = 1;
  template <class V>
  void derivative(const Vec<V, 1>& x, Vec<V, 1>& dx, const Vec<V, 1>& p, const V& t) const {
    dx[0] = -p[0] * t * x[0];
  }
};

/// x = x0 / (1 + 2 x0 t).
struct Pairing {
  static constexpr int dimension = 1;
  template <class V>
  void derivative(const Vec<V, 1>& x, Vec<V, 1>& dx) const {
    dx[0] = -2 * x[0] * x[0];
  }
};

/// `function` takes doubles and duals alike.
template <class Function>
bool agrees_with_differences(const Function& function, double x) {
  const Dual<double, 2> found = function(Dual<double, 2>::seeded(x, 1));
  const double slope = (function(x + 1e-6) - function(x - 1e-6)) / 2e-6;
  return std::abs(found.value - function(x)) < 1e-14 && found.tangents[0] == 0 &&
         std::abs(found.tangents[1] - slope) < 1e-8;
}

}  // namespace

TEST_CASE("every function has its slope on dual numbers", "[kernels]") {
#define NEURVEC_CHECK_SLOPE(name) \
  CHECK(agrees_with_differences([](auto x) { return neurvec::name(x * x - 0.1); }, 0.7));
  NEURVEC_UNARY_FUNCTIONS(NEURVEC_CHECK_SLOPE)
  NEURVEC_CHECK_SLOPE(sin)
  NEURVEC_CHECK_SLOPE(cos)
#undef NEURVEC_CHECK_SLOPE
#define NEURVEC_CHECK_SLOPE(name) \
  CHECK(agrees_with_differences([](auto x) { return neurvec::name(x * x, 1 / x); }, 0.7));
  NEURVEC_BINARY_FUNCTIONS(NEURVEC_CHECK_SLOPE)
  NEURVEC_CHECK_SLOPE(minimum)
  NEURVEC_CHECK_SLOPE(maximum)
#undef NEURVEC_CHECK_SLOPE
  CHECK(agrees_with_differences([]<class V>(V x) { return neurvec::fabs(neurvec::pow(x, V(3))); }, -0.7));
  const Dual<double, 2> root = neurvec::sqrt(Dual<double, 2>::seeded(0, 1));
  CHECK(root.tangents[0] == 0);
  CHECK(std::isinf(root.tangents[1]));
}

TEST_CASE("a system with its sensitivities has their closed forms", "[kernels]") {
  const auto fading = with_sensitivities<1, 1>(Fading{});
  Vec<double, 3> u{{3, 0, 1}};
  solve<Rodas5P>(fading.bind(Vec<double, 1>{{0.5}}), u, 0, 2, {.rtol = 1e-9});
  CHECK(std::abs(u[1] + 6 * std::exp(-1)) < 1e-6);
  CHECK(std::abs(u[2] - std::exp(-1)) < 1e-6);

  Vec<float, 2> paired{{2, 1}};
  solve<Tsit5>(with_sensitivities<0, 1>(Pairing{}), paired, 0, 1, {.rtol = 1e-5F});
  CHECK(std::abs(paired[1] - 0.04) < 1e-5);

  // The rows are x, its two derivatives, p and the start time.
  constexpr Index members = 37;
  Values rows(5 * members);
  for (Index i = 0; i < members; ++i) {
    rows[i] = rows[2 * members + i] = 1;
    rows[3 * members + i] = static_cast<double>(i) / members;
  }
  Values saved(3 * members);
  cpu::integrate<Rk4>(fading, Ensemble<double>{.initial = rows.data(),
                                               .saved = saved.data(),
                                               .count = members,
                                               .stride = members,
                                               .step = 0.01,
                                               .steps = 200});
  for (Index i = 0; i < members; ++i)
    CHECK(std::abs(saved[members + i] + 2 * std::exp(-2 * rows[3 * members + i])) < 1e-7);
}

TEST_CASE("dual numbers go through a corrected step", "[kernels]") {
  Corrector<double> corrector{
      .inputs = 4, .states = 4, .width = 6, .gate = true, .slope = 0.3, .intercept = 0.8};
  Values weights(corrector.weight_count());
  for (std::size_t i = 0; i < weights.size(); ++i) weights[i] = 0.1 * std::sin(static_cast<double>(i));
  corrector.weights = weights.data();
  CHECK(agrees_with_differences(
      [&]<class V>(V angle) {
        Vec<V, 4> u{{angle, V(10), V(0.1), V(0.2)}};
        step<Rk4>(ElasticPendulum<double>{}, u, 0.1, corrector);
        return u[2];
      },
      0.3));
}

}  // namespace neurvec::detail
