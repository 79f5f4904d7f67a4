// All that the rest of the emitter knows of an instruction set.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include <neurvec/host/machine/tape.hpp>

namespace neurvec::detail::machine {

struct Target {
  /// 32 for AVX2, and 64 for AVX-512.
  int register_bytes;
  /// 4 or 8.
  int lane_bytes;
  /// The address of each helper: `Register f(const Real* table, Register a, Register b)`.
  const void* (*helper)(Helper);
};

/// A register, or memory if that is -1.
struct Operand {
  int reg = -1;
  Address address = {};
};

/// Registers are numbered from 0: first those of values, and then any that only masks use.
class Assembler {
 public:
  Assembler() = default;
  Assembler(const Assembler&) = delete;
  Assembler& operator=(const Assembler&) = delete;
  virtual ~Assembler() = default;

  virtual int value_registers() const = 0;
  /// With 0, masks lie in the registers of values.
  virtual int mask_registers() const = 0;
  /// A bit for each operand that an instruction can read from memory, though only one at a time.
  virtual unsigned memory_operands(Primitive op) const = 0;
  /// Whether that may be a uniform number.
  virtual bool broadcasts() const = 0;
  /// Whether the instruction overwrites one of its operands, so that any other result costs a move.
  virtual bool overwrites(Primitive op) const = 0;

  /// Starts `void routine(const void* const* bases)`, which reads these of them, and returns its offset.
  virtual std::size_t begin(std::span<const int> bases, bool calls) = 0;
  virtual void end() = 0;
  /// Its table is [iteration][column] of 32-bit offsets, at that offset among the literals.
  virtual void begin_loop(int table, int iterations, int columns) = 0;
  virtual void end_loop() = 0;

  virtual void load(int reg, const Address& from) = 0;
  virtual void store(const Address& to, int reg) = 0;
  /// The result may share an operand's register, except in a repeated product. A call may have all its
  /// operands in memory. It leaves its result in register 0, and all others undefined.
  virtual void operate(const Entry& entry, int result, const std::array<Operand, 3>& operands) = 0;
  virtual void skip_if_positive(int reg) = 0;
  virtual void resume() = 0;

  virtual std::size_t size() const = 0;
  /// The code, followed by the literals on a boundary of 64 bytes. It runs at any such address.
  virtual std::span<const std::byte> finish(std::span<const std::byte> literals) = 0;
};

std::unique_ptr<Assembler> make_assembler(const Target& target);

}  // namespace neurvec::detail::machine
