#include <fmt/core.h>
#include <sys/utsname.h>

#include <nlohmann/json.hpp>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/errors.hpp>
#include <neurvec/host/selftest/report.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

/// Runs `work`, and notes in `entry` why it failed, if it does.
template <class Work>
void noting_failure(Json& entry, const Work& work) {
  try {
    work();
  } catch (const Cancelled&) {
    throw;
  } catch (const std::exception& error) {
    entry["error"] = error.what();
  }
}

Json check_entry(const Probe& probe, Device& cpu, Device& gpu) {
  Json entry = {
      {"name", probe.name}, {"difference", nullptr}, {"tolerance", probe.tolerance}, {"passed", false}};
  Probe timed = probe;
  timed.run = [&](Device& device) {
    const Stopwatch clock;
    std::vector<double> values = probe.run(device);
    entry[&device == &cpu ? "cpu_seconds" : "device_seconds"] = clock.seconds();
    return values;
  };
  noting_failure(entry, [&] {
    const double gap = disagreement(timed, cpu, gpu);
    entry["difference"] = gap;
    entry["passed"] = gap <= probe.tolerance;
  });
  return entry;
}

/// With as many trajectories as fill the device, and as many steps as can be timed.
double steps_per_second(Device& device, Precision precision, const Reporter& reporter) {
  const Config config = parse_config(R"({"system": {"name": "henon_heiles"}})");
  const Dynamics dynamics(device, config.system, reporter);
  const Index count = device.facts().saturating_trajectories;
  const std::vector<double> inputs = Source(config, Stream::simulation, count).all(device);
  const Method method{Scheme::rk4, 0.001};
  for (double steps = 4;; steps *= 4) {
    const double seconds = Timer(dynamics, {method}, precision, 0, steps * method.step, inputs)();
    if (steps > 4 && seconds > 0.05) return steps * static_cast<double>(count) / seconds;
  }
}

double bytes_per_second(Device& device) {
  std::vector<double> values(std::size_t{1} << 22);
  const Buffer<double> buffer(device, values);
  const Stopwatch clock;
  download(device, dense(values.data(), 1, std::ssize(values)), buffer.view());
  return static_cast<double>(values.size() * sizeof(double)) / clock.seconds();
}

Json timings_of(Device& cpu, Device& gpu, const Reporter& reporter) {
  Json timings = Json::object();
  noting_failure(timings, [&] {
    for (const Precision precision : {Precision::float32, Precision::float64}) {
      timings["rk4_steps_per_second"][std::string(name_of(precision))] = {
          {"cpu", steps_per_second(cpu, precision, reporter)},
          {"device", steps_per_second(gpu, precision, reporter)}};
    }
    timings["download_bytes_per_second"] = bytes_per_second(gpu);
  });
  return timings;
}

std::string operating_system() {
  utsname names{};
  return uname(&names) == 0 ? fmt::format("{} {} {}", names.sysname, names.release, names.machine)
                            : "unknown";
}

}  // namespace

Json selftest_summary(const std::vector<Probe>& probes, Device& cpu, Device& gpu, const Reporter& reporter) {
  Json summary = {{"command", "selftest"},          {"version", NEURVEC_VERSION},
                  {"device", gpu.facts().id},       {"hardware", gpu.facts().description},
                  {"cpu", cpu.facts().description}, {"operating_system", operating_system()},
                  {"cuda", Json::object()},         {"failed", 0}};
  for (const auto& [name, value] : gpu.facts().details) summary["cuda"][name] = value;
  noting_failure(summary["cuda"], [&] { summary["cuda"]["cublas"] = gpu.blas_version(); });
  Json checks = Json::array();
  int failed = 0;
  Progress progress(reporter, "checking");
  for (const Probe& probe : probes) {
    reporter.check_cancelled();
    progress.update(static_cast<double>(checks.size()) / static_cast<double>(probes.size()));
    checks.push_back(check_entry(probe, cpu, gpu));
    failed += checks.back()["passed"].get<bool>() ? 0 : 1;
  }
  summary["timings"] = timings_of(cpu, gpu, reporter);
  summary["failed"] = failed;
  summary["checks"] = std::move(checks);
  return summary;
}

std::string selftest_text(const Json& summary) {
  std::string text;
  for (const Json& check : summary["checks"]) {
    if (check["passed"].get<bool>()) continue;
    text += fmt::format("FAILED {}: {}\n", check["name"].get<std::string>(),
                        check.contains("error") ? check["error"].get<std::string>()
                                                : fmt::format("relative difference {:.1e}, above {:.0e}",
                                                              check["difference"].get<double>(),
                                                              check["tolerance"].get<double>()));
  }
  const Json& timings = summary["timings"];
  if (timings.contains("error")) text += "the timings failed: " + timings["error"].get<std::string>() + "\n";
  const Json rates = timings.value("rk4_steps_per_second", Json::object());
  for (const auto& entry : rates.items()) {
    text +=
        fmt::format("Henon-Heiles, RK4 in {}: {:.2g} steps a second, and {:.2g} on the CPU\n", entry.key(),
                    entry.value()["device"].get<double>(), entry.value()["cpu"].get<double>());
  }
  const auto total = static_cast<int>(summary["checks"].size());
  return text + fmt::format("{} of {} checks agree with the CPU on {}\n",
                            total - summary["failed"].get<int>(), total,
                            summary["hardware"].get<std::string>());
}

}  // namespace neurvec::detail
