// A system as the code and the numbers that a back end needs in order to run it.
#pragma once

#include <memory>
#include <string>
#include <vector>

namespace neurvec::detail {

struct Program;

/// What a system is compiled to: C++ for NVRTC, or a program for the CPU's machine code.
enum class Emitter : unsigned char { cpp, machine };

/// The numbers of a StepTape's entries and endings, and of a trajectory's record in the reverse pass. A jump
/// has none if the system has no jumps.
struct TapeWords {
  int step = 0;
  int jump = 0;
  int ending = 0;
  int record = 0;
};

struct SystemCode {
  /// Null for C++.
  std::shared_ptr<const Program> program = {};
  /// The type under which the CUDA back end may have compiled it ahead, or empty.
  std::string builtin = {};
  /// The #include lines that `source` needs.
  std::string includes = {};
  /// The listing of the program, or C++ that defines `template <class Real> System`. It is made from the
  /// parsed graph alone: it holds no text of the user's, and no parameter's value.
  std::string source = {};
  /// What a System holds, as numbers that are rounded to Real.
  std::vector<double> coefficients = {};
  int dimension = 0;
  /// If there are any, a System starts with a pointer to them in device memory, ahead of its coefficients.
  std::vector<double> tables = {};
  /// Whether the coefficients are too many for a CUDA kernel's arguments. A System is then two pointers: to
  /// the tables, and to them.
  bool coefficients_apart = false;
  /// Whether it runs in the kernels of kernels/events.
  bool hybrid = false;
  /// As in storage.hpp.
  int record_words = 0;
  int array_words = 0;
  int resident_words = 0;
  int spill_words = 0;
  int carried_words = 0;
  int factor_entries = 0;
  TapeWords tape_words = {};
  /// Whether its C++ was written from a program; and whether a few threads would run it well from shared
  /// memory, as they would not factors that follow tables.
  bool generated = false;
  bool suits_chip = false;
  /// Roughly the instructions of one evaluation, of factoring a stiff step's matrix, and of solving with it.
  double evaluation_cost = 0;
  double factor_cost = 0;
  double substitution_cost = 0;
  /// The same of all its routines together. It is infinite if one of them takes its arrays from memory.
  double expanded_cost = 0;
};

}  // namespace neurvec::detail
