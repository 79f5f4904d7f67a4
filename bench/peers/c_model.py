"""A model's equations and Jacobian as C, compiled with the code that calls CVODE."""

import ctypes
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sympy
from sympy.codegen.rewriting import create_expand_pow_optimization

from job import FOLDER
from model_job import PARAMETER_SYMBOLS, PARAMETERS, STATE_SYMBOLS, STATES, equations


def c_function(name: str, values: dict[int, Any], inputs: Sequence[Any] = STATE_SYMBOLS) -> str:
    as_products = create_expand_pow_optimization(8)
    shared, results = sympy.cse(list(values.values()))
    names = [(symbol, f"u[{i}]") for i, symbol in enumerate(inputs)]
    names += [(symbol, f"p[{i}]") for i, symbol in enumerate(PARAMETER_SYMBOLS)]
    names += [(symbol, sympy.ccode(as_products(value))) for symbol, value in shared]
    lines = [f"const double {symbol} = {text};" for symbol, text in names]
    lines += [f"out[{i}] = {sympy.ccode(as_products(value))};" for i, value in zip(values, results, strict=True)]
    head = f"static inline void {name}(double t, const double* u, const double* p, double* out)"
    return head + " {\n" + "\n".join(lines) + "\n}\n"


def compile_model(source: Path, more: str = "", library: str = "cvode") -> ctypes.CDLL:
    """`more` joins the equations in model.h. SUNDIALS_ROOT names a SUNDIALS other than the system's."""
    slopes = equations()
    entries = {j * STATES + i: f.diff(u) for j, u in enumerate(STATE_SYMBOLS) for i, f in enumerate(slopes)}
    (FOLDER / "model.h").write_text(
        f"#include <math.h>\nenum {{ STATES = {STATES}, PARAMETERS = {len(PARAMETERS)} }};\n"
        + c_function("slopes", dict(enumerate(slopes)))
        + c_function("jacobian", {place: entry for place, entry in entries.items() if entry != 0})
        + more
    )
    command = ["cc", "-O3", "-march=native", "-fno-math-errno", "-fopenmp", "-shared", "-fPIC", f"-I{FOLDER}"]
    if root := os.environ.get("SUNDIALS_ROOT"):
        command += [f"-I{root}/include", f"-L{root}/lib", f"-Wl,-rpath,{root}/lib"]
    command += [str(source), "-o", str(FOLDER / "model.so"), f"-lsundials_{library}", "-lm"]
    if any(Path(root or "/usr").glob("lib/**/libsundials_core.so")):
        command.append("-lsundials_core")
    subprocess.run(command, check=True)
    return ctypes.CDLL(str(FOLDER / "model.so"))
