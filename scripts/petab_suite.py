"""Runs PEtab problems against their expected values: the cases of the PEtab test suite, or benchmark problems.

Usage: scripts/petab_suite.py FOLDER [--reference FILE] [--only NAME ...]

Each folder below that one with the YAML file of a problem is a case. With a `_solution.yaml` beside it, it must give
that file's likelihood, chi-square, simulations and priors. Any other must give the likelihood and the gradients of the
reference, or else its own table of simulations. It needs the package, with its extra `petab`.
"""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import yaml

import neurvec

VALUE_TOLERANCE = 1e-4
GRADIENT_TOLERANCE = 1e-5
SIMULATION_TOLERANCE = 1e-3
TRANSFORMS: dict[str, Any] = {"lin": lambda values: values, "log": np.log, "log10": np.log10}

# By name, how far each figure is off, and how far it may be.
Errors = dict[str, tuple[float, float]]


def chi_square(predicted: dict[str, Any]) -> float:
    rows = zip(predicted["scale"], predicted["prediction"], predicted["measurement"], predicted["noise"], strict=True)
    return float(sum(((TRANSFORMS[scale](y) - TRANSFORMS[scale](m)) / noise) ** 2 for scale, y, m, noise in rows))


def against_solution(objective: neurvec.Objective, path: Path) -> Errors:
    solution = yaml.safe_load(path.read_text())
    x = objective.nominal
    predicted = objective.predict(x)
    tables = [pandas.read_csv(path.parent / name, sep="\t") for name in solution["simulation_files"]]
    found = {"llh": -objective(x, priors=False), "chi2": chi_square(predicted)}
    if "unnorm_log_posterior" in solution:
        found["unnorm_log_posterior"] = -objective(x)
    errors = {key: (abs(value - solution[key]), solution[f"tol_{key}"]) for key, value in found.items()}
    apart = np.abs(predicted["prediction"] - pandas.concat(tables)["simulation"].to_numpy())
    return errors | {"simulations": (float(apart.max()), solution["tol_simulations"])}


def against_reference(objective: neurvec.Objective, reference: dict[str, Any]) -> Errors:
    errors = {"value": (abs(objective(objective.nominal, priors=False) - reference["nominal"]), VALUE_TOLERANCE)}
    for number, point in enumerate(reference.get("points", ())):
        order = [reference["names"].index(name) for name in objective.names]
        value, gradient = objective.value_and_gradient(np.array(point["x"])[order], priors=False)
        expected = np.array(point["gradient"])[order]
        errors[f"value {number}"] = abs(value - point["value"]), VALUE_TOLERANCE
        errors[f"gradient {number}"] = np.abs(gradient - expected).max() / np.abs(expected).max(), GRADIENT_TOLERANCE
    return errors


def against_simulations(objective: neurvec.Objective, path: Path) -> Errors:
    """Tables differ in their order, and some have further rows, or names without their prefix."""
    table = pandas.read_csv(path, sep="\t")
    column = "simulation" if "simulation" in table else "measurement"
    worst = [0.0]
    for name, own in pandas.DataFrame(objective.predict(objective.nominal)).groupby("observable"):
        listed = table[table["observableId"].isin([name, name.removeprefix("observable_")])]
        for moment, rows in own.groupby("t"):
            found = np.sort(rows["prediction"])
            expected = np.sort(listed[column][np.isclose(listed["time"], moment, atol=0)])
            if len(expected) == len(found):
                apart = np.abs(found - expected)
            else:
                apart = np.abs(found[:, None] - expected).min(axis=1, initial=np.inf)
            worst.append(apart.max() / (listed[column].abs().max() or 1))
    return {"simulations": (float(np.max(worst)), SIMULATION_TOLERANCE)}


def holds(errors: Errors) -> bool:
    return all(error <= tolerance for error, tolerance in errors.values())


def run_case(path: Path, references: dict[str, Any]) -> tuple[str, str]:
    """Its outcome, and what there is to say."""
    try:
        objective = neurvec.Objective(neurvec.from_petab(path))
    except neurvec.InputError as error:
        return "refused" if "not supported" in str(error) else "failed", str(error)
    solution = path.with_name(f"{path.stem}_solution.yaml")
    simulated = sorted(path.parent.glob("simulat*.tsv"))
    reference = references.get(path.parent.name)
    remark = ""
    if solution.exists():
        errors = against_solution(objective, solution)
    elif reference:
        errors = against_reference(objective, reference)
        if simulated and not holds({"value": errors["value"]}):
            remark = f"; the reference's value is {errors.pop('value')[0]:.1e} away"
            errors |= against_simulations(objective, simulated[0])
    elif simulated:
        errors = against_simulations(objective, simulated[0])
    else:
        value = objective(objective.nominal, priors=False)
        return "loaded" if np.isfinite(value) else "failed", f"nothing to compare its value of {value:.10g} with"
    figures = ", ".join(f"{key} {error:.1e}" for key, (error, _) in errors.items())
    return "passed" if holds(errors) else "failed", figures + remark


def problems_in(folder: Path) -> list[Path]:
    """One in each folder: that which is named after it, or else the first."""
    found: dict[Path, Path] = {}
    for path in sorted(folder.resolve().rglob("*.yaml")):
        if "format_version" in path.read_text() and (path.parent not in found or path.stem == path.parent.name):
            found[path.parent] = path
    return list(found.values())


def main() -> int:
    parser = argparse.ArgumentParser(description="Runs PEtab problems against their expected values.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--reference", type=Path, help="a JSON file of likelihoods and gradients, by problem")
    parser.add_argument("--only", nargs="+", default=[""], metavar="NAME", help="parts of the paths of those to run")
    options = parser.parse_args()
    references = json.loads(options.reference.read_text()) if options.reference else {}
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()
    for path in problems_in(options.folder):
        name = str(path.parent.relative_to(options.folder.resolve()))
        if not any(part in name for part in options.only):
            continue
        start = time.perf_counter()
        outcome, text = run_case(path, references)
        counts[outcome] += 1
        print(f"{name}: {outcome} in {time.perf_counter() - start:.1f} s; {text}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()) or "there is no problem in that folder")
    return 1 if counts["failed"] or not counts else 0


if __name__ == "__main__":
    sys.exit(main())
