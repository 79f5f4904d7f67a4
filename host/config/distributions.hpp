// The distributions of parameters and initial states, and the `covariance` section that joins some of them.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/config/initial_section.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// A number, or an object such as {"uniform": [0, 1]}. A normal's or a lognormal's deviation is NaN if it is
/// left to the covariance.
Distribution read_distribution(const Field& field);
Json to_json(const Distribution& distribution);

/// Of some normals, and of the logarithms of some lognormals.
struct Covariance {
  /// Parameters and states.
  std::vector<std::string> names;
  std::vector<std::vector<double>> matrix;
};

/// Also gives each of them its deviation. Throws InputError for any other that has none.
std::vector<Covariance> read_covariances(const Field& section, System& system, InitialStates& initial);
Json to_json(const std::vector<Covariance>& covariances);

/// The lower triangle of L, where L L^T is the part of the matrix in these rows and columns. Empty if that is
/// not positive semidefinite.
std::vector<std::vector<double>> cholesky_factor(const Covariance& covariance,
                                                 const std::vector<int>& members);

}  // namespace neurvec::detail
