// What was measured, and with what noise: the section `fit.observables`.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/expr/graph.hpp>
#include <neurvec/host/expr/lexer.hpp>
#include <neurvec/host/fit/estimated.hpp>
#include <neurvec/host/problem/events.hpp>

namespace neurvec::detail::fitting {

struct Observable {
  std::string name;
  Formula formula;
  /// The deviation of a normal distribution, or the scale of Laplace's. It has no text if it is to be
  /// estimated.
  Formula noise = {};
  /// On which the noise is added.
  Scale scale = Scale::lin;
  bool laplace = false;

  /// The part of a measurement's negative log density that depends on no parameter.
  double constant_term(double measured) const;
};

/// Its formula is that of the output with this label, or else the name itself.
Observable plain_observable(const std::string& name, const Readout& readout);

std::vector<Observable> read_observables(const Field& section, const Readout& readout);

/// The names that their formulas read, with repeats.
std::vector<std::string> names_read_by(const std::vector<Observable>& observables);

/// The nodes that the kernel saves, so that `roots` can be worked out from them. They are polynomials in the
/// states, which have a value and derivatives at any time, measured or not. By parameter, `known` says
/// whether the kernel has its value, and `moving` whether that changes in a run.
std::vector<int> outputs_for(const Graph& graph, const std::vector<int>& roots,
                             const std::vector<bool>& known, const std::vector<bool>& moving);

}  // namespace neurvec::detail::fitting
