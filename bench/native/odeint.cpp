// Boost.odeint as its manual recommends for small systems: fixed-size arrays and inlined equations, with a
// trajectory at a time on each thread. It also runs with neurvec's SIMD packs and sine as its number type.
// The equations are written apart from neurvec's, and so also check them.
#include <array>
#include <boost/numeric/odeint/integrate/integrate_adaptive.hpp>
#include <boost/numeric/odeint/stepper/generation.hpp>
#include <boost/numeric/odeint/stepper/runge_kutta4_classic.hpp>
#include <boost/numeric/odeint/stepper/runge_kutta_dopri5.hpp>
#include <boost/numeric/odeint/stepper/runge_kutta_fehlberg78.hpp>
#include <cmath>

#include <neurvec/bench/native/native.hpp>
#include <neurvec/kernels/cpu/pack.hpp>

namespace neurvec::detail {
namespace {

namespace odeint = boost::numeric::odeint;

template <class Real, std::size_t Size, class Equations>
void solve(const OdeintRun& run, const Equations& equations, std::array<Real, Size>& u) {
  using State = std::array<Real, Size>;
  const auto duration = static_cast<Real>(run.duration);
  const auto setting = static_cast<Real>(run.setting);
  const auto fixed = [&](auto stepper) {
    for (auto left = static_cast<Index>(run.setting); left > 0; --left)
      stepper.do_step(equations, u, Real(0), duration / setting);
  };
  const auto adaptive = [&](const auto& stepper) {
    odeint::integrate_adaptive(odeint::make_controlled(setting, setting, stepper), equations, u, Real(0),
                               duration, Real(0.05));
  };
  switch (run.method) {
    case OdeintMethod::rk4:
      return fixed(odeint::runge_kutta4_classic<State, Real>());
    case OdeintMethod::fehlberg78:
      return fixed(odeint::runge_kutta_fehlberg78<State, Real>());
    case OdeintMethod::adaptive_dopri5:
      return adaptive(odeint::runge_kutta_dopri5<State, Real>());
    default:
      return adaptive(odeint::runge_kutta_fehlberg78<State, Real>());
  }
}

template <class Number>
Number sine_of(const Number& x) {
  if constexpr (std::is_floating_point_v<Number>) return std::sin(x);
  return neurvec::sin(x);
}

template <class Number>
Number cosine_of(const Number& x) {
  if constexpr (std::is_floating_point_v<Number>) return std::cos(x);
  return neurvec::cos(x);
}

template <class Stepper, class State, class Equations>
[[gnu::flatten, gnu::noinline]] void step_packs(const OdeintRun& run, const Equations& equations,
                                                State& state) {
  using Real = typename Stepper::value_type;
  Stepper stepper;
  State u = state;
  const auto step = static_cast<Real>(run.duration / run.setting);
  for (auto left = static_cast<Index>(run.setting); left > 0; --left)
    stepper.do_step(equations, u, Real(0), step);
  state = u;
}

/// With as many registers for each state as neurvec's own kernel has.
template <class Real, std::size_t Size, class Equations>
void solve_in_packs(const OdeintRun& run, const Equations& equations) {
  using V = Pack<Real, tuning::packs_in_flight(Size, 4)>;
  using State = std::array<V, Size>;
#pragma omp parallel for schedule(dynamic, 4) num_threads(run.threads)
  for (Index first = 0; first < run.ends.columns; first += V::width) {
    const auto load = [&](Index row) {
      V pack;
      for (int lane = 0; lane < V::width; ++lane)
        Math<V>::set_lane(pack, lane,
                          static_cast<Real>(run.inputs[row][std::min(first + lane, run.ends.columns - 1)]));
      return pack;
    };
    State u;
    for (Index row = 0; row < Index{Size}; ++row) u[row] = load(row);
    const auto bound = [&, last = load(run.inputs.rows - 1)](const State& state, State& slope, Real /*t*/) {
      equations(state, slope, last);
    };
    if (run.method == OdeintMethod::packed_rk4) {
      step_packs<odeint::runge_kutta4_classic<State, Real>>(run, bound, u);
    } else {
      step_packs<odeint::runge_kutta_fehlberg78<State, Real>>(run, bound, u);
    }
    for (int lane = 0; lane < V::width && first + lane < run.ends.columns; ++lane) {
      for (Index row = 0; row < Index{Size}; ++row) run.ends[row][first + lane] = Math<V>::lane(u[row], lane);
    }
  }
}

/// `equations(u, du, last)` also gets the trajectory's last input.
template <class Real, std::size_t Size, class Equations>
void solve_all(const OdeintRun& run, const Equations& equations) {
  if (run.method >= OdeintMethod::packed_rk4) return solve_in_packs<Real, Size>(run, equations);
#pragma omp parallel for schedule(dynamic, 16) num_threads(run.threads)
  for (Index column = 0; column < run.ends.columns; ++column) {
    std::array<Real, Size> u;
    for (Index row = 0; row < Index{Size}; ++row) u[row] = static_cast<Real>(run.inputs[row][column]);
    const auto last = static_cast<Real>(run.inputs[run.inputs.rows - 1][column]);
    solve(run, [&](const auto& state, auto& slope, Real /*t*/) { equations(state, slope, last); }, u);
    for (Index row = 0; row < Index{Size}; ++row) run.ends[row][column] = u[row];
  }
}

void solve_chain(const OdeintRun& run) {
  constexpr std::size_t masses = 20;
  std::array<double, 2 * masses + 1> c;  // inverse masses, then springs
  std::copy_n(run.coefficients, c.size(), c.begin());
  solve_all<double, 2 * masses>(run, [c](const auto& u, auto& du, const auto& /*last*/) {
    for (std::size_t i = 0; i < masses; ++i) du[i] = c[i] * u[masses + i];
    for (std::size_t i = 1; i + 1 < masses; ++i)
      du[masses + i] = c[masses + i] * (u[i - 1] - u[i]) + c[masses + i + 1] * (u[i + 1] - u[i]);
    du[masses] = c[masses + 1] * (u[1] - u[0]) - c[masses] * u[0];
    du.back() = c[2 * masses - 1] * (u[masses - 2] - u[masses - 1]) - c.back() * u[masses - 1];
  });
}

template <class Real>
void solve_four_states(const OdeintRun& run) {
  constexpr auto g = Real(9.8);
  if (run.system == "henon_heiles") {
    solve_all<Real, 4>(run, [](const auto& u, auto& du, const auto& /*last*/) {
      du = {u[2], u[3], -u[0] - 2 * u[0] * u[1], u[1] * u[1] - u[0] * u[0] - u[1]};
    });
  } else if (run.system == "elastic_pendulum") {
    solve_all<Real, 4>(run, [](const auto& u, auto& du, const auto& /*last*/) {
      du = {u[2], u[3], (-g * sine_of(u[0]) - 2 * u[2] * u[3]) / u[1],
            u[1] * u[2] * u[2] - 40 * (u[1] - 10) + g * cosine_of(u[0])};
    });
  } else {
    solve_all<Real, 4>(run, [](const auto& u, auto& du, const auto& /*last*/) {
      const auto sine = sine_of(u[0] - u[1]);
      const auto cosine = cosine_of(u[0] - u[1]);
      const auto upper = -u[3] * u[3] * sine - 2 * g * sine_of(u[0]);
      const auto lower = u[2] * u[2] * sine - g * sine_of(u[1]);
      const auto inverse = 1 / (2 - cosine * cosine);
      du = {u[2], u[3], (upper - cosine * lower) * inverse, (2 * lower - cosine * upper) * inverse};
    });
  }
}

}  // namespace

/// The chain runs in float64 only, and Lorenz in float32.
NEURVEC_MODULE_EXPORT void neurvec_odeint(const OdeintRun& run) {
  if (run.system == "spring_chain") return solve_chain(run);
  if (run.system != "equations")
    return run.precision == Precision::float32 ? solve_four_states<float>(run)
                                               : solve_four_states<double>(run);
  solve_all<float, 3>(run, [](const auto& u, auto& du, const auto& rho) {
    du = {10 * (u[1] - u[0]), u[0] * (rho - u[2]) - u[1], u[0] * u[1] - 8.0F / 3 * u[2]};
  });
}

}  // namespace neurvec::detail
