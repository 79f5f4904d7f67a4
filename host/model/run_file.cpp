#include <array>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/readout.hpp>
#include <neurvec/host/model/run_file.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/nn/detail/fold.hpp>

namespace neurvec::detail {
namespace {

/// A tensor's numbers are finite, so a row that is constant and is not has its position here, in `gaps`.
const std::array gap_values = {0.0, std::numeric_limits<double>::quiet_NaN(), infinity, -infinity};

constexpr const char* clearance_prefix = "clearance.";

std::string piece_prefix(std::size_t piece) {
  return fmt::format("pieces.{}.", piece);
}

void load_axes(const Field& list, const System& system, RunCorrector& corrector) {
  for (const Field& item : list.items()) {
    const RunAxis axis{.row = static_cast<int>(item["row"].count(0, system.inputs() - 1)),
                       .logarithmic = item["logarithmic"].flag(),
                       .lowest = item["min"].number(),
                       .highest = item["max"].number()};
    const bool varies = axis.lowest < axis.highest;
    if (axis.lowest > axis.highest || (axis.logarithmic && axis.lowest <= 0) ||
        (varies && corrector.features < std::ssize(corrector.axes)))
      item.fail_expecting("a range, ahead of the constants");
    corrector.features += varies ? 1 : 0;
    corrector.axes.push_back(axis);
  }
  if (corrector.features < 1 || corrector.features > max_run_features)
    list.fail_expecting("inputs that vary");
}

bool runs_one_way(const std::vector<double>& times, double direction, bool from_zero) {
  for (std::size_t i = 0; i < times.size(); ++i) {
    const double gap = direction * (times[i] - (i > 0 ? times[i - 1] : 0));
    if (gap < 0 || (gap == 0 && (i > 0 || !from_zero))) return false;
  }
  return !times.empty();
}

void load_base(const Field& section, const TensorFile& file, const System& system, RunCorrector& corrector) {
  FrozenGrid& base = corrector.base;
  section["scheme"].read(base.scheme, scheme_names());
  base.ends = file.tensor("base.ends", {-1}).values;
  const double end = corrector.elapsed.back();
  if (!facts_of(base.scheme).frozen || !system.suits_frozen_grid() || !runs_one_way(base.ends, end, false) ||
      base.ends.back() != end)
    section.fail_expecting("steps that reach the last time, of a scheme that has a frozen grid");
}

RunPiece load_piece(const Field& item, const std::string& prefix, const TensorFile& file, int features,
                    Index rows) {
  const auto rank = static_cast<int>(item["rank"].count(1, max_run_rows));
  RunPiece piece{
      .network = piece_network(features, static_cast<int>(item["width"].count(1, max_run_width)), rank),
      .basis = file.tensor(prefix + "basis", {1 + rank, rows}).values,
      .stops = item["stops"].flag()};
  piece.network.parameters = load_parameters(piece.network.shape, file, prefix);
  const Corrector<double> folded = fold<double>(piece.network).shape;
  if (folded.slope != 0 || folded.intercept != 1)
    item.fail_expecting("a network with the rational's first coefficients");
  const std::vector<double>& gaps = file.tensor(prefix + "gaps", {rows}).values;
  for (Index row = 0; row < rows; ++row) {
    if (gaps[row] >= 1 && gaps[row] < gap_values.size())
      piece.basis[row] = gap_values[static_cast<int>(gaps[row])];
  }
  if (const Field clearance = item["clearance"]; clearance && !prefix.ends_with(clearance_prefix)) {
    piece.clearance = std::make_shared<const RunPiece>(load_piece(
        clearance, prefix + clearance_prefix, file, features, clearance["rows"].count(1, max_run_rows)));
  }
  return piece;
}

Json describe_piece(const RunPiece& piece) {
  if (!piece.fitted()) return {};
  const Shape& shape = piece.network.shape;
  Json item = {{"width", shape.last_width()}, {"rank", shape.outputs}, {"stops", piece.stops}};
  if (piece.clearance)
    (item["clearance"] = describe_piece(*piece.clearance))["rows"] = piece.clearance->rows();
  return item;
}

void store_piece(const RunPiece& piece, const std::string& prefix, TensorFile& file) {
  const Shape& shape = piece.network.shape;
  store_parameters(shape, piece.network.parameters, file, prefix);
  const Index rows = piece.rows();
  Tensor& basis = file.tensors[prefix + "basis"] = {{1 + shape.outputs, rows}, piece.basis};
  Tensor& gaps = file.tensors[prefix + "gaps"] = {{rows}, std::vector<double>(rows)};
  for (Index row = 0; row < rows; ++row) {
    for (int kind = 1; kind < std::ssize(gap_values); ++kind) {
      if (is_same_value(piece.basis[row], gap_values[kind])) gaps.values[row] = kind;
    }
    if (gaps.values[row] > 0) basis.values[row] = 0;
  }
  if (piece.clearance) store_piece(*piece.clearance, prefix + clearance_prefix, file);
}

}  // namespace

Json describe_run(const RunCorrector& corrector, const System& system) {
  Json section = {{"start", corrector.start},
                  {"elapsed", corrector.elapsed},
                  {"has_frames", corrector.has_frames},
                  {"initial", to_json(corrector.initial, system)},
                  {"sides", corrector.sides},
                  {"coverage", corrector.coverage},
                  {"relative_error", corrector.relative_error}};
  add_readout(system.readout, section);
  const std::vector<std::string> names = system.input_names();
  for (const RunAxis& axis : corrector.axes) {
    section["axes"].push_back({{"name", names[axis.row]},
                               {"row", axis.row},
                               {"logarithmic", axis.logarithmic},
                               {"min", axis.lowest},
                               {"max", axis.highest}});
  }
  if (corrector.base.given())
    section["base"] = {{"scheme", name_of(corrector.base.scheme)}, {"steps", corrector.base.ends.size()}};
  for (const RunPiece& piece : corrector.pieces) section["pieces"].push_back(describe_piece(piece));
  if (corrector.worst_error) section["worst_error"] = *corrector.worst_error;
  return section;
}

void store_run(const RunCorrector& corrector, TensorFile& file) {
  if (corrector.base.given())
    file.tensors["base.ends"] = {{std::ssize(corrector.base.ends)}, corrector.base.ends};
  if (!corrector.sides.empty())
    file.tensors["planes"] = {{std::ssize(corrector.sides) / 2, 1 + corrector.features}, corrector.planes};
  for (std::size_t index = 0; index < corrector.pieces.size(); ++index) {
    if (corrector.pieces[index].fitted()) store_piece(corrector.pieces[index], piece_prefix(index), file);
  }
}

RunCorrector load_run(const Field& section, const TensorFile& file, System& system) {
  RunCorrector corrector;
  corrector.initial = read_initial(section["initial"], system);
  system.readout = read_readout(section, system);
  corrector.start = section["start"].number();
  corrector.elapsed = section["elapsed"].numbers();
  corrector.has_frames = section["has_frames"].flag();
  corrector.coverage = section["coverage"].number();
  corrector.relative_error = section["relative_error"] ? section["relative_error"].number() : infinity;
  if (section["worst_error"]) corrector.worst_error = section["worst_error"].number();
  const Index rows = corrector.rows(system);
  if (corrector.elapsed.empty() || !runs_one_way(corrector.elapsed, corrector.elapsed.back(), true) ||
      rows < 1 || rows > max_run_rows)
    section["elapsed"].fail_expecting("times that run one way");
  load_axes(section["axes"], system, corrector);
  if (section["base"]) load_base(section["base"], file, system, corrector);
  for (const Field& item : section["pieces"].items()) {
    corrector.pieces.push_back(
        item ? load_piece(item, piece_prefix(corrector.pieces.size()), file, corrector.features, rows)
             : RunPiece{});
  }
  const Index splits = std::ssize(corrector.pieces) - 1;
  for (const Field& item : section["sides"].items()) {
    const Index side = item.count(-1 - splits, splits - 1);
    // Or a walk down the tree would never end.
    if (side >= 0 && side <= std::ssize(corrector.sides) / 2) item.fail_expecting("a later split");
    corrector.sides.push_back(static_cast<int>(side));
  }
  if (std::ssize(corrector.sides) != 2 * splits)
    section["sides"].fail_expecting("two for each piece but one");
  if (splits > 0) corrector.planes = file.tensor("planes", {splits, 1 + corrector.features}).values;
  return corrector;
}

}  // namespace neurvec::detail
