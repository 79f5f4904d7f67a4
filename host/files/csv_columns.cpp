#include <algorithm>
#include <cctype>

#include <neurvec/host/files/csv_columns.hpp>
#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// In lower case, parted at punctuation and blanks, and at underscores if asked.
std::vector<std::string> words_of(std::string_view heading, bool at_underscores) {
  std::string text = lower_case(heading);
  const auto parts = [&](unsigned char c) {
    return c == '_' ? at_underscores : c < 128 && std::isalnum(c) == 0;
  };
  std::replace_if(text.begin(), text.end(), parts, ' ');
  std::vector<std::string> words = split(text, ' ');
  std::erase(words, "");
  return words;
}

bool names_an_identity(std::string_view heading) {
  const std::vector<std::string> words = words_of(heading, true);
  if (words.empty()) return false;
  const bool numbered = words.size() == 2 && find_name({"no", "number"}, words.back());
  return words.back() == "id" ||
         ((words.size() == 1 || numbered) &&
          find_name({"subject", "subjid", "usubjid", "patient", "sample", "label", "name"}, words.front()));
}

}  // namespace

std::string_view Label::operator[](Index row) const {
  const std::size_t start = row > 0 ? ends_[row - 1] : 0;
  return std::string_view(text_).substr(start, ends_[row] - start);
}

void Label::add(std::string_view cell) {
  has_words_ = has_words_ || !(cell.empty() || cell == "NA" || cell == "." || parse_number(cell));
  for (std::size_t at = 0; at < cell.size(); at += cell.substr(at, 2) == "\"\"" ? 2 : 1) text_ += cell[at];
  ends_.push_back(text_.size());
}

bool Label::labels_rows() const {
  return has_words_ || names_an_identity(name_);
}

bool names_an_index(std::string_view heading) {
  const std::string name = lower_case(heading);
  return name.empty() || name.starts_with("unnamed: ") || name == "index" || name == "trajectory" ||
         name == "id";
}

bool identifies_rows(std::string_view heading) {
  return names_an_identity(heading) || names_an_index(heading);
}

bool names_a_total(std::string_view label) {
  std::vector<std::string> words = words_of(label, true);
  if (words.size() == 2 && words[0] == "grand") words.erase(words.begin());
  return words.size() == 1 && find_name({"total", "totals", "subtotal", "sum", "mean", "average", "median",
                                         "summe", "gesamt", "ergebnis", "gesamtergebnis", "mittelwert",
                                         "somme", "moyenne", "suma", "promedio", "totale", "totaal", "summa"},
                                        words[0]);
}

std::optional<std::string> intended_name(std::string_view heading, const std::vector<std::string>& absent) {
  if (identifies_rows(heading)) return std::nullopt;
  const std::vector<std::string> words = words_of(heading, false);
  for (const std::string& name : absent) {
    const std::string lower = lower_case(name);
    if (nearly_same(heading, name) || lower_case(heading).starts_with(lower + "_") ||
        words_of(heading, true) == words_of(name, true) || (!words.empty() && words.front() == lower))
      return name;
  }
  return std::nullopt;
}

}  // namespace neurvec::detail
