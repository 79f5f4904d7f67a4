#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstring>
#include <filesystem>
#include <fstream>

#include <neurvec/host/files/file.hpp>
#include <neurvec/host/machine/allocator.hpp>
#include <neurvec/host/machine/code.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::machine {
namespace {

/// Without broadcasts, a literal that fills a register saves an instruction. Past this many they would crowd
/// the cache.
constexpr std::size_t max_wide_literals = 256;

void encode(const Allocation& allocation, Assembler& assembler) {
  for (const auto& [entry, result, operands] : allocation.instructions) {
    if (entry->op == Primitive::load) {
      assembler.load(result, operands[0].address);
    } else if (entry->op == Primitive::store) {
      assembler.store(operands[0].address, result);
    } else if (entry->op == Primitive::skip) {
      assembler.skip_if_positive(result);
    } else if (entry->op == Primitive::resume) {
      assembler.resume();
    } else {
      assembler.operate(*entry, result, operands);
    }
  }
}

}  // namespace

Code::Code(std::span<const std::byte> bytes)
    : pages_(mmap(nullptr, bytes.size(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE,
                  -1, 0)),
      bytes_(bytes.size()) {
  if (pages_ == MAP_FAILED) fail_run("out of memory for {} bytes of machine code", bytes_);
  std::memcpy(pages_, bytes.data(), bytes_);
  if (mprotect(pages_, bytes_, PROT_READ | PROT_EXEC) == 0) return;
  const int error = errno;
  munmap(pages_, bytes_);
  fail_run(
      "this process may not run the machine code that it makes ({}). Allow that, as for any just-in-time "
      "compiler: under SELinux with execmem, and under systemd with MemoryDenyWriteExecute=no",
      std::generic_category().message(error));
}

Code::~Code() {
  munmap(pages_, bytes_);
}

Function Code::at(std::size_t offset) const {
  return reinterpret_cast<Function>(static_cast<std::byte*>(pages_) + offset);
}

CodeWriter::CodeWriter(const Target& target) : target_(target), assembler_(make_assembler(target)) {}

Address CodeWriter::add_literals(std::span<const std::byte> bytes) {
  const std::size_t alignment = std::min<std::size_t>(std::bit_floor(bytes.size()), target_.register_bytes);
  literals_.resize((literals_.size() + alignment - 1) / alignment * alignment);
  const Address address{
      .base = base::literals, .offset = static_cast<int>(literals_.size()), .uniform = true};
  literals_.insert(literals_.end(), bytes.begin(), bytes.end());
  return address;
}

Address CodeWriter::address_of(unsigned long long bits) {
  const auto [place, added] = known_literals_.try_emplace(bits);
  if (!added) return place->second;
  const bool wide = !assembler_->broadcasts() && known_literals_.size() <= max_wide_literals;
  std::array<std::byte, 64> lanes{};
  const int bytes = wide ? target_.register_bytes : target_.lane_bytes;
  for (int lane = 0; lane < bytes; lane += target_.lane_bytes)
    std::memcpy(&lanes[lane], &bits, target_.lane_bytes);
  place->second = add_literals(std::span(lanes).first(bytes));
  place->second.uniform = !wide;
  return place->second;
}

void CodeWriter::add(std::string name, std::span<const Block> blocks, int frames) {
  std::vector<Allocation> allocations;
  std::vector<int> bases;
  bool calls = false;
  for (const Block& block : blocks) {
    allocations.push_back(allocate(block.tape, frames, *assembler_, target_.register_bytes,
                                   [this](unsigned long long bits) { return address_of(bits); }));
    spills_ = std::max(spills_, allocations.back().spills);
    for (const auto& [entry, result, operands] : allocations.back().instructions) {
      calls = calls || entry->op == Primitive::call;
      for (const auto& [reg, address] : operands) {
        if (reg < 0 && std::ranges::find(bases, address.base) == bases.end()) bases.push_back(address.base);
      }
    }
  }
  const std::size_t offset = assembler_->begin(bases, calls);
  for (std::size_t i = 0; i < blocks.size(); ++i) {
    const std::vector<std::vector<int>>& columns = blocks[i].columns;
    if (!columns.empty()) {
      std::vector<int> rows;
      for (std::size_t row = 0; row < columns[0].size(); ++row) {
        for (const std::vector<int>& column : columns) rows.push_back(column[row]);
      }
      assembler_->begin_loop(add_literals(std::as_bytes(std::span(rows))).offset,
                             static_cast<int>(columns[0].size()), static_cast<int>(columns.size()));
    }
    encode(allocations[i], *assembler_);
    if (!columns.empty()) assembler_->end_loop();
  }
  assembler_->end();
  extents_.push_back({.name = std::move(name), .offset = offset, .bytes = assembler_->size() - offset});
}

Routines CodeWriter::finish() && {
  if (extents_.empty()) return {};
  const std::span<const std::byte> bytes = assembler_->finish(literals_);
  Routines routines{.code = std::make_unique<const Code>(bytes),
                    .scratch_bytes = static_cast<std::size_t>(spills_) * target_.register_bytes};
  for (const Extent& extent : extents_) routines.functions.push_back(routines.code->at(extent.offset));
  publish(routines, bytes);
  return routines;
}

void CodeWriter::publish(const Routines& routines, std::span<const std::byte> bytes) const {
  std::string symbols;
  for (std::size_t i = 0; i < extents_.size(); ++i) {
    const auto& [name, offset, size] = extents_[i];
    dump(name + ".bin", {reinterpret_cast<const char*>(bytes.data()) + offset, size});
    symbols +=
        fmt::format("{:x} {:x} {}\n", reinterpret_cast<std::uintptr_t>(routines.functions[i]), size, name);
  }
  // perf looks for the names of emitted code in this one place.
  if (environment("NEURVEC_PERF_MAP") == "1")
    std::ofstream(fmt::format("/tmp/perf-{}.map", getpid()), std::ios::app) << symbols;
}

void dump(const std::string& name, std::string_view contents) {
  const std::filesystem::path folder = environment("NEURVEC_DUMP");
  if (folder.empty()) return;
  std::error_code ignored;  // writing reports it
  std::filesystem::create_directories(folder, ignored);
  write_file(folder / name, contents);
}

}  // namespace neurvec::detail::machine
