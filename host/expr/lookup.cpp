// The part of Graph that holds tables, and reads them.
#include <algorithm>
#include <cstring>

#include <neurvec/host/expr/graph.hpp>
#include <neurvec/host/expr/term.hpp>
#include <neurvec/kernels/functions.hpp>

namespace neurvec::detail {

int Lookup::place_of(Part part) const {
  return row ? offset + RowArray::words * static_cast<int>(part)
             : values() + (count + 2) * static_cast<int>(part);
}

RowData RowData::of(std::vector<double> numbers, Index columns) {
  const auto kept = std::make_shared<const std::vector<double>>(std::move(numbers));
  return {.values = {kept, kept->data()},
          .rows = std::ssize(*kept) / columns,
          .columns = static_cast<int>(columns)};
}

std::vector<double>& Graph::own_table_data() {
  if (table_data_.use_count() > 1) table_data_ = std::make_shared<std::vector<double>>(*table_data_);
  return *table_data_;
}

const Lookup& Graph::add_table(const std::string& name, std::span<const double> x, std::span<const double> y,
                               bool linear) {
  std::vector<double>& data = own_table_data();
  tables_.push_back({.name = name,
                     .offset = static_cast<int>(data.size()),
                     .count = static_cast<int>(x.size()),
                     .interpolation = linear ? Interpolation::linear : Interpolation::previous});
  data.push_back(static_cast<double>(x.size()));
  data.insert(data.end(), x.begin(), x.end());
  // Rank 0 lies before the first point. Without values, this keeps a read past the last point in bounds.
  data.push_back(y.empty() ? 0 : y[0]);
  data.insert(data.end(), y.begin(), y.end());
  for (std::size_t rank = 0; linear && rank <= x.size(); ++rank)
    data.push_back(rank == 0 || rank == x.size() ? 0 : (y[rank] - y[rank - 1]) / (x[rank] - x[rank - 1]));
  return tables_.back();
}

const Lookup& Graph::table_at(int offset) const {
  return *std::find_if(tables_.begin(), tables_.end(),
                       [&](const Lookup& table) { return table.offset == offset; });
}

std::span<const double> Graph::x_of(const Lookup& table) const {
  return std::span(table_data()).subspan(table.offset + 1, table.count);
}

std::span<const double> Graph::y_of(const Lookup& table) const {
  const int column =
      table.interpolation == Interpolation::cubic ? table.place_of(Lookup::Part::y) : table.values();
  return std::span(table_data()).subspan(column + 1, table.count);
}

const Lookup& Graph::add_cubic_table(const std::string& name, std::span<const double> x,
                                     std::span<const double> y, std::span<const double> slopes) {
  add_table(name, x, {}, false);
  std::vector<double>& data = own_table_data();
  data.pop_back();
  for (const std::span<const double> part : {x, y, slopes}) {
    data.push_back(part.front());
    data.insert(data.end(), part.begin(), part.end());
    data.push_back(part.back());
  }
  tables_.back().interpolation = Interpolation::cubic;
  return tables_.back();
}

const Lookup& Graph::add_row_table(const std::string& name, int count, Interpolation interpolation,
                                   int row_parameter) {
  std::vector<double>& data = own_table_data();
  const auto offset = static_cast<int>(data.size() + data.size() % 2);  // two floats align a pointer
  data.resize(offset + 3 * RowArray::words);
  return tables_.emplace_back(Lookup{
      .name = name, .offset = offset, .count = count, .interpolation = interpolation, .row = row_parameter});
}

void Graph::set_rows(int place, const RowData& data) {
  const RowArray array{.values = data.values.get(), .columns = data.columns, .stride = data.stride()};
  std::memcpy(own_table_data().data() + place, &array, sizeof(array));
  rows_[place] = data;
}

void Graph::forget_rows() {
  for (const auto& entry : std::exchange(rows_, {}))
    std::fill_n(own_table_data().begin() + entry.first, RowArray::words, 0);
}

int Graph::rank_in(const Lookup& table, int x) {
  return table.row ? apply(Operator::row_rank, x, input(Operator::parameter, *table.row), table.offset)
                   : apply(Operator::table_rank, x, -1, table.offset);
}

int Graph::point_of(const Lookup& table, Lookup::Part part, int rank, bool next) {
  if (table.row) {
    const int point = next ? apply(Operator::add, rank, constant(1)) : rank;
    return apply(Operator::row_entry, point, input(Operator::parameter, *table.row), table.place_of(part));
  }
  const int plain = part == Lookup::Part::x ? table.offset : table.values();
  const int column = table.interpolation == Interpolation::cubic ? table.place_of(part) : plain;
  return apply(Operator::table_entry, rank, -1, column + (next ? 1 : 0));
}

int Graph::look_up(const Lookup& table, int x) {
  using Part = Lookup::Part;
  const int rank = rank_in(table, x);
  const auto point = [&](Lookup::Part part, bool next = false) {
    return Term{*this, point_of(table, part, rank, next)};
  };
  if (table.jumps()) return point(Part::y).id;
  // Outside the points x may be infinite.
  if (table.has_segment_slopes()) {
    const int slope = apply(Operator::table_entry, rank, -1, table.slopes());
    const int rise = apply(Operator::multiply, slope, apply(Operator::subtract, x, point(Part::x).id));
    return apply(Operator::add, point(Part::y).id, choose(slope, rise, constant(0)));
  }
  // The width is 0 there.
  const Term width = point(Part::x, true) - point(Part::x);
  const Term past = width.call(Operator::keep_if, Term{*this, x} - point(Part::x));
  const Term per_width = width.call(Operator::keep_if, 1 / width);
  const Term secant = (point(Part::y, true) - point(Part::y)) * per_width;
  if (table.interpolation == Interpolation::linear) return (point(Part::y) + past * secant).id;
  const Term first_bend = (secant - point(Part::slopes)) * per_width;
  const Term last_bend = (point(Part::slopes, true) - secant) * per_width;
  const Term cubic = (last_bend - first_bend) * per_width;
  return (point(Part::y) + past * (point(Part::slopes) + past * (2 * first_bend - last_bend + past * cubic)))
      .id;
}

}  // namespace neurvec::detail
