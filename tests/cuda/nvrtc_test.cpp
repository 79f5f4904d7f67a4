// Generated source through the real NVRTC, which needs no GPU.
#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include <neurvec/host/backend/cuda/compiler.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/config/sensitivities.hpp>
#include <neurvec/host/problem/tangent_system.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

CompiledKernel compiled(const Config& config, const KernelKey& key, int architecture,
                        const std::atomic<bool>& stop = {}) {
  return compile_for_gpu(compile(config.system, Emitter::cpp, facts_of(key.scheme).stiff), key, architecture,
                         stop);
}

CompiledKernel with_derivatives(const Config& config, const std::vector<std::string>& names, bool reverse,
                                const KernelKey& key) {
  System system = config.simulated();
  Sensitivities wanted = sensitivities_by(names, config.system, config.initial);
  wanted.reverse = reverse;
  system.sensitivities = std::make_shared<const Sensitivities>(std::move(wanted));
  return compile_for_gpu(compile(tangent_system(system, true).system, Emitter::cpp,
                                 facts_of(key.scheme).stiff, key.kind == JobKind::reverse),
                         key, 86, {});
}

/// Returns its frame.
int check_machine_code(const CompiledKernel& kernel) {
  INFO(kernel.log);
  CHECK(kernel.binary.substr(1, 3) == "ELF");
  CHECK(contains(kernel.binary, compiled_kernel_name));
  const int frame = kernel.reported(" bytes stack frame");
  CHECK((frame >= 0 && frame <= 2 * tuning::max_frame_bytes));
  return frame;
}

/// Cells in a ring, each with a parameter of its own that varies, and an event.
Config ring(int cells) {
  Json system;
  Json initial;
  for (int i = 0; i < cells; ++i) {
    system["states"].push_back(fmt::format("u{}", i));
    initial[fmt::format("u{}", i)] = 0;
    system["parameters"][fmt::format("k{}", i)] = {{"uniform", {1, 2}}};
    system["equations"][fmt::format("u{}", i)] = fmt::format("u{0} - k{1}*u{1}^2", (i + 1) % cells, i);
  }
  system["events"] = Json::parse(R"([{"when": "u1 > 1", "set": {"u0": 0}}])");
  return read_config({{"system", system}, {"initial", initial}});
}

}  // namespace

TEST_CASE("every kind of kernel compiles for equations with every function, a sweep and time") {
  const Config config = parse_config(
      R"j({"system": {"states": ["x", "y"], "parameters": {"a": {"uniform": [1, 2]}, "b": 3}, "invariant": "x*y + t", "equations": {
      "x": "sin(x) + cos(t) + tan(y) + asin(x) + acos(y) + atan(x) + atan2(x, a) + sinh(b) + cosh(x)",
      "y": "tanh(y) + exp(x) + log(a) + sqrt(y) + abs(x) + min(x, 1) + max(b, y) + x^y + y^0.5"}}})j");
  for (const JobKind kind : {JobKind::plain, JobKind::corrected, JobKind::features, JobKind::energy}) {
    for (const Precision precision : {Precision::float32, Precision::float64})
      check_machine_code(compiled(config, {kind, Scheme::rk4, precision}, 86));
  }
  check_machine_code(compiled(config, {JobKind::adaptive, Scheme::tsit5, Precision::float64}, 86));
  check_machine_code(compiled(config, {JobKind::adaptive, Scheme::rodas5p, Precision::float32}, 86));
  for (const Scheme scheme : {Scheme::dop853, Scheme::rodas5p})
    check_machine_code(compiled(config, {JobKind::frozen, scheme, Precision::float64}, 86));
}

TEST_CASE("adaptive kernels compile for a built-in system") {
  for (const Scheme scheme : {Scheme::dop853, Scheme::rodas5p})
    check_machine_code(compiled(elastic(), {JobKind::adaptive, scheme, Precision::float64}, 75));
}

TEST_CASE("no frame grows with the system") {
  const auto sized = [](const char* name, int size) {
    return elastic({fmt::format(R"(system={{"name": "{}", "size": {}}})", name, size)});
  };
  const auto check_frames = [](const Config& small, const Config& large, JobKind kind, Scheme scheme) {
    INFO(name_of(kind) << " " << name_of(scheme) << " on " << large.system.name());
    const KernelKey key{kind, scheme, Precision::float64};
    const int frame = check_machine_code(compiled(large, key, 80));
    CHECK(frame <= 1536);
    // One more array of its states would take thousands of bytes. A few registers may spill either way.
    CHECK(frame <= check_machine_code(compiled(small, key, 80)) + 128);
  };
  check_frames(sized("spring_chain", 200), sized("spring_chain", 2000), JobKind::plain, Scheme::dop853);
  check_frames(sized("pendulum", 64), sized("pendulum", 256), JobKind::features, Scheme::rk4);
  check_frames(sized("spring_chain", 16), sized("spring_chain", 64), JobKind::frozen, Scheme::rodas5p);
  check_frames(ring(400), ring(800), JobKind::adaptive, Scheme::rodas5p);
}

TEST_CASE("a small corrected kernel takes at most 72 registers and no frame, on any family of GPU") {
  const Config typed = load_config(source_path("examples/elastic_pendulum_equations.json"));
  // The newer compiler of the last once never finished one of these.
  for (const int architecture : {75, 80, 120}) {
    const CompiledKernel kernel =
        compiled(typed, {JobKind::corrected, Scheme::rk4, Precision::float32}, architecture);
    CHECK(check_machine_code(kernel) == 0);
    CHECK((kernel.reported(" registers") > 0 && kernel.reported(" registers") <= 72));
  }
  const std::string ptx = compiled(typed, {JobKind::corrected, Scheme::rk4, Precision::float32}, 990).binary;
  CHECK(contains(ptx, "ld.shared.v4"));
}

TEST_CASE("a compilation can be stopped") {
  const std::atomic<bool> stop = true;
  CHECK_THROWS_AS(compiled(elastic(), {JobKind::adaptive, Scheme::dop853, Precision::float64}, 75, stop),
                  RunError);
}

TEST_CASE("kernels compile for events, tables, switches, outputs and summaries") {
  Config config = parse_config(
      R"j({"system": {"states": ["x", "v"], "parameters": {"a": {"uniform": [1, 2]}, "b": 3, "b2": 2},
      "tables": {"k": {"x": [0, 1], "y": [1, 2]}},
      "equations": {"x": "v*k(t) + erf(x) + expm1(v) + log1p(x) + exprel(v) + x^b2", "v": "if(mod(t, a) < 1, k(x), sign(v)*ceil(x))"},
      "events": [{"at": "a", "every": 2, "set": {"b": "b + 1"}}, {"at": [1, 2], "set": {"x": 0}},
                 {"name": "hit", "when": "sin(x) < 0 and v < b", "stop": true, "set": {"v": "x"}, "latched": true}]},
      "simulate": {"outputs": ["log10(x) + asinh(v) + acosh(x) + atanh(v) + factorial(b)"], "summaries": {"top": {"max": "x"}, "above": {"integral": "x > 1"}, "hits": {"count": "hit"}}}})j");
  config.system = config.simulated();
  check_machine_code(compiled(config, {JobKind::adaptive, Scheme::dop853, Precision::float64}, 86));
  check_machine_code(compiled(config, {JobKind::adaptive, Scheme::rodas5p, Precision::float32}, 86));
  check_machine_code(compiled(config, {JobKind::fixed_step, Scheme::rk4, Precision::float32}, 75));
}

TEST_CASE("no compiler may fuse a product of a generated system in one place and not in another") {
  Config config = load_config(source_path("examples/dosing.json"));
  config.system = config.simulated();
  const std::string ptx =
      compiled(config, {JobKind::fixed_step, Scheme::rk4, Precision::float32}, 990).binary;
  // Only an instruction that names no rounding may be fused.
  CHECK(contains(ptx, "mul.rn.f32"));
  CHECK(!contains(ptx, "mul.f32"));
}

TEST_CASE("kernels compile for tangents and for the reverse pass") {
  const Config config = parse_config(
      R"j({"system": {"states": ["x", "v"], "parameters": {"a": {"uniform": [1, 2]}, "b": 3},
      "equations": {"x": "v + sin(t)", "v": "if(t < a, -b*x, sqrt(x))"}, "events": [{"when": "x < 0", "set": {"v": "-v/b"}, "latched": true}]},
      "initial": {"x": 1, "v": 0}, "simulate": {"summaries": {"when": {"argmax": "x"}, "area": {"integral": "x"}}}})j");
  check_machine_code(
      with_derivatives(config, {"a", "b"}, false, {JobKind::adaptive, Scheme::rodas5p, Precision::float64}));
  check_machine_code(
      with_derivatives(config, {"a", "b"}, true, {JobKind::reverse, Scheme::rodas5p, Precision::float64}));
  check_machine_code(
      with_derivatives(config, {"a", "x"}, true, {JobKind::reverse, Scheme::tsit5, Precision::float32}));
  check_machine_code(with_derivatives(ring(400), {"k0", "k1"}, true,
                                      {JobKind::reverse, Scheme::rodas5p, Precision::float64}));
}

TEST_CASE("other sizes of the built-in systems compile, and their sweeps") {
  for (const char* const system :
       {R"(system={"name": "pendulum", "size": 16})", R"(system.parameters.k={"normal": [40, 1]})"}) {
    check_machine_code(compiled(elastic({system}), {JobKind::plain, Scheme::rk4, Precision::float64}, 75));
  }
}

TEST_CASE("equations that are cut into blocks compile") {
  const Config config = load_config(data_path("faults/wide_network.json"));
  check_machine_code(compiled(config, {JobKind::plain, Scheme::rk4, Precision::float32}, 75));
}

TEST_CASE("a GPU newer than NVRTC gets PTX") {
  CHECK(contains(compiled(elastic(), {JobKind::features, Scheme::rk4, Precision::float32}, 990).binary,
                 ".entry neurvec_kernel"));
}

}  // namespace neurvec::detail
