#include <cmath>

#include <neurvec/kernels/step.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

/// Nonlinear and driven by time, so that every order condition counts. From (1, 0) the solution is
/// (exp(sin t), exp(sin t) - 1).
struct Driven {
  static constexpr int dimension = 2;
  static void derivative(const Vec<double, 2>& u, Vec<double, 2>& du, double t) {
    du[0] = std::sqrt(u[0] * (u[1] + 1)) * std::cos(t);
    du[1] = u[0] * u[0] * std::exp(-std::sin(t)) * std::cos(t);
  }
};

/// Over the whole run, since the error at one time can pass through 0. Steps are taken as pairs of substeps,
/// so that the time of each counts too.
template <class Scheme>
double error_with(int steps) {
  const int pairs = steps / 2;
  const double h = 4.0 / pairs;
  Vec<double, 2> u{{1, 0}};
  double sum = 0;
  for (int done = 0; done < pairs; ++done) {
    step<Scheme>(Driven{}, u, h, NoCorrector{}, 2, done * h);
    const double exact = std::exp(std::sin((done + 1) * h));
    sum += std::hypot(u[0] - exact, u[1] + 1 - exact);
  }
  return sum / pairs;
}

template <class Scheme>
void check_order(const char* name, int order, int steps) {
  INFO(name);
  CHECK(Scheme::order == order);
  CHECK(std::abs(std::log2(error_with<Scheme>(steps) / error_with<Scheme>(2 * steps)) - order) < 0.35);
}

}  // namespace

TEST_CASE("each scheme has its order against an analytic solution", "[kernels]") {
  check_order<Euler>("euler", 1, 1000);
  check_order<ImprovedEuler>("improved_euler", 2, 500);
  check_order<Rk3>("rk3", 3, 200);
  check_order<Rk4>("rk4", 4, 200);
  check_order<Tsit5>("tsit5", 5, 200);
  check_order<Dop853>("dop853", 8, 16);
}

}  // namespace neurvec::detail
