"""One sweep of an SBML model, and the two solvers that run it."""

import multiprocessing
import re
import time
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import roadrunner
from numpy.typing import NDArray

import neurvec

Array = NDArray[np.float64]

# SBML gives no duration.
DURATION, STEPS = 100, 100
SETS = 10_000
SWEPT = 5

roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)


def _reached(texts: list[Any], formulas: dict[str, Any]) -> set[str]:
    found: set[str] = set()
    while texts:
        new = set(re.findall(r"\[\w+\]|\w+", str(texts.pop()))) - found
        found |= new
        texts += [formulas[name] for name in new if name in formulas]
    return found


@dataclass
class Sweep:
    """Up to five parameters of the equations, each from half to twice its value. The first set is the model's own.

    None of them is one that an initial assignment or a stoichiometry reads, since libroadrunner would have to load the
    model again for each set.
    """

    names: list[str]
    values: Array

    @staticmethod
    def of(path: Path, config: dict[str, Any], allowed: set[str], reactions: set[str]) -> "Sweep":
        system = config["system"]
        parameters = system["parameters"]
        used = _reached(list(system["equations"].values()), system["definitions"])
        fixed = _reached([*config["initial"].values(), *parameters.values()], system["definitions"])
        fixed |= {name for event in system.get("events", ()) for name in event.get("set", ())}
        balances = [text for text in system["equations"].values() if reactions & _reached([text], {})]
        fixed |= _reached(
            balances, {name: text for name, text in system["definitions"].items() if name not in reactions}
        )
        free = sorted(
            name for name in (used & allowed & set(parameters)) - fixed if isinstance(parameters[name], float)
        )
        free = [name for name in free if parameters[name] != 0]
        random = np.random.default_rng(zlib.crc32(path.name.encode()))
        names = sorted(random.permutation(free)[:SWEPT].tolist())
        factors = 2 ** random.uniform(-1, 1, (SETS, len(names)))
        factors[0] = 1
        return Sweep(names, factors * [parameters[name] for name in names])


class Ours:
    def __init__(self, config: dict[str, Any], sweep: Sweep, threads: int) -> None:
        self.config, self.sweep, self.threads = config, sweep, threads

    def run(self, rows: Any, rtol: float, audit: bool = False) -> neurvec.Result:
        values = self.sweep.values[rows]
        return neurvec.simulate(
            self.config,
            parameters=dict(zip(self.sweep.names, values.T, strict=True)) or None,
            settings={"solver.rtol": rtol, "simulate.audit": audit, "simulate.trajectories": len(values)},
            device="cpu",
            threads=self.threads,
            progress=False,
        )


@dataclass(frozen=True)
class Setting:
    rtol: float
    # Of rtol. libroadrunner scales it by each state's initial amount.
    atol_share: float = 1e-6
    stiff: bool = True
    # Between two saves. This is its default.
    most_steps: int = 20_000


class RoadRunner:
    def __init__(self, path: Path) -> None:
        # Local parameters become global ones, under the names that they have in our configuration.
        promoted = roadrunner.RoadRunner.getParamPromotedSBML(path.read_text(errors="replace"))
        self.runner = roadrunner.RoadRunner(promoted)
        self.parameters: list[str] = self.runner.model.getGlobalParameterIds()
        self.reactions: list[str] = self.runner.model.getReactionIds()

    def simulates(self) -> bool:
        try:
            self.runner.simulate(0, DURATION, STEPS + 1)
        except RuntimeError:
            return False
        return True

    def prepare(self, outputs: list[str], sweep: Sweep) -> None:
        self.runner.timeCourseSelections = outputs
        self.outputs = len(outputs)
        self.values = sweep.values
        self.places = np.array([self.parameters.index(name) for name in sweep.names], np.int32)
        # Only events change what the quicker reset leaves alone.
        self.reset = self.runner.resetAll if self.runner.model.getNumEvents() else self.runner.reset

    def run(self, rows: Any, setting: Setting, deadline: float = np.inf) -> Array:
        """(time, set, output), with NaN where it failed. It stops at the first set that ends after `deadline`."""
        integrator = self.runner.integrator
        integrator.stiff, integrator.maximum_num_steps = setting.stiff, setting.most_steps
        integrator.relative_tolerance = setting.rtol
        integrator.absolute_tolerance = setting.rtol * setting.atol_share
        found = []
        for values in self.values[rows]:
            try:
                self.reset()
                if len(values):
                    self.runner.model.setGlobalParameterValues(self.places, values)
                found.append(self.runner.simulate(0, DURATION, STEPS + 1))
            except RuntimeError:
                found.append(np.full((STEPS + 1, self.outputs), np.nan))
            if time.perf_counter() > deadline:
                break
        return np.array(found).transpose(1, 0, 2)

    def rate(self, setting: Setting, workers: int, seconds: float) -> tuple[float, int, int]:
        """Sets a second on that many processes, how many it ran, and how many failed.

        Starting them and gathering are not charged.
        """
        context = multiprocessing.get_context("fork")
        results, barrier = context.SimpleQueue(), context.Barrier(workers)

        def work(first: int) -> None:
            self.run([first], setting)
            barrier.wait()
            began = time.perf_counter()
            found = self.run(slice(first, None, workers), setting, began + seconds)
            results.put((time.perf_counter() - began, found.shape[1], int(np.isnan(found[-1, :, 0]).sum())))

        processes = [context.Process(target=work, args=(first,)) for first in range(workers)]
        for process in processes:
            process.start()
        taken, counts, failed = np.transpose([results.get() for _ in processes])
        for process in processes:
            process.join()
        return float(np.sum(counts / taken)), int(counts.sum()), int(failed.sum())
