// Runs other programs, never through a shell.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <vector>

namespace neurvec::detail {

/// The program's path, searched for in PATH unless `name` has a slash; empty if there is none.
std::filesystem::path find_program(const std::string& name);

/// The path of a program in the same folder as the running one.
std::filesystem::path sibling_program(const std::string& name);

/// The cores that this process may run on.
int usable_cores();

/// The most memory that this process has held at once.
double peak_memory_bytes();

struct ProcessResult {
  /// The exit status, or 128 plus the signal that ended it.
  int status;
  /// Standard output and standard error together.
  std::string output;
};

/// Called every few milliseconds during a wait. What it throws ends the wait.
using WhileWaiting = std::function<void()>;

/// `command[0]` is the program's path. If `waiting` throws, the program and its children are stopped.
/// `variables`, as NAME=VALUE, override its environment.
ProcessResult run_process(const std::vector<std::string>& command, const WhileWaiting& waiting = {},
                          const std::vector<std::string>& variables = {});

}  // namespace neurvec::detail
