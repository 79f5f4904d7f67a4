#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <exception>
#include <fstream>

#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::vector<char*> pointers_to(const std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (const std::string& word : words) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

std::vector<std::string> environment_with(const std::vector<std::string>& variables) {
  std::vector<std::string> whole = variables;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const auto overrides = [&](const std::string& own) {
      return std::strncmp(own.c_str(), *entry, own.find('=') + 1) == 0;
    };
    if (std::none_of(variables.begin(), variables.end(), overrides)) whole.emplace_back(*entry);
  }
  return whole;
}

/// Returns 0, or the error's number. In a group of its own, the child and its children can be stopped
/// together.
int spawn(const std::vector<std::string>& command, const std::vector<std::string>& variables, int output,
          bool own_group, pid_t& child) {
  const std::vector<char*> arguments = pointers_to(command);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  if (own_group) posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
  const int error = posix_spawn(&child, arguments[0], &actions, &attributes, arguments.data(),
                                pointers_to(variables).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&actions);
  return error;
}

std::string read_to_end(int descriptor, const WhileWaiting& waiting) {
  constexpr int milliseconds = 20;
  std::string output;
  std::array<char, 4096> block{};
  for (pollfd watched{.fd = descriptor, .events = POLLIN, .revents = 0};;) {
    if (waiting) waiting();
    if (poll(&watched, 1, milliseconds) <= 0) continue;
    const ssize_t count = read(descriptor, block.data(), block.size());
    if (count == 0 || (count < 0 && errno != EINTR)) return output;
    if (count > 0) output.append(block.data(), static_cast<std::size_t>(count));
  }
}

}  // namespace

std::filesystem::path find_program(const std::string& name) {
  const bool has_folder = name.find('/') != std::string::npos;
  for (const std::string& folder :
       has_folder ? std::vector<std::string>{"."} : split(environment("PATH"), ':')) {
    std::filesystem::path path = std::filesystem::path(folder) / name;
    std::error_code ignored;
    if (!folder.empty() && access(path.c_str(), X_OK) == 0 && std::filesystem::is_regular_file(path, ignored))
      return path;
  }
  return {};
}

std::filesystem::path sibling_program(const std::string& name) {
  return std::filesystem::read_symlink("/proc/self/exe").parent_path() / name;
}

int usable_cores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof(cores), &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

double peak_memory_bytes() {
  // This count includes what the parent held when it started this process. But once the process is past that,
  // it is right, and it is much quicker to ask for.
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  static std::atomic<bool> past_parent = false;
  const auto counted = 1024 * static_cast<double>(usage.ru_maxrss);
  if (past_parent) return counted;
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (!line.starts_with("VmHWM:")) continue;
    const double own = 1024 * std::stod(line.substr(6));
    past_parent = own >= counted;
    return own;
  }
  return counted;
}

ProcessResult run_process(const std::vector<std::string>& command, const WhileWaiting& waiting,
                          const std::vector<std::string>& variables) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) fail_run("cannot run {}: {}", command[0], std::strerror(errno));
  pid_t child = 0;
  const int error = spawn(command, environment_with(variables), ends[1], static_cast<bool>(waiting), child);
  close(ends[1]);
  if (error != 0) {
    close(ends[0]);
    fail_run("cannot run {}: {}", command[0], std::strerror(error));
  }
  std::string output;
  std::exception_ptr stop;
  try {
    output = read_to_end(ends[0], waiting);
  } catch (...) {
    stop = std::current_exception();
    kill(waiting ? -child : child, SIGTERM);
  }
  close(ends[0]);
  int status = 0;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  if (stop) std::rethrow_exception(stop);
  return {.status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), .output = output};
}

}  // namespace neurvec::detail
