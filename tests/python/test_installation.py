"""The wheel: what it needs, what it brings, and what the manual says of it."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import petab_files
import pytest
import sbml_files as sbml
from conftest import BUILD, DECAY, SOURCE, run_script
from fit_problems import TIMES, body

import neurvec

PACKAGE = Path(neurvec.__file__).parent
PROGRAMS = Path(sys.executable).parent
WITH_LIBRARY_FUNCTIONS = """
result = neurvec.solve(lambda t, y: np.tanh(y) / np.cosh(y), (0, 1), np.linspace([1], [2], 50), rtol=1e-10)
invariant = np.cosh(result.y) + np.log(np.tanh(result.y / 2))
assert abs(invariant[1] - invariant[0] - 1).max() < 1e-8
wide = neurvec.solve(decay, (0, 1), np.ones(3000), "RK45", args=(1.0,), audit=False)
assert abs(wide.y[-1] - np.exp(-1)).max() < 1e-5
"""


def test_it_runs_elsewhere_with_only_numpy_and_no_compiler(tmp_path):
    shutil.copytree(PACKAGE, "site/neurvec")
    for folder in Path(np.__file__).parents[1].glob("numpy*"):
        Path("site", folder.name).symlink_to(folder)

    def run(script, **variables):
        bare = {"PYTHONPATH": "site", "PATH": "/nowhere", "PYTHONPYCACHEPREFIX": sys.pycache_prefix or "", **variables}
        return subprocess.run([sys.executable, "-S", "-c", DECAY + script], env=bare, capture_output=True, text=True)

    done = run(WITH_LIBRARY_FUNCTIONS + "print(open('/proc/self/maps').read()); result.to_pandas()")
    assert "pip install 'neurvec[pandas]'" in done.stderr
    for name in ("libneurvec", "libopenblas.so", "libfmt", "cpu_avx"):
        (place,) = {line.split()[-1] for line in done.stdout.splitlines() if name in line}
        assert Path(place).is_relative_to(tmp_path / "site/neurvec")
    assert "libcu" not in done.stdout and "libmpi" not in done.stdout


def test_it_carries_its_libraries_and_names_no_folder_of_the_build():
    system = r"ld-linux.*|lib(c|m|mvec|dl|rt|pthread|gcc_s|stdc\+\+|nvrtc|mpi)\.so.*"
    files = [*PACKAGE.rglob("*.so*"), PACKAGE / "bin/neurvec"]
    assert {"cpu_avx2.so", "cpu_avx512.so"} < {file.name for file in files}
    for file in files:
        section = subprocess.check_output(["readelf", "-d", file], text=True)
        assert str(SOURCE) not in section
        for needed in re.findall(r"\(NEEDED\).*\[(.*)\]", section):
            assert (PACKAGE / "lib" / needed).exists() or re.fullmatch(system, needed), (file, needed)


def test_the_manylinux_wheel_has_its_licences_and_runs(tmp_path):
    subprocess.run([SOURCE / "scripts/wheel", "--manylinux"], check=True, env={**os.environ, "NEURVEC_GPUS": "local"})
    (wheel,) = (SOURCE / "build-wheel/manylinux").glob("neurvec-*-manylinux*_x86_64.whl")
    shutil.unpack_archive(wheel, "site", "zip")
    (notices,) = Path("site").glob("*.dist-info/licenses")
    named = set(re.findall(r"[\w.-]+\.txt", (notices / "NOTICE").read_text()))
    with_cuda = Path("site/neurvec/lib/neurvec/cuda.so").exists()
    assert {path.name for path in (notices / "licenses").iterdir()} == named - (set() if with_cuda else {"CUDA.txt"})
    carried = {path.name.partition(".")[0] for path in Path("site").rglob("lib*.so*")}
    assert carried <= {"libneurvec", "libfmt", "libopenblas", "libgomp", "libgfortran", "libquadmath"}
    found = subprocess.check_output(["ldd", "site/neurvec/lib/neurvec/cpu_avx2.so"], text=True)
    for name in carried:
        assert f"{tmp_path}/site/neurvec/lib/" in re.search(rf"{name}\.so\S* => (.*)", found)[1]
    script = "print(neurvec.__file__, neurvec.solve(decay, (0, 1), [1.0], args=(1.0,)).y[-1, 0, 0])"
    place, value = run_script(script, env={**os.environ, "PYTHONPATH": "site"}).stdout.split()
    assert Path(place).resolve().is_relative_to(tmp_path) and abs(float(value) - np.exp(-1)) < 1e-6


def test_the_cuda_extra_is_found_beside_the_package(tmp_path):
    assert {"nvidia-cuda-nvrtc", "nvidia-cublas"} == {
        re.match(r"[\w-]+", line)[0] for line in metadata.requires("neurvec") if line.endswith('"cuda"')
    }
    if not (PACKAGE / "lib/neurvec/cuda.so").exists():
        pytest.skip("this wheel has no CUDA back end")

    def nvrtc_of(package):
        found = subprocess.check_output(["ldd", package / "lib/neurvec/cuda.so"], text=True)
        return Path(re.search(r"libnvrtc\S* => (.*) \(", found)[1])

    shutil.copytree(PACKAGE, "site/neurvec")
    Path("site/nvidia/cu13/lib").mkdir(parents=True)
    Path("site/nvidia/cu13/lib", nvrtc_of(PACKAGE).name).symlink_to(nvrtc_of(PACKAGE))
    assert nvrtc_of(tmp_path / "site/neurvec").parent.resolve() == tmp_path / "site/nvidia/cu13/lib"


def test_a_build_borrows_a_toolkit_only_where_a_gpu_needs_one(tmp_path, monkeypatch):
    for name in ("cu13/bin/nvcc", "cu13/lib/libcudart.so.13", "../nvidia_cuda_runtime-13.dist-info/License.txt"):
        path = Path("site/nvidia", name)
        path.parent.mkdir(parents=True)
        path.write_text(path.name)
    for folder in (tmp_path / "site", SOURCE / "python/backend"):
        monkeypatch.syspath_prepend(folder)
    import neurvec_build

    assert neurvec_build.link_toolkit(tmp_path / "toolkit")
    assert Path("toolkit/lib64/libcudart.so").read_text() == "libcudart.so.13" and Path("toolkit/EULA.txt").exists()
    monkeypatch.setenv("PATH", "/nowhere")
    monkeypatch.delenv("CUDACXX", raising=False)
    for driver in (False, True):
        monkeypatch.setattr(os.path, "exists", lambda path, driver=driver: driver and path == "/dev/nvidiactl")
        assert neurvec_build.lacks_toolkit(None) == driver
    assert not neurvec_build.lacks_toolkit({"cmake.define.NEURVEC_CUDA": "OFF"})
    monkeypatch.setenv("CUDACXX", "nvcc")
    assert not neurvec_build.lacks_toolkit(None)


def test_the_tracer_has_no_circle_of_imports():
    imports = {}
    for path in PACKAGE.rglob("*.py"):
        needed = imports[path.with_suffix("")] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level and path.parent.name == "_tracing":
                names = [node.module] if node.module else [alias.name for alias in node.names]
                needed |= {path.parents[node.level - 1].joinpath(*name.split(".")) for name in names}
    assert PACKAGE / "_tracing/tape" in imports[PACKAGE / "_tracing/symbols"]
    graphlib.TopologicalSorter(imports).prepare()


def test_the_commands_come_with_it():
    Path("decay.json").write_text(
        """{"system": {"states": ["y0"], "parameters": {"rate": {"uniform": [1, 2]}}, "equations": {"y0": "-rate*y0"}},
        "initial": {"y0": {"uniform": [1, 2]}}, "precision": "float64", "solver": {"scheme": "euler", "step": 0.25},
        "simulate": {"duration": 1}, "train": {"trajectories": 100, "iterations": 5}}"""
    )
    assert neurvec.__version__ in subprocess.check_output([PROGRAMS / "neurvec", "--version"], text=True)
    assert subprocess.run([sys.executable, "-m", "neurvec", "simulate", "absent.json"]).returncode == 2
    subprocess.run([PROGRAMS / "neurvec", "run", "decay.json", "--out", "out"], check=True)
    Path("out/error.png").unlink()
    subprocess.run([PROGRAMS / "neurvec-plot", "out"], check=True)
    assert Path("out/error.png").read_bytes().startswith(b"\x89PNG")


def test_the_installed_package_and_a_users_program_are_type_checked():
    Path("user.py").write_text(
        "import neurvec\n"
        "result = neurvec.solve(lambda t, y: -y, (0, 1), [1.0], rtol=1e-8)\n"
        "reveal_type(result.names)\n"
        "neurvec.simulate({}, threads='all')\n"
    )
    mypy = [PROGRAMS / "mypy", "--config-file", SOURCE / "pyproject.toml", "--cache-dir", BUILD / "mypy-cache"]
    subprocess.run([*mypy, "--package", "neurvec"], check=True)
    output = subprocess.run([*mypy, "user.py"], capture_output=True, text=True).stdout
    assert 'Revealed type is "builtins.list[builtins.str]"' in output
    assert '"threads"' in output and "Found 1 error" in output
    assert all(getattr(neurvec, name).__doc__ for name in neurvec.__all__)


def test_the_stub_names_all_that_the_extension_has():
    stub = (PACKAGE / "_native.pyi").read_text()
    classes = {name: kind for name, kind in vars(neurvec._native).items() if isinstance(kind, type)}
    members = {
        name: set(re.findall(r"def ([a-z]\w+)", body))
        for name, body in re.findall(r"class (\w+):\n((?:    .*\n)+)", stub)
    }
    assert members == {name: {key for key in vars(kind) if key[0] != "_"} for name, kind in classes.items()}


# It has the identifiers that the manual uses of that published model, and nothing else in common with it.
STAND_IN = sbml.document(
    sbml.compartment("Cell"),
    *(sbml.species(name, "Cell", None, 1) for name in "CMY"),
    sbml.reaction("reaction1", ["M"], ["C"], "vi*M", own={"vi": 0.1}),
    sbml.reaction("reaction12", ["C"], ["Y"], "vs*C/10", own={"vs": 0.2}),
)
PAGES = [page for page in (SOURCE / "README.md", *sorted(SOURCE.glob("docs/*.md"))) if "```python" in page.read_text()]


def write_petab_stand_in(folder):
    rows = (f"level plain {t} {body(t) + 0.1 * (-1) ** i}" for i, t in enumerate(TIMES))
    petab_files.write(1, measurement="\n".join(["observableId simulationConditionId time measurement", *rows]))
    folder.mkdir()
    for path in [*Path().glob("*.tsv"), Path("model.xml")]:
        path.rename(folder / path)
    Path("problem.yaml").rename(folder / f"{folder.name}.yaml")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run(page):
    """The blocks of a page run in order, as one program. A warning fails them."""
    Path("examples").symlink_to(SOURCE / "examples")
    Path("BIOMD0000000008.xml").write_text(STAND_IN)
    if "from_petab(" in page.read_text():
        pytest.importorskip("petab", reason="the petab library needs Python 3.11")
        write_petab_stand_in(Path("Boehm_JProteomeRes2014"))
    Path("page.py").write_text("".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)))
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "page.py"], capture_output=True, text=True, env=os.environ
    )
    assert done.returncode == 0, done.stderr


def test_the_manual_has_every_argument():
    assert len(PAGES) >= 3
    pages = dict.fromkeys((neurvec.solve, neurvec.simulate, neurvec.train, neurvec.evaluate, neurvec.tune), "python")
    for function, page in (pages | {neurvec.fit: "fitting"}).items():
        manual = (SOURCE / f"docs/{page}.md").read_text()
        code = function.__code__
        for name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]:
            assert re.search(rf"`{name}\b", manual), name
