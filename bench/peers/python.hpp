// Hands a job to a peer written in Python.
#pragma once

#include <filesystem>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>

namespace neurvec::detail {

/// Runs bench/peers/SCRIPT in a folder that holds job.json and any inputs.npy and truth.npy, both
/// [row][trajectory], and returns its result.json. That is null, after a warning, if the peers are not
/// installed.
inline Json run_python_peer(const Bench& bench, const std::string& script, const Json& job,
                            Matrix<const double> inputs, Matrix<const double> truth) {
  if (bench.python.empty()) {
    Access::open(bench.context)
        .reporter()
        .warn(script + " is skipped. Run scripts/install-peers, or give --python");
    return {};
  }
  const ScratchFolder folder(bench.out);
  write_scratch(folder.path() / "job.json", job.dump());
  for (const auto& [name, values] : {std::pair{"inputs.npy", inputs}, std::pair{"truth.npy", truth}}) {
    if (values.data == nullptr) continue;
    const std::string_view bytes(reinterpret_cast<const char*>(values.data),
                                 sizeof(double) * values.rows * values.columns);
    write_scratch(folder.path() / name,
                  npy_header({values.rows, values.columns}, sizeof(double)).append(bytes));
  }
  const ProcessResult result = run_process(
      {bench.python.string(), "-B", Bench::shared_file("peers/" + script).string(), folder.path().string()});
  if (result.status != 0) fail_run("{} failed:\n{}", script, result.output);
  return read_json(folder.path() / "result.json");
}

}  // namespace neurvec::detail
