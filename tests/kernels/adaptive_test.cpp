#include <algorithm>
#include <array>
#include <cmath>

#include <neurvec/kernels/adaptive/solve.hpp>
#include <neurvec/kernels/cpu/solve.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

using Pair = Vec<double, 2>;

/// Nonlinear, coupled and driven by time, so that every order condition counts. Its matrix is exact.
struct Spiral {
  static constexpr int dimension = 2;
  static constexpr int factor_entries = 4;

  static Pair exact(double t) { return {{std::exp(std::sin(t)), std::exp(-std::sin(t))}}; }
  static void derivative(const Pair& u, Pair& du, double t) {
    du = {{u[0] * u[0] * u[1] * std::cos(t), -u[1] * u[1] * u[0] * std::cos(t)}};
  }
  static void factor(const Pair& u, double t, double shift, Vec<double, 4>& w, Pair& df_dt) {
    const double c = std::cos(t);
    w = {{shift - 2 * u[0] * u[1] * c, -u[0] * u[0] * c, u[1] * u[1] * c, shift + 2 * u[0] * u[1] * c}};
    df_dt = {{-u[0] * u[0] * u[1] * std::sin(t), u[1] * u[1] * u[0] * std::sin(t)}};
  }
  static void substitute(const Vec<double, 4>& w, Pair& x) {
    const double determinant = w[0] * w[3] - w[1] * w[2];
    x = {{(w[3] * x[0] - w[1] * x[1]) / determinant, (w[0] * x[1] - w[2] * x[0]) / determinant}};
  }
};

/// Of one step, its interpolant and its error estimate, summed over starts all along the solution.
template <class Scheme>
std::array<double, 3> local_errors(double h) {
  std::array<double, 3> sums = {};
  for (int start = 0; start < 32; ++start) {
    const double t = 0.2 * start;
    const Pair u = Spiral::exact(t);
    Pair slope;
    Spiral::derivative(u, slope, t);
    Stepper<Scheme, Spiral, double> stepper{};
    stepper.take({}, u, slope, t, h);
    sums[2] += std::sqrt(stepper.error({{1, 1}}, h, {}));
    stepper.prepare({}, u, t, h);
    for (int i = 0; i < 2; ++i) {
      sums[0] += std::abs(stepper.next[i] - Spiral::exact(t + h)[i]);
      for (const double share : {0.2, 0.45, 0.8})
        sums[1] += std::abs(dense_value(stepper, u, i, share) - Spiral::exact(t + share * h)[i]);
    }
  }
  return sums;
}

template <class Scheme>
void check_local_orders(const char* name, double h, const std::array<int, 3>& orders) {
  const std::array<double, 3> coarse = local_errors<Scheme>(h);
  const std::array<double, 3> fine = local_errors<Scheme>(h / 2);
  for (int part = 0; part < 3; ++part) {
    INFO(name << ", part " << part);
    CHECK(std::abs(std::log2(coarse[part] / fine[part]) - orders[part]) < 0.4);
  }
}

/// u follows cos t closely, at a rate that is the second state. It has no matrix of its own.
struct Follower {
  static constexpr int dimension = 2;
  template <class V>
  NEURVEC_HD void derivative(const Vec<V, 2>& u, Vec<V, 2>& du, const V& t) const {
    du[0] = -u[1] * (u[0] - neurvec::cos(t)) - neurvec::sin(t);
    du[1] = V(0);
  }
};

struct Explosive {
  static constexpr int dimension = 1;
  static void derivative(const Vec<double, 1>& u, Vec<double, 1>& du) { du[0] = u[0] * u[0]; }
};

/// The largest error at the middles of the accepted steps, and at the end.
template <class Scheme, class Real>
double follower_error(Real rate, Real end, Real rtol) {
  Vec<Real, 2> u{{1, rate}};
  double worst = 0;
  const Tally<Real> tally = solve<Scheme>(Follower{}, u, 0, end, {.rtol = rtol}, [&](auto& step) {
    const Real middle = (step.from() + step.to()) / 2;
    worst = std::max(worst, max_difference({step.at(middle)[0]}, {std::cos(double{middle})}));
  });
  CHECK(tally.status == Status::finished);
  CHECK(tally.elapsed == end);
  return std::max(worst, max_difference({u[0]}, {std::cos(double{end})}));
}

/// [frame][state][trajectory].
template <class Scheme>
Values launched(const Values& rates, const Values& times) {
  const Index count = std::ssize(rates);
  Values initial(3 * count);
  std::fill_n(initial.begin(), count, 1);
  std::copy(rates.begin(), rates.end(), initial.begin() + count);
  Values saved(times.size() * 2 * count);
  std::vector<Tally<double>> tallies(count);
  AdaptiveEnsemble<double> ensemble{.initial = initial.data(),
                                    .saved = saved.data(),
                                    .count = count,
                                    .stride = count,
                                    .times = times.data(),
                                    .frames = std::ssize(times),
                                    .control = {.rtol = 1e-8},
                                    .tallies = tallies.data()};
  CHECK_THROWS(cpu::solve<Scheme>(Follower{}, ensemble));
  Values workspace(ensemble.workspace_size(2));
  ensemble.workspace = workspace.data();
  cpu::solve<Scheme>(Follower{}, ensemble);
  return saved;
}

template <class Scheme>
void check_launcher() {
  Values rates(37);
  for (std::size_t i = 0; i < rates.size(); ++i) rates[i] = 1 + static_cast<double>(i * i % 41);
  const Values all = launched<Scheme>(rates, {0, 0.5, 0.5001, 3});
  for (const std::size_t i : {0, 17, 36}) {
    CHECK(max_difference({all[i], all[74 + i], all[148 + i], all[222 + i]},
                         {1, std::cos(0.5), std::cos(0.5001), std::cos(3)}) < 1e-6);
    CHECK(launched<Scheme>({rates[i]}, {3})[0] == all[222 + i]);
  }
}

}  // namespace

TEST_CASE("each adaptive scheme's step, interpolant and error estimate have their local orders",
          "[kernels]") {
  check_local_orders<Tsit5>("tsit5", 0.02, {6, 5, 5});
  check_local_orders<Dop853>("dop853", 0.25, {9, 8, 8});
  check_local_orders<Rodas5P>("rodas5p", 0.04, {6, 5, 5});
}

TEST_CASE("the driver of one trajectory meets its tolerance between steps, either way in time", "[kernels]") {
  CHECK(follower_error<Tsit5>(1.0, 7.0, 1e-8) < 1e-7);
  CHECK(follower_error<Dop853>(-1.0, -7.0, 1e-11) < 1e-9);
  CHECK(follower_error<Rodas5P>(-1.0, -7.0, 1e-8) < 1e-7);
  CHECK(follower_error<Tsit5>(1.0F, 7.0F, 1e-5F) < 1e-4);
  CHECK(follower_error<Rodas5P>(1e4F, 7.0F, 1e-4F) < 2e-3);
}

TEST_CASE("a stiff state that is exact at the end of any step is right in between too", "[kernels]") {
  for (const double rtol : {1e-4, 1e-6, 1e-8}) CHECK(follower_error<Rodas5P>(1e9, 30.0, rtol) < 20 * rtol);
}

TEST_CASE("the driver of one trajectory stops where it cannot go on, and says why", "[kernels]") {
  Vec<double, 1> u{{0.5}};
  const Tally<double> blown = solve<Dop853>(Explosive{}, u, 0, 5);
  CHECK(blown.status == Status::step_vanished);
  CHECK(std::abs(blown.elapsed - 2) < 1e-5);
  CHECK(blown.accepted + blown.rejected < 500);
  Pair stiff{{1, 1e6}};
  const Tally<double> tired = solve<Tsit5>(Follower{}, stiff, 0, 1, {.max_steps = 100});
  CHECK(tired.status == Status::out_of_steps);
  CHECK(tired.accepted + tired.rejected == 100);
  u[0] = std::nan("");
  CHECK(solve<Rodas5P>(Explosive{}, u, 0, 1).status == Status::not_finite);
}

TEST_CASE("the CPU launcher saves between steps, and gives a trajectory the same bits alone", "[kernels]") {
  check_launcher<Tsit5>();
  check_launcher<Dop853>();
  check_launcher<Rodas5P>();
}

}  // namespace neurvec::detail
