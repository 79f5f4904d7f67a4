"""AMICI and pyPESTO with Fides, as their own examples set them up for a PEtab problem."""

import logging
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import petab.v1
import pypesto.optimize
import pypesto.petab
from numpy.typing import NDArray

Array = NDArray[np.float64]

# As in the comparisons that Fides and PEtab.jl have published. AMICI's own absolute tolerance of 1e-16 is slower.
TOLERANCE = 1e-8
MOST_ITERATIONS = 1000
MOST_SECONDS = 600


class Pesto:
    """A model that has been built in `folder` is kept there, with the time that it took."""

    def __init__(self, path: Path, folder: Path) -> None:
        os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for SWIG
        os.environ["AMICI_PARALLEL_COMPILE"] = str(os.cpu_count())
        logging.disable(logging.CRITICAL)
        name = path.parent.name
        began = time.perf_counter()
        importer = pypesto.petab.PetabImporter(
            petab.v1.Problem.from_yaml(path), str(folder / name), name, validate_petab=False
        )
        objective = importer.create_objective_creator().create_objective(verbose=False)
        objective.amici_solver.set_relative_tolerance(TOLERANCE)
        objective.amici_solver.set_absolute_tolerance(TOLERANCE)
        self.problem = importer.create_problem(objective)
        record = folder / name / "seconds.txt"
        if not record.exists():
            record.write_text(str(time.perf_counter() - began))
        self.build_seconds = float(record.read_text())
        self.names = [self.problem.x_names[index] for index in self.problem.x_free_indices]

    def value_and_gradient(self, x: Array) -> Any:
        return self.problem.objective(x, sensi_orders=(0, 1))

    def _descend(self, start: Array) -> tuple[float, Array]:
        optimizer = pypesto.optimize.FidesOptimizer(
            options={"maxiter": MOST_ITERATIONS, "maxtime": MOST_SECONDS}, verbose=logging.CRITICAL
        )
        result = optimizer.minimize(self.problem, start, "0", optimize_options=pypesto.optimize.OptimizeOptions())
        found = result.x is not None and result.fval is not None and np.isfinite(result.fval)
        return (float(result.fval), self.problem.get_reduced_vector(result.x)) if found else (np.inf, start)

    def descend_from(
        self, starts: Array, processes: int, goal: float, is_enough: Callable[[float, int], bool]
    ) -> tuple[Array, float]:
        """It begins them in order until its time, and the count of those that reach the goal, are enough.

        Returns their ends, and the processes' mean time.
        """
        context = multiprocessing.get_context("fork")
        taken, reached, busy = context.Value("i", 0), context.Value("i", 0), context.Value("d", 0)
        ends = np.frombuffer(context.RawArray("d", starts.size)).reshape(starts.shape)
        ends[:] = starts

        def work() -> None:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # AMICI reports each of its failures there
            began = time.perf_counter()
            while not is_enough(time.perf_counter() - began, reached.value):
                with taken.get_lock():
                    if (number := taken.value) == len(starts):
                        break
                    taken.value += 1
                value, ends[number] = self._descend(starts[number])
                with reached.get_lock():
                    reached.value += int(value <= goal)
            with busy.get_lock():
                busy.value += time.perf_counter() - began

        workers = [context.Process(target=work) for _ in range(processes)]
        for worker in workers:
            worker.start()
        for worker in workers:
            worker.join()
        if any(worker.exitcode for worker in workers):
            raise RuntimeError("one of pyPESTO's processes crashed")
        return ends[: taken.value].copy(), busy.value / processes
