#include <cmath>

#include <neurvec/host/neurvec.hpp>
#include <neurvec/kernels/cpu/integrate.hpp>
#include <neurvec/kernels/cpu/solve.hpp>
#include <neurvec/kernels/parameters.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

struct Relaxing {
  static constexpr int dimension = 1;
  template <class V, int Count>
  void derivative(const Vec<V, 1>& x, Vec<V, 1>& dx, const Vec<V, Count>& p) const {
    dx[0] = p[0] - p[1] * x[0];
  }
};

/// x grows by p (t^2 - start^2) / 2.
struct Ramp {
  static constexpr int dimension = 1;
  template <class V>
  void derivative(const Vec<V, 1>& /*x*/, Vec<V, 1>& dx, const Vec<V, 1>& p, const V& t) const {
    dx[0] = p[0] * t;
  }
};

constexpr Index members = 37;

/// Three rows: 1; then from 0 to 1; then from 1 to 2.
Values three_rows() {
  Values rows(3 * members, 1);
  for (Index i = 0; i < members; ++i)
    rows[2 * members + i] += rows[members + i] = static_cast<double>(i) / members;
  return rows;
}

Values relaxed(const Values& rows) {
  Values exact(members);
  for (Index i = 0; i < members; ++i) {
    const double rest = rows[members + i] / rows[2 * members + i];
    exact[i] = rest + (1 - rest) * std::exp(-rows[2 * members + i]);
  }
  return exact;
}

template <class Scheme, class System>
Values solved(const System& system, const Values& rows) {
  const double end = 1;
  Values saved(members);
  std::vector<Tally<double>> tallies(members);
  AdaptiveEnsemble<double> ensemble{.initial = rows.data(),
                                    .saved = saved.data(),
                                    .count = members,
                                    .stride = members,
                                    .times = &end,
                                    .frames = 1,
                                    .control = {.rtol = 1e-9},
                                    .tallies = tallies.data()};
  Values workspace(ensemble.workspace_size(1));
  ensemble.workspace = workspace.data();
  cpu::solve<Scheme>(system, ensemble);
  return saved;
}

}  // namespace

TEST_CASE("each trajectory has its own parameters, and then its own start", "[kernels]") {
  const Values rows = three_rows();
  Values saved(members);
  const Ensemble<double> ensemble{rows.data(), saved.data(), members, members, 0.01, 100};
  cpu::integrate<Rk4>(with_parameters<2>(Relaxing{}), ensemble);
  CHECK(max_difference(saved, relaxed(rows)) < 1e-9);
  CHECK(max_difference(solved<Rodas5P>(with_parameters<2>(Relaxing{}), rows), relaxed(rows)) < 1e-8);

  Values ramped(members);
  for (Index i = 0; i < members; ++i) ramped[i] = 1 + rows[members + i] * (rows[2 * members + i] + 0.5);
  cpu::integrate<Rk4>(with_parameters<1>(Ramp{}), ensemble);
  CHECK(max_difference(saved, ramped) < 1e-12);
  CHECK(max_difference(solved<Tsit5>(with_parameters<1>(Ramp{}), rows), ramped) < 1e-12);
}

TEST_CASE("a sweep's corrector reads each trajectory's parameters", "[kernels]") {
  const Configuration sweep = Configuration::from_json(R"({"system": {"states": ["x"],
      "parameters": {"loss": {"uniform": [0.9, 2.1]}, "gain": {"uniform": [-0.1, 1.1]}}, "equations": {"x": "gain - loss*x"}},
      "initial": {"x": {"uniform": [0, 1.2]}}, "solver": {"scheme": "euler", "step": 0.25}, "precision": "float64",
      "corrector": {"hidden": [8]}, "train": {"trajectories": 300, "duration": 1, "iterations": 40}})");
  const FoldedWeights<double> folded = Context({.device = "cpu"}).train(sweep).model.folded<double>();
  const Values rows = three_rows();
  Values saved(members);
  const Ensemble<double> ensemble{rows.data(), saved.data(), members, members, 0.25, 4};
  cpu::integrate<Euler>(with_parameters<2>(Relaxing{}), ensemble);
  CHECK(max_difference(saved, relaxed(rows)) > 0.03);
  cpu::integrate<Euler>(with_parameters<2>(Relaxing{}), ensemble, folded.at(folded.weights.data()));
  CHECK(max_difference(saved, relaxed(rows)) < 1e-3);
  CHECK_THROWS(
      cpu::integrate<Euler>(with_parameters<3>(Relaxing{}), ensemble, folded.at(folded.weights.data())));
}

}  // namespace neurvec::detail
