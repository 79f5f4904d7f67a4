// A system as the C++ and the numbers that a back end needs in order to run it.
#pragma once

#include <string>
#include <vector>

namespace neurvec::detail {

struct SystemCode {
  /// The type under which a back end may have compiled it ahead, or empty.
  std::string builtin = {};
  /// The #include lines that `source` needs.
  std::string includes = {};
  /// Defines `template <class Real> System`. It is made from the parsed graph alone: it holds no text of the
  /// user's, and no parameter's value.
  std::string source = {};
  /// What a System holds, as numbers that are rounded to Real.
  std::vector<double> coefficients = {};
  /// Whether its stages pass through memory on a CPU in any case, so that unrolling gains little.
  bool stages_in_memory = false;
  int dimension = 0;
  /// If there are any, a System starts with a pointer to them in device memory, ahead of its coefficients.
  std::vector<double> tables = {};
  /// Whether it runs in the kernels of kernels/events.
  bool hybrid = false;
  /// As in storage.hpp.
  int record_words = 0;
  int array_words = 0;
  /// Roughly the instructions of one evaluation, of factoring a stiff step's matrix, and of solving with it.
  double evaluation_cost = 0;
  double factor_cost = 0;
  double substitution_cost = 0;
};

}  // namespace neurvec::detail
