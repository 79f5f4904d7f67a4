#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/solver/step_map.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// Each is two nodes of the graph.
constexpr Index max_map_weights = 100000;

using Terms = std::vector<Term>;
using Rows = std::vector<std::vector<double>>;

/// The rows a_ij, and then b_j.
template <class Type>
Rows butcher_rows() {
  constexpr auto tableau = Type::tableau();
  Rows rows;
  for (int stage = 0; stage < Type::stages; ++stage)
    rows.emplace_back(tableau.a[stage], tableau.a[stage] + stage);
  rows.emplace_back(tableau.b, tableau.b + Type::stages);
  return rows;
}

Rows butcher_rows(Scheme scheme) {
#define NEURVEC_ROWS(Type, name) butcher_rows<Type>,
  constexpr std::array each = {NEURVEC_FOR_EACH_TABLEAU(NEURVEC_ROWS)};
#undef NEURVEC_ROWS
  return each.at(static_cast<std::size_t>(scheme))();
}

Term add_product(const Term& sum, double weight, const Term& x) {
  return weight == 0 ? sum : sum + weight * x;
}

Term activated(Activation activation, const double* rational, const Term& z) {
  const auto polynomial = [&](const double* coefficients, int count) {
    Term sum = z.number(coefficients[count - 1]);
    for (int power = count - 2; power >= 0; --power) sum = coefficients[power] + sum * z;
    return sum;
  };
  if (activation == Activation::rational)
    return polynomial(rational, numerator_size) / polynomial(rational + numerator_size, denominator_size);
  if (activation == Activation::relu) return z.call(Operator::max, z.number(0));
  return activation == Activation::tanh ? z.call(Operator::tanh) : z;
}

/// From raw features to raw outputs.
Terms layers_of(const Network& network, Terms features) {
  const Shape& shape = network.shape;
  const std::vector<double> inverse_scale = network.features.inverse_scale();
  features.erase(features.begin() + shape.features(), features.end());
  for (int i = 0; i < shape.features(); ++i)
    features[i] = inverse_scale[i] * (-network.features.mean[i] + features[i]);
  Terms values(features.begin(), features.begin() + (shape.depth() > 0 ? shape.inputs : 0));
  for (int layer = 0; layer <= shape.depth(); ++layer) {
    const bool last = layer == shape.depth();
    if (last) values.insert(values.end(), features.begin(), features.begin() + shape.skip);
    const Matrix<const double> weights = shape.layer(network.parameters.data(), layer);
    Terms next;
    for (Index unit = 0; unit < weights.rows; ++unit) {
      Term z = features[0].number(weights[unit][0]);
      for (Index i = 1; i < weights.columns; ++i) z = add_product(z, weights[unit][i], values[i - 1]);
      next.push_back(last
                         ? network.outputs.mean[unit] + network.outputs.scale[unit] * z
                         : activated(shape.activation, shape.rationals(network.parameters.data())[layer], z));
    }
    values = std::move(next);
  }
  return values;
}

class MapBuilder {
 public:
  MapBuilder(System& system, const Solver& solver)
      : equations_(system.equations), method_(solver.method), network_(*solver.network) {
    for (int state = 0; state < system.dimension(); ++state) start_.push_back(input(Operator::state, state));
    features_ = start_;
    for (const int parameter : system.varying()) {
      if (!system.parameters[parameter].hidden) features_.push_back(input(Operator::parameter, parameter));
    }
    if (equations_.use_time) features_.push_back(input(Operator::time));
    change_.assign(start_.size(), start_[0].number(0));
  }

  std::vector<int> slopes() && {
    for (int substep = 0; substep < method_.substeps && !network_.band.whole_step; ++substep)
      take_substep(substep);
    if (network_.band.given()) add_band();
    if (network_.has_layers()) add_layers();
    std::vector<int> nodes;
    for (const Term& change : change_) nodes.push_back((1 / method_.step * change).id);
    return nodes;
  }

 private:
  Term input(Operator op, int index = 0) { return {equations_.graph, equations_.graph.input(op, index)}; }

  /// The stages of the last one are features.
  void take_substep(int substep) {
    const double h = method_.substep();
    const Rows rows = butcher_rows(method_.scheme);
    std::vector<Terms> stages;
    for (const std::vector<double>& row : rows) {
      Terms change = change_;
      double node = substep;
      for (std::size_t j = 0; j < row.size(); ++j) {
        node += row[j];
        for (std::size_t i = 0; i < change.size(); ++i)
          change[i] = add_product(change[i], h * row[j], stages[j][i]);
      }
      if (&row == &rows.back()) {
        change_ = change;
      } else {
        stages.push_back(slopes_at(change, node * h));
      }
    }
    for (std::size_t j = 0; j < stages.size() && substep + 1 == method_.substeps; ++j)
      features_.insert(features_.end(), stages[j].begin(), stages[j].end());
  }

  Terms slopes_at(const Terms& change, double elapsed) {
    Graph& graph = equations_.graph;
    Substitution moved(graph, [&](int id) -> std::optional<int> {
      const Node node = graph.nodes()[id];
      if (node.op == Operator::time) return (elapsed + Term{graph, id}).id;
      return node.op == Operator::state ? std::optional((change[node.index] + start_[node.index]).id)
                                        : std::nullopt;
    });
    Terms slopes;
    for (const int slope : equations_.derivatives) slopes.emplace_back(graph, moved(slope));
    return slopes;
  }

  void add_band() {
    const Band& band = network_.band;
    for (std::size_t state = 0; state < change_.size(); ++state) {
      change_[state] = band.biases[state] + change_[state];
      for (int term = band.starts[state]; term < band.starts[state + 1]; ++term)
        change_[state] = add_product(change_[state], band.weights[term], features_[band.inputs[term]]);
    }
  }

  void add_layers() {
    Term squares = start_[0].number(network_.gate ? 0 : 1);
    for (std::size_t i = 0; i < change_.size() && network_.gate; ++i)
      squares = squares + change_[i] * change_[i];
    const Terms correction = layers_of(network_, features_);
    for (std::size_t i = 0; i < change_.size(); ++i)
      change_[i] = change_[i] + squares.call(Operator::sqrt) * correction[i];
  }

  Equations& equations_;
  const Method& method_;
  const Network& network_;
  Terms start_;
  Terms features_;
  /// F(u) - u, so far.
  Terms change_;
};

}  // namespace

void require_step_map(const System& system, const Solver& solver, const Timeline& timeline) {
  for (const Direction& direction : system.sensitivities->directions) {
    if (direction.parameter && !system.parameters[*direction.parameter].varies) {
      fail_input(
          "the model was trained at one value of {0}, so it has no derivative by that. Train one in which "
          "{0} varies, or run without the model",
          direction.name);
    }
  }
  if (timeline.remainder > 0) {
    fail_input(
        "derivatives go through a step corrector by whole steps. Make the duration a multiple of {}, or run "
        "without the model",
        timeline.step);
  }
  const Index weights = solver.network->shape.parameter_count() + std::ssize(solver.network->band.weights);
  if (weights > max_map_weights) {
    fail_input(
        "the model has {} weights, and derivatives go through at most {}. Train a smaller one, or run "
        "without it",
        weights, max_map_weights);
  }
}

System step_map(System system, const Solver& solver) {
  if (system.builtin()) system = as_equations(std::move(system));
  system.equations.derivatives = MapBuilder(system, solver).slopes();
  system.equations.guarded = false;
  system.equations.code_cache = nullptr;
  system.is_map = true;
  return system;
}

}  // namespace neurvec::detail
