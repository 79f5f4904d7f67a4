// Generated source through the real NVRTC, which needs no GPU.
#include <nlohmann/json.hpp>

#include <neurvec/host/backend/cuda/compiler.hpp>
#include <neurvec/host/system/codegen.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

std::string compiled(const Config& config, const KernelKey& key, int architecture) {
  const SystemCode code =
      (key.scheme == Scheme::rodas5p ? generate_stiff_code : generate_code)(config.system);
  return compile_for_gpu(kernel_source(code, key), architecture);
}

void check_machine_code(const std::string& binary) {
  CHECK(binary.substr(1, 3) == "ELF");
  CHECK(contains(binary, compiled_kernel_name));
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

TEST_CASE("adaptive kernels compile for a built-in system, and for one that is factored by tables") {
  for (const Scheme scheme : {Scheme::dop853, Scheme::rodas5p})
    check_machine_code(compiled(elastic(), {JobKind::adaptive, scheme, Precision::float64}, 75));
  Json system;
  for (int i = 0; i < 200; ++i) {
    const std::string name = "u" + std::to_string(i);
    system["states"].push_back(name);
    system["equations"][name] = "u" + std::to_string((i + 1) % 200) + " - " + name + "^2";
  }
  check_machine_code(compiled(read_config({{"system", system}}),
                              {JobKind::adaptive, Scheme::rodas5p, Precision::float64}, 75));
}

TEST_CASE("kernels compile for events, tables, switches, outputs and summaries") {
  Config config =
      parse_config(R"j({"system": {"states": ["x", "v"], "parameters": {"a": {"uniform": [1, 2]}, "b": 3},
      "tables": {"k": {"x": [0, 1], "y": [1, 2]}},
      "equations": {"x": "v*k(t) + erf(x) + expm1(v) + log1p(x) + exprel(v)", "v": "if(mod(t, a) < 1, k(x), sign(v)*ceil(x))"},
      "events": [{"at": "a", "every": 2, "set": {"b": "b + 1"}}, {"at": [1, 2], "set": {"x": 0}},
                 {"name": "hit", "when": "sin(x) < 0 and v < b", "stop": true}]},
      "simulate": {"outputs": ["x*v"], "summaries": {"top": {"max": "x"}, "above": {"integral": "x > 1"}, "hits": {"count": "hit"}}}})j");
  config.system = config.simulated();
  check_machine_code(compiled(config, {JobKind::adaptive, Scheme::dop853, Precision::float64}, 86));
  check_machine_code(compiled(config, {JobKind::adaptive, Scheme::rodas5p, Precision::float32}, 86));
  check_machine_code(compiled(config, {JobKind::paced, Scheme::rk4, Precision::float32}, 75));
}

TEST_CASE("other sizes of the built-in systems compile, up to their limits") {
  for (const char* const system :
       {R"(system={"name": "spring_chain", "size": 2000})", R"(system={"name": "pendulum", "size": 16})",
        R"(system.parameters.k={"normal": [40, 1]})"}) {
    check_machine_code(compiled(elastic({system}), {JobKind::plain, Scheme::rk4, Precision::float64}, 75));
  }
}

TEST_CASE("equations that are cut into blocks compile") {
  const Config config = load_config(data_path("faults/wide_network.json"));
  check_machine_code(compiled(config, {JobKind::plain, Scheme::rk4, Precision::float32}, 75));
}

TEST_CASE("a GPU newer than NVRTC gets PTX") {
  CHECK(contains(compiled(elastic(), {JobKind::features, Scheme::rk4, Precision::float32}, 990),
                 ".entry neurvec_kernel"));
}

}  // namespace neurvec::detail
