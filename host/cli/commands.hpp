// The commands of `neurvec`: each passes its arguments to a Context, and prints the report.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/neurvec.hpp>

namespace neurvec::detail {

enum ExitStatus : unsigned char { exit_done = 0, exit_failed = 1, exit_bad_input = 2, exit_flawed = 3 };

struct Invocation {
  std::string config;
  std::string out;
  std::string model;
  std::string data;
  std::string from;
  std::string initial;
  std::string parameters;
  std::string stats;
  std::string summaries;
  std::string records;
  std::string observations;
  std::string events;
  std::string name = "model";
  std::vector<std::string> settings;
  std::string device = "auto";
  int threads = 0;
  bool resume = false;
  bool tune = false;
  bool profile = false;
  bool no_plot = false;
  bool json = false;
  bool quiet = false;
};

/// Returns the exit status.
using Command = int (*)(const Invocation&, Context&);

int run_command(const Invocation& invocation, Context& context);
int train_command(const Invocation& invocation, Context& context);
int evaluate_command(const Invocation& invocation, Context& context);
int tune_command(const Invocation& invocation, Context& context);
int generate_command(const Invocation& invocation, Context& context);
int simulate_command(const Invocation& invocation, Context& context);
int fit_command(const Invocation& invocation, Context& context);
int info_command(const Invocation& invocation, Context& context);
int export_command(const Invocation& invocation, Context& context);
int selftest_command(const Invocation& invocation, Context& context);

}  // namespace neurvec::detail
