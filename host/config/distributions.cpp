#include <neurvec/host/config/distributions.hpp>

#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include <neurvec/host/config/grids.hpp>
#include <neurvec/host/files/json.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

using DistributionKind = Distribution::Kind;

constexpr std::size_t max_correlated = 1000;

/// In the order of Distribution::Kind, after the constant, each with what it takes.
std::vector<std::pair<std::string, std::vector<std::string>>> distribution_forms() {
  return {{"uniform", {"low", "high"}},
          {"normal", {"mean", "deviation"}},
          {"linspace", {"first", "last"}},
          {"loguniform", {"low", "high"}},
          {"lognormal", {"mean", "deviation"}},
          {"grid", {"first", "last", "count"}},
          {"beta", {"a", "b"}},
          {"gamma", {"shape", "scale"}},
          {"triangular", {"low", "mode", "high"}},
          {"truncated_normal", {"mean", "deviation", "low", "high"}}};
}

bool is_gaussian(const Distribution& distribution) {
  return distribution.kind == DistributionKind::normal || distribution.kind == DistributionKind::lognormal;
}

/// The C library's plain lgamma writes a global.
double log_gamma(double x) {
  int sign = 0;
  return lgamma_r(x, &sign);
}

double read_shape(const Field& field) {
  if (!field.is_number() || field.number() < 1e-3 || field.number() > 1e6)
    field.fail_expecting("a shape from 0.001 to 1e6");
  return field.number();
}

void require_finite_draws(const Distribution& distribution, const Field& field) {
  if (distribution.kind == DistributionKind::lognormal &&
      std::isinf(std::exp(std::abs(distribution.first) + 9 * distribution.second)))
    field.fail_expecting("the mean and deviation of the logarithm, small enough for the values to be finite");
  if (std::isinf(distribution.second - distribution.first))
    field.fail_expecting("a range whose width is finite");
}

Distribution read_truncated_normal(const Field& field, const std::vector<Field>& items) {
  const Distribution result{.kind = DistributionKind::truncated_normal,
                            .first = items[0].number(),
                            .second = items[1].number(Sign::positive),
                            .least = items[2].number_or_infinity(),
                            .most = items[3].number_or_infinity()};
  if (result.least >= result.most) field.fail_expecting("[mean, deviation, low, high], with low below high");
  if (std::max(result.least - result.first, result.first - result.most) > 35 * result.second)
    field.fail_expecting(
        "[mean, deviation, low, high], with a range that comes within 35 deviations of the mean");
  return result;
}

Distribution read_of_kind(DistributionKind kind, const Field& field, const std::vector<Field>& items) {
  if (kind == DistributionKind::truncated_normal) return read_truncated_normal(field, items);
  Distribution result{.kind = kind, .first = items[0].number()};
  if (kind == DistributionKind::beta) {
    const double a = read_shape(items[0]);
    const double b = result.second = read_shape(items[1]);
    result.log_norm = log_gamma(a) + log_gamma(b) - log_gamma(a + b);
  } else if (kind == DistributionKind::gamma) {
    result.log_norm = log_gamma(read_shape(items[0]));
    result.second = items[1].number(Sign::positive);
  } else if (kind == DistributionKind::triangular) {
    result.mode = items[1].number();
    result.second = items[2].number();
    if (result.mode < result.first || result.mode > result.second)
      field.fail_expecting("[low, mode, high], in that order");
  } else if (is_gaussian(result)) {
    result.second = items.size() > 1 ? items[1].number(Sign::not_negative) : std::nan("");
  } else {
    result.second = items[1].number();
  }
  if (kind == DistributionKind::grid) result.points = items[2].count(1, max_trajectories);
  return result;
}

std::vector<std::vector<double>> read_matrix(const Field& field, std::size_t size) {
  std::vector<std::vector<double>> matrix;
  for (const Field& row : field.items()) matrix.push_back(row.numbers());
  const bool square = !matrix.empty() && matrix[0].size() == size;
  bool shaped = matrix.size() == size;
  for (std::size_t i = 0; shaped && i < size; ++i) shaped = matrix[i].size() == (square ? size : i + 1);
  if (!shaped) field.fail_expecting(fmt::format("{0} rows of {0} numbers, or their lower triangle", size));
  for (std::vector<double>& row : matrix) row.resize(size);
  for (std::size_t i = 0; i < size; ++i) {
    for (std::size_t j = 0; j < i; ++j) {
      if (square &&
          std::abs(matrix[i][j] - matrix[j][i]) > 1e-9 * std::sqrt(std::abs(matrix[i][i] * matrix[j][j])))
        fail_input("{} is not symmetric: it has {} and {} for one pair. Make them equal", field.path(),
                   matrix[j][i], matrix[i][j]);
      matrix[j][i] = matrix[i][j];
    }
  }
  return matrix;
}

class CovarianceReader {
 public:
  CovarianceReader(System& system, InitialStates& initial) {
    for (std::size_t state = 0; state < system.own_states().size(); ++state) {
      std::optional<Distribution>& given = initial.distributions[state];
      add(system.states[state], given ? &*given : nullptr);
    }
    for (Parameter& parameter : system.parameters)
      add(parameter.name, parameter.formula.empty() ? &parameter.value : nullptr);
  }

  Covariance read(const Field& block) {
    block.allow({"of", "matrix"});
    const std::vector<Field> members = block["of"].items();
    if (members.empty() || members.size() > max_correlated)
      block["of"].fail_expecting(fmt::format("from 1 to the limit of {} names", max_correlated));
    Covariance covariance{.names = {}, .matrix = read_matrix(block["matrix"], members.size())};
    std::vector<int> all(members.size());
    std::iota(all.begin(), all.end(), 0);
    if (cholesky_factor(covariance, all).empty()) {
      fail_input(
          "{} is no covariance matrix, since it is not positive semidefinite. Make its correlations weaker",
          block["matrix"].path());
    }
    for (const int i : all) covariance.names.push_back(join(members[i], std::sqrt(covariance.matrix[i][i])));
    return covariance;
  }

  void require_deviations() const {
    for (std::size_t i = 0; i < names_.size(); ++i) {
      if (distributions_[i] != nullptr && std::isnan(distributions_[i]->second))
        fail_input(R"({} has a mean alone. Give it [mean, deviation], or name it in "covariance")",
                   names_[i]);
    }
  }

 private:
  void add(const std::string& name, Distribution* distribution) {
    names_.push_back(name);
    distributions_.push_back(distribution);
  }

  /// One that has been given a number instead is passed over.
  std::string join(const Field& member, double deviation) {
    const int position = member.choice(names_);
    const std::string& name = names_[position];
    if (!joined_.insert(position).second) fail_input("{}: {} is named twice. Keep one", member.path(), name);
    Distribution* const distribution = distributions_[position];
    if (distribution != nullptr && distribution->kind == DistributionKind::constant) return name;
    if (distribution == nullptr || !is_gaussian(*distribution))
      fail_input(R"({}: {} must be {{"normal": [mean]}} or {{"lognormal": [mean]}})", member.path(), name);
    if (std::abs(distribution->second - deviation) > 1e-3 * deviation) {
      fail_input("{}: {} has a deviation of {}, and the matrix gives it {:.6g}. Give it its mean alone",
                 member.path(), name, distribution->second, deviation);
    }
    distribution->second = deviation;
    require_finite_draws(*distribution, member);
    return name;
  }

  std::vector<std::string> names_;
  /// Null for a formula, and for a state that is not given.
  std::vector<Distribution*> distributions_;
  std::set<int> joined_;
};

}  // namespace

Distribution read_distribution(const Field& field) {
  if (field.is_number()) return Distribution::constant(field.number());
  const auto forms = distribution_forms();
  std::vector<std::string> names;
  names.reserve(forms.size());
  for (const auto& form : forms) names.push_back(form.first);
  if (!field || !field.json().is_object() || field.json().size() != 1) {
    field.fail_expecting(
        fmt::format(R"(a number, or a distribution such as {{"uniform": [low, high]}}: one of {})",
                    fmt::join(names, ", ")));
  }
  const auto [name, member] = field.allow(names).members().front();
  const int position = find_name(names, name).value_or(0);
  const auto kind = static_cast<DistributionKind>(1 + position);
  const std::vector<Field> items = member.items();
  const std::vector<std::string>& wanted = forms[position].second;
  if (items.size() != wanted.size() && (items.size() != 1 || !is_gaussian({.kind = kind})))
    member.fail_expecting(fmt::format("a list of {} numbers, [{}]",
                                      wanted.size() == 2 ? "two" : std::to_string(wanted.size()),
                                      listed(wanted)));
  const Distribution result = read_of_kind(kind, member, items);
  if ((kind == DistributionKind::uniform || kind == DistributionKind::loguniform) &&
      result.first > result.second)
    member.fail_expecting("[low, high], with the low end first");
  if (kind == DistributionKind::loguniform && result.first <= 0)
    member.fail_expecting("[low, high], with two positive values, and not their exponents");
  require_finite_draws(result, member);
  return result;
}

Json to_json(const Distribution& distribution) {
  if (distribution.kind == DistributionKind::constant) return distribution.first;
  Json values = {distribution.first, distribution.second};
  if (distribution.kind == DistributionKind::grid) values.push_back(distribution.points);
  if (distribution.kind == DistributionKind::triangular) values.insert(values.begin() + 1, distribution.mode);
  if (distribution.kind == DistributionKind::truncated_normal)
    values.insert(values.end(), {number_to_json(distribution.least), number_to_json(distribution.most)});
  return {{distribution_forms()[static_cast<int>(distribution.kind) - 1].first, values}};
}

std::vector<Covariance> read_covariances(const Field& section, System& system, InitialStates& initial) {
  CovarianceReader reader(system, initial);
  std::vector<Covariance> covariances;
  if (section) {
    for (const Field& block : section.is_list() ? section.items() : std::vector{section})
      covariances.push_back(reader.read(block));
  }
  reader.require_deviations();
  return covariances;
}

Json to_json(const std::vector<Covariance>& covariances) {
  Json blocks = Json::array();
  for (const auto& [names, matrix] : covariances) blocks.push_back({{"of", names}, {"matrix", matrix}});
  return blocks;
}

std::vector<std::vector<double>> cholesky_factor(const Covariance& covariance,
                                                 const std::vector<int>& members) {
  std::vector<std::vector<double>> factor;
  for (const int member : members) {
    const std::vector<double>& entries = covariance.matrix[member];
    std::vector<double>& row = factor.emplace_back();
    for (std::size_t j = 0; j < factor.size(); ++j) {
      const double rest =
          entries[members[j]] - std::inner_product(row.begin(), row.end(), factor[j].begin(), 0.0);
      const double size = std::sqrt(std::abs(entries[member] * covariance.matrix[members[j]][members[j]]));
      if (j + 1 == factor.size()) {
        if (rest < -1e-9 * size) return {};
        row.push_back(rest > 1e-14 * size ? std::sqrt(rest) : 0);
      } else {
        // An input that follows from earlier ones has no part of its own for later ones to share.
        if (factor[j][j] == 0 && std::abs(rest) > 1e-6 * size) return {};
        row.push_back(factor[j][j] > 0 ? rest / factor[j][j] : 0);
      }
    }
  }
  return factor;
}

}  // namespace neurvec::detail
