// The further columns of a CSV file: which of them label its rows, and which are misspelt names.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// A column of text, with a cell for each row.
class Label {
 public:
  explicit Label(std::string name) : name_(std::move(name)) {}

  const std::string& name() const { return name_; }
  Index rows() const { return std::ssize(ends_); }
  std::string_view operator[](Index row) const;
  bool operator==(const Label& other) const = default;

  /// `cell` has lost its outer quotes, and those within are still doubled.
  void add(std::string_view cell);
  /// As it stands.
  void add_text(std::string_view text) { ends_.push_back(text_.append(text).size()); }
  /// Whether it has words, or a name such as "subject". Other numbers are measurements.
  bool labels_rows() const;

 private:
  std::string name_;
  std::string text_;
  std::vector<std::size_t> ends_;
  bool has_words_ = false;
};

/// Whether a program wrote this heading over its row numbers.
bool names_an_index(std::string_view heading);

/// Whether it is that, or a heading such as "subject".
bool identifies_rows(std::string_view heading);

/// Whether a row with this label sums up the others, as "Total" does.
bool names_a_total(std::string_view label);

/// The one of `absent` that a heading was probably meant to be: a slip of the keys, or the name with a unit.
std::optional<std::string> intended_name(std::string_view heading, const std::vector<std::string>& absent);

}  // namespace neurvec::detail
