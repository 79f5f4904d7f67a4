"""The installed package, as its users meet it."""

import json
import os
import shutil
import tempfile
import unittest
from pathlib import Path

from harness import BUILD, SOURCE, Case, cache_value, has_module, missing_licences

COMPILER = cache_value("CMAKE_CXX_COMPILER")
USER_PROGRAM = """
#include <neurvec/kernels/step.hpp>
struct Decay { %s };
int main() {
  neurvec::Vec<double, 1> u{{1}};
  neurvec::step<neurvec::Euler>(Decay{}, u, 0.5);
  return u[0] == 0.5 ? 0 : 1;
}
"""
FUNCTIONS_PROGRAM = """
#include <cmath>
#include <neurvec/kernels/cpu/integrate.hpp>
struct Mixture {
  static constexpr int dimension = 1;
  template <class V>
  void derivative(const neurvec::Vec<V, 1>& u, neurvec::Vec<V, 1>& du) const {
    using namespace neurvec;
    du[0] = exp(u[0]) + log(u[0]) + pow(u[0], u[0]) + tanh(u[0]) + atan2(u[0], sqrt(u[0])) + sin(u[0]);
  }
};
template <class Real>
bool right(double tolerance) {
  const double x = 0.75;
  Real start = x, end = 0;
  neurvec::cpu::integrate<neurvec::Euler>(Mixture{}, neurvec::Ensemble<Real>{&start, &end, 1, 1, 1, 1});
  const double slope = exp(x) + log(x) + pow(x, x) + tanh(x) + atan2(x, sqrt(x)) + sin(x);
  return std::abs(end - x - slope) < tolerance;
}
int main() { return right<float>(5e-6) && right<double>(1e-14) ? 0 : 1; }
"""
GPU_DRIVERS = ("/dev/nvidiactl", "/dev/dxg")
DIMENSION = "static constexpr int dimension = 1;"
DERIVATIVE = "void derivative(const auto& u, auto& du) const { du[0] = -u[0]; }"


class Install(Case):
    def test_the_examples_build_against_the_installation(self):
        self.call("cmake", "--install", BUILD, "--prefix", "first")
        prefix = Path("first").rename("moved").resolve()
        self.build(
            prefix / "share/neurvec/examples/embed", f"-DCMAKE_PREFIX_PATH={prefix}", targets=("library", "context")
        )
        self.assertIn("audited MSE", self.call("build/library").stdout)
        self.assertIn("mean peak", self.call("build/context").stdout)

    def test_the_archive_and_deb_run_without_the_checkout_or_cuda(self):
        self.call("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", "packages")
        shutil.unpack_archive(next(Path("packages").glob("*.tar.gz")), "archive")
        self.call("dpkg-deb", "--extract", next(Path("packages").glob("*.deb")), "deb")
        for prefix in (next(Path("archive").iterdir()).resolve(), Path("deb/usr").resolve()):
            for path in prefix.rglob("*"):
                self.assertTrue(path.resolve().is_relative_to(prefix), path)
            self.assertEqual(missing_licences(prefix / "share/doc/neurvec"), set())
            program = prefix / "bin/neurvec"
            small = [
                "--set",
                "train.iterations=20",
                "--set",
                "train.trajectories=500",
                "--set",
                "evaluate.trajectories=32",
            ]
            config = prefix / "share/neurvec/examples/elastic_pendulum.json"
            result = self.call(
                program, "run", config, "--out", "out", "--device", "cpu", "--json", *small, env={"LD_DEBUG": "files"}
            )
            report = json.loads(result.stdout)
            self.assertLess(report["corrected"]["mse"], report["coarse"]["mse"] / 1000)
            Path("out/error.png").unlink()
            self.assertIn(f"{prefix}/lib/", result.stderr)
            for absent in (str(SOURCE), str(BUILD), "libcu", "libnvrtc", "libmpi"):
                self.assertNotIn(
                    absent,
                    "".join(line for line in result.stderr.splitlines() if "calling init" in line or "file=" in line),
                )
        lorenz = prefix / "share/neurvec/examples/lorenz_sweep.json"
        self.call(program, "simulate", lorenz, "--stats", "s.csv", env={"PATH": "/nowhere"})
        self.assertTrue(Path("s.csv").exists())

    def test_fetch_content_from_a_git_url(self):
        shutil.copytree(SOURCE, "origin", ignore=shutil.ignore_patterns(".*", "build*", "out"))
        git = ("git", "-C", "origin", "-c", "user.name=test", "-c", "user.email=test@localhost")
        for command in (("init", "-b", "main"), ("add", "."), ("commit", "-m", "Snapshot")):
            self.call(*git, *command)
        Path("main.cpp").write_text(USER_PROGRAM % (DIMENSION + DERIVATIVE))
        Path("CMakeLists.txt").write_text(f"""
            cmake_minimum_required(VERSION 3.25)
            project(user CXX)
            include(FetchContent)
            FetchContent_Declare(neurvec GIT_REPOSITORY {Path("origin").resolve().as_uri()} GIT_TAG main ${{PLACE}})
            FetchContent_MakeAvailable(neurvec)
            add_executable(user main.cpp)
            target_link_libraries(user PRIVATE neurvec::kernels)
            if(NEURVEC_LIBRARY)
              add_executable(library ${{neurvec_SOURCE_DIR}}/examples/embed/library.cpp)
              target_link_libraries(library PRIVATE neurvec::neurvec)
            endif()
        """)
        self.build(".", "-DNEURVEC_LIBRARY=OFF")
        self.call("build/user")

        # The user's own target alone must bring the back ends with it. Built from the checkout, by make, in a folder
        # beside the main build's, it has that build's commands, and ccache has its objects.
        beside = self.enterContext(tempfile.TemporaryDirectory(prefix="build-", dir=SOURCE))
        quick = ["-DNEURVEC_LIBRARY=ON", "-DNEURVEC_QUICK=ON"]
        same = [
            f"-D{name}={cache_value(name)}" for name in ("CMAKE_BUILD_TYPE", "CMAKE_CXX_COMPILER", "NEURVEC_WERROR")
        ]
        places = [f"-DFETCHCONTENT_SOURCE_DIR_NEURVEC={SOURCE}", f"-DPLACE=BINARY_DIR;{beside}"]
        self.call("cmake", "-S", ".", "-B", "made", "-G", "Unix Makefiles", *quick, *same, *places)
        self.call("cmake", "--build", "made", "--target", "library", "--parallel", os.cpu_count())
        self.assertIn("audited MSE", self.call("made/library").stdout)

        self.call("cmake", "build", *quick)
        plan = self.call("ninja", "-C", "build", "-t", "commands", "library").stdout
        self.assertNotIn("kernels_henon_heiles", plan)
        self.assertEqual("cuda.so" in plan, has_module("cuda") and any(map(os.path.exists, GPU_DRIVERS)))

        self.call("cmake", "build", "-DNEURVEC_QUICK=OFF")
        plan = self.call("ninja", "-C", "build", "-t", "commands", "library").stdout
        self.assertEqual("kernels_henon_heiles" in plan, has_module("cuda"))
        self.assertEqual("cuda.so" in plan, has_module("cuda"))

    def test_the_cpu_launcher_needs_no_other_library_on_any_instruction_set(self):
        Path("main.cpp").write_text(FUNCTIONS_PROGRAM)
        for flags in (["-O0"], ["-O2", "-mavx"], ["-O2", "-march=x86-64-v3"], ["-O2", "-march=native", "-fopenmp"]):
            self.call(
                COMPILER, "-std=c++20", "-Wall", "-Wextra", "-Werror", *flags, "-I", BUILD / "include", "main.cpp"
            )
            self.call("./a.out")

    def test_an_incomplete_system_gets_a_readable_error_first(self):
        for members, advice in (
            (DERIVATIVE, "needs `static constexpr int dimension`"),
            (DIMENSION, "needs a const member"),
        ):
            Path("main.cpp").write_text(USER_PROGRAM % members)
            errors = self.call(
                COMPILER, "-std=c++20", "-fsyntax-only", "-I", BUILD / "include", "main.cpp", status=1
            ).stderr
            lines = [line for line in errors.splitlines() if "error:" in line]
            self.assertIn(advice, lines[0])
            self.assertLessEqual(len(lines), 2)


if __name__ == "__main__":
    unittest.main()
