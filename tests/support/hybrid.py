"""What the tests of events and switches share."""

import json
from pathlib import Path

import numpy as np
from harness import Case, settings

SOLVERS = ({"rtol": 1e-10}, {"scheme": "rk4", "step": 0.01})
ADAPTIVE = ("tsit5", "dop853", "rodas5p")


class Hybrid(Case):
    case = ""

    def run_both(self, config, *arguments, solvers=SOLVERS):
        """The values and the named summaries under each solver, which must give no warning."""
        for solver in solvers:
            has_summaries = "summaries" in json.loads(Path(config).read_text())["simulate"]
            options = [*settings(solver=solver, precision="float64"), *["--summaries", "s.csv"] * has_summaries]
            result = self.neurvec("simulate", config, "--out", "u.npy", *options, *arguments)
            self.assertNotIn("warning", result.stderr, Path(config).read_text() + str(solver))
            yield np.load("u.npy"), np.genfromtxt("s.csv", delimiter=",", names=True) if has_summaries else None

    def close(self, values, expected, limit=1e-7):
        expected = np.broadcast_to(expected, np.shape(values))
        np.testing.assert_allclose(values, expected, 0, limit, equal_nan=False, err_msg=self.case)
