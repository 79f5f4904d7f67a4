// Where an ensemble's initial states and parameters come from: distributions, formulas or files.
#pragma once

#include <memory>
#include <vector>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/backend/sample.hpp>
#include <neurvec/host/config/config.hpp>
#include <neurvec/host/files/array.hpp>
#include <neurvec/host/files/csv.hpp>

namespace neurvec::detail {

/// Values for some of the inputs, a row for each trajectory, or one row for all.
struct GivenInputs {
  std::shared_ptr<const Array> array;
  /// The input that each column sets.
  std::vector<std::string> names;
  /// The further columns of a CSV, none of which is an input.
  std::vector<std::string> ignored = {};
  /// Those of them that name its rows.
  std::vector<std::shared_ptr<const Label>> labels = {};
  bool of_states = false;
  /// The states whose columns hold their concentrations.
  std::vector<std::string> concentrations = {};
  /// Whether the columns were taken in order, for want of names.
  bool unnamed = false;
};

/// The row of each state that starts at a varying parameter's value, with that parameter's row.
std::vector<std::pair<Index, Index>> promoted_rows(const System& system);

class Source {
 public:
  /// Throws InputError if a state has no initial value, or if a simulation does not cover its grid evenly.
  /// Given inputs, records and tables with rows set the number of trajectories.
  Source(const Config& config, Stream stream, Index trajectories, std::vector<GivenInputs> given = {});

  Index trajectories() const { return trajectories_; }
  const std::vector<GivenInputs>& given() const { return given_; }
  bool states_given() const;
  const InitialStates& initial() const { return initial_; }
  /// Whether an input follows from the others.
  bool derives(Index row) const;
  /// Null if the input is given, follows from a concentration, or is time.
  const Distribution* distribution_of(Index row) const;
  /// The names of the inputs that run through a grid.
  std::vector<std::string> grids() const;
  /// Those of them that are states, each with its distribution, and under the name that the configuration
  /// gives it.
  std::vector<std::pair<std::string, Distribution>> state_grids() const;

  /// Fills `out`, which is [input][trajectory] on the device, from trajectory `first` on. Any thread may call
  /// it.
  void load(Device& device, Matrix<double> out, Index first) const { fill(device, out, first, {}); }
  /// The same in host memory, for the trajectories `picked`.
  std::vector<double> pick(Device& device, const std::vector<Index>& picked) const;
  std::vector<double> all(Device& device) const;

 private:
  /// Its row for each column of `inputs`.
  std::vector<Index> rows_of(const GivenInputs& inputs) const;
  void take_data_rows(Index rows);
  void correlate(const std::vector<Covariance>& covariances);
  void place_grids(Index trajectories);
  void fill(Device& device, Matrix<double> out, Index first, const std::vector<Index>& picked) const;
  void draw(Device& device, Matrix<double> out, Index first, const std::vector<Index>& picked) const;
  void load_given(Device& device, const GivenInputs& inputs, Matrix<double> out, Index first,
                  const std::vector<Index>& picked) const;
  void warm_up(Device& device, Matrix<double> out, double longest_step) const;
  void apply_formulas(Device& device, Matrix<double> out) const;

  System system_;
  InitialStates initial_;
  unsigned long long seed_;
  Stream stream_;
  double start_;
  Index trajectories_;
  std::vector<GivenInputs> given_;
  bool has_data_rows_ = false;
  std::vector<Distribution> distributions_;
  /// The same as a Sample takes them, with a standard normal for each that is correlated.
  std::vector<Distribution> drawn_;
  std::vector<Correlated> correlated_;
  std::vector<double> weights_;
  bool reshapes_ = false;
  /// The promoted rows that are not given.
  std::vector<std::pair<Index, Index>> copies_;
};

}  // namespace neurvec::detail
