// Turns tapes into routines that the process can call.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

#include <neurvec/host/machine/assembler.hpp>

namespace neurvec::detail::machine {

/// Straight code, run once or in a loop.
struct Block {
  Tape tape;
  /// For a loop, [column][iteration]: the bytes that an address of that column moves by.
  std::vector<std::vector<int>> columns = {};
};

using Function = void (*)(const void* const* bases);

/// Pages of machine code. They are written once, and only then made executable.
class Code {
 public:
  /// Throws RunError if the system refuses.
  explicit Code(std::span<const std::byte> bytes);
  Code(const Code&) = delete;
  Code& operator=(const Code&) = delete;
  ~Code();

  Function at(std::size_t offset) const;

 private:
  void* pages_;
  std::size_t bytes_;
};

struct Routines {
  std::unique_ptr<const Code> code;
  /// In the order in which they were added.
  std::vector<Function> functions = {};
  /// What the largest of them needs at base::scratch, on a register's boundary.
  std::size_t scratch_bytes = 0;
};

class CodeWriter {
 public:
  explicit CodeWriter(const Target& target);

  /// Adds a routine that runs its blocks in turn, on that many frames. A profiler shows it by its name.
  void add(std::string name, std::span<const Block> blocks, int frames = 1);
  /// Places an array beside the code.
  Address add_literals(std::span<const std::byte> bytes);
  Routines finish() &&;

 private:
  struct Extent {
    std::string name;
    std::size_t offset;
    std::size_t bytes;
  };

  Address address_of(unsigned long long bits);
  void publish(const Routines& routines, std::span<const std::byte> bytes) const;

  Target target_;
  std::unique_ptr<Assembler> assembler_;
  std::vector<std::byte> literals_;
  std::unordered_map<unsigned long long, Address> known_literals_;
  std::vector<Extent> extents_;
  int spills_ = 0;
};

/// Writes a file for a developer to read, if the variable NEURVEC_DUMP names a folder.
void dump(const std::string& name, std::string_view contents);

}  // namespace neurvec::detail::machine
