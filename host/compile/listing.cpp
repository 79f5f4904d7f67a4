#include <fmt/format.h>

#include <iterator>

#include <neurvec/host/compile/listing.hpp>

namespace neurvec::detail {
namespace {

class Lister {
 public:
  explicit Lister(const Program& program) : program_(program) {}

  std::string list() && {
    for (const auto& [name, value] : program_.numbers()) add("{} = {}\n", name, value);
    for (const auto& [store, size] : program_.sizes) add("size of {} = {}\n", name_of(store), size);
    if (!program_.graph.table_data().empty()) text_ += "with tables\n";
    if (program_.events) add("root_input = {}\n", fmt::join(program_.events->root_inputs, " "));
    for (const auto& [name, digits] : program_.flags()) add("{} = {}\n", name, digits);
    if (const std::optional<Elimination>& plan = program_.sparse_factors) {
      add("factors: starts = {}\n  diagonals = {}\n  columns = {}\n", fmt::join(plan->starts, " "),
          fmt::join(plan->diagonals, " "), fmt::join(plan->columns, " "));
    }
    for (const Routine& routine : program_.routines) {
      add("\n{}:\n", program_.name_of(routine));
      for (const Section& section : routine.sections) list(section);
    }
    return std::move(text_);
  }

 private:
  template <class... Values>
  void add(fmt::format_string<Values...> format, Values&&... values) {
    fmt::format_to(std::back_inserter(text_), format, std::forward<Values>(values)...);
  }

  /// A slot that moves in a loop is shown with all its indices.
  void list(const Slot& slot, const Section& section) {
    const std::span<const int> indices =
        slot.column < 0 ? std::span(&slot.index, 1) : std::span(section.columns[slot.column]);
    const bool literal = slot.store == Store::literal;
    const bool bracketed = literal ? slot.column >= 0 : slot.store != Store::temporary;
    text_ += name_of(slot.store);
    if (bracketed) text_ += '[';
    for (const int& index : indices) {
      if (&index != indices.data()) text_ += ' ';
      literal ? add("{}", program_.literals[index]) : void(text_ += fmt::format_int(index).c_str());
    }
    if (bracketed) text_ += ']';
  }

  void list(const Section& section) {
    const bool loops = !section.columns.empty();
    if (loops) add("  {} times:\n", section.iterations());
    for (const std::vector<Instruction>& block : section.blocks) {
      for (const Instruction& instruction : block) {
        const Operation& rule = operation(instruction.op);
        text_ += loops ? "    " : "  ";
        list(instruction.result, section);
        (text_ += " = ") += rule.name.empty() ? rule.code : rule.name;
        if (rule.is(trait::tabulated)) add(" at {}", instruction.offset);
        for (int i = 0; i < rule.arity; ++i) {
          if (i > 0 || !rule.code.empty()) text_ += ' ';
          list(instruction.operands[i], section);
        }
        text_ += '\n';
      }
    }
  }

  const Program& program_;
  std::string text_;
};

}  // namespace

std::string listing_of(const Program& program) {
  return Lister(program).list();
}

}  // namespace neurvec::detail
