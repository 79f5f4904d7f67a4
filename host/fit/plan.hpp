// A problem as the tables that host/backend/likelihood_operations.hpp follows.
#pragma once

#include <vector>

#include <neurvec/host/backend/likelihood_operations.hpp>
#include <neurvec/host/fit/lanes.hpp>

namespace neurvec::detail::fitting {

/// Where an experiment has its entries in each table.
struct Span {
  Entries simulations;
  Entries series = {};
  Entries chain = {};
  /// Its position among the problem's.
  int experiment = 0;
};

/// Experiments that one launch can take, since they save at the same times. Their entries follow one another.
struct Batch {
  double start = 0;
  std::vector<double> elapsed = {};
  /// If it is not 0, the measurements are read from a log of so many observations, and not from the frames.
  int observations = 0;
  bool preequilibrated = false;
  std::vector<Span> spans = {};
};

/// The first rows of the values are those of what is estimated, and then a unit for each. Derivatives are by
/// the number of those units, which keeps a tangent about as large as its state.
struct Plan {
  Plan(const Problem& problem, Mode mode, bool on_gpu);

  Mode mode;
  System system;
  Graph graph;
  /// Of the values, without those of the curvature, which come last.
  int rows = 0;
  /// Only its rows are set.
  LikelihoodTables layout = {};
  std::vector<RowInstruction> instructions;
  /// Those that depend on the parameters alone.
  Entries preamble;
  std::vector<LikelihoodTables::Series> series;
  std::vector<LikelihoodTables::Reading> readings;
  std::vector<LikelihoodTables::Slope> slopes;
  std::vector<LikelihoodTables::Point> points;
  std::vector<double> arguments;
  std::vector<AddChainTerms::Term> chain;
  /// [simulation][input], as SpreadSets has them.
  std::vector<int> sources;
  int inputs = 0;

  /// The pre-equilibrations are the first simulations. From `steady_row` on, each has the rows of its states
  /// and tangents; and from `adjoint_row` on, those of its states' adjoints.
  Batch preequilibrations;
  int steady_row = 0;
  int adjoint_row = 0;
  std::vector<Batch> batches;
};

}  // namespace neurvec::detail::fitting
