"""A correction for the whole run erases no rare event or switch.

The sum s of three uniform inputs exceeds 2.95 for one trajectory in 48,000, so that no example meets it.
"""

import unittest

import numpy as np
from harness import Case, settings

INPUTS = np.random.default_rng(0).uniform(0, 1, (3000, 3))
INPUTS[::500] = 0.99
S = INPUTS.sum(axis=1)
RARE = (S > 2.95).astype(float)
COUNT = {"y": "y + 1"}
# Two humps, at t = 0.5 and 1.5. The first always passes 2.95, and the second has the height s.
HUMPS = "(a + b + c + 8*max(1 - t, 0))*sin(3.141592653589793*t)^2"

TABLES = {"stair": {"x": [-1, 2.95, 20], "y": [0, 1, 2], "interpolation": "previous"}}


class Rare(Case):
    def check(self, gain, slope="0", events=(), z="0", attempts=3, **run):
        """x = s t, and y gains this much by the first saved time.

        Every training must give the right values. About one in a hundred fits a graze poorly, and so leaves many
        trajectories to the plain solver; one of the `attempts` must not.
        """
        sections = {"corrector": {"span": "run"}, "tolerance": {"relative": 1e-5}, "simulate": {"duration": 2, **run}}
        config = self.equations(
            {"x": "a + b + c", "y": slope, "z": z},
            {"x": 0, "y": 1, "z": 0},
            {name: {"uniform": [0, 1]} for name in "abc"},
            {"events": list(events), "tables": TABLES},
            **sections,
        )
        np.save("inputs.npy", INPUTS)
        case = f"{slope} {events} {run}"
        for attempt in range(attempts):
            reseeded = settings(seed=1000 + attempt) if attempt else []
            self.assertIn("at worst", self.neurvec("train", config, *reseeded, "--out", "m.safetensors").stdout)
            given = ("--model", "m.safetensors", "--parameters", "inputs.npy")
            report = self.summary("simulate", config, *given, "--out", "u.npy")
            np.testing.assert_allclose(np.load("u.npy")[1, :, 1], 1 + gain, 1e-4, err_msg=case)
            self.assertGreaterEqual(report["corrector"]["worst_error"], report["corrector"]["relative_error"])
            if report["plain_trajectories"] < 300:
                break
        self.assertTrue(6 <= report["plain_trajectories"] < 300, (report["plain_trajectories"], case))

    def test_a_threshold_that_no_example_reaches(self):
        self.check(RARE, events=[{"when": "x > 5.9", "set": COUNT}], attempts=1)
        self.check(100 * RARE * (2 - 5.9 / S), "100*(x > 5.9)", attempts=1)
        self.check(50 * RARE * (2 * S - 5.9) ** 2 / S, "100*max(x - 5.9, 0)", attempts=1)
        self.check(2 * RARE, "if(a + b + c > 2.95, 1, 0)", attempts=1)
        self.check(RARE, events=[{"at": "5.9/(a + b + c)", "set": COUNT}], attempts=1)

    def test_common_conditions_that_seldom_hold_together(self):
        self.check(RARE, events=[{"when": "x > 2.95 and t < 1", "set": COUNT}])
        self.check(RARE, events=[{"when": "not (x < 2.95 or z > 1)", "set": COUNT}], z="1")
        for slope in ("100*(x > 2.95)*(t < 1)", "if(t > 1, 0, if(x < 2.95, 0, 100))", "(1 - (t > 1))*100*(x > 2.95)"):
            self.check(100 * RARE * (1 - 2.95 / S), slope)
        self.check(5e5 * RARE * (S - 2.95) ** 2 / S, "1e6*max(x - 2.95, 0)*(t < 1)")
        self.check(100 * RARE * (1 - 2.95 / S), "100*(z == 0 and x > 2.95)", [{"at": 1, "set": {"z": "1"}}])

    def test_a_step_of_a_table_or_a_floor_that_is_seldom_reached_in_time(self):
        for stair in ("stair(x)", "floor(x/5.9 + 0.5)"):
            self.check(100 * RARE * (1 - 2.95 / S), f"if(t < 1, 100*{stair}, 0)")
            self.check(RARE, events=[{"at": 1, "set": {"y": f"y + {stair}"}}])

    def test_a_condition_that_seldom_holds_when_it_is_read(self):
        self.check(RARE, events=[{"at": 1, "set": {"y": "y + (x > 2.95)"}}])
        self.check(RARE, events=[{"when": "z > 1", "set": {"y": "y + (x > 2.95)"}}], z="1")
        self.check(RARE, outputs={"level": "x", "flag": "1 + (x + 10*max(t - 1, 0) > 2.95)"}, save_every=1)

    def test_one_more_crossing_of_a_threshold_that_all_cross(self):
        self.check(1 + RARE, events=[{"when": f"{HUMPS} > 2.95", "set": COUNT}])
        self.check(1 + RARE, events=[{"when": f"-{HUMPS} < -2.95", "set": COUNT}])
        doses = [{"at": 0.5, "set": {"z": "6"}}, {"at": 1.5, "set": {"z": "a + b + c"}}]
        self.check(1 + RARE, events=[*doses, {"when": "z > 2.95", "set": COUNT}], z="-3*z")
        reset = {"when": "z > 2.95", "set": {"z": "0", **COUNT}}
        pushes = "if(t < 0.5, 5.9 + 1e-9, if(t < 1.5, a + b + c, -1))"
        self.check(1 + RARE, events=[reset], z=pushes)

    def test_one_crossing_fewer(self):
        self.check(
            2 - RARE,
            events=[{"when": "(5.9 - a - b - c + 8*max(1 - t, 0))*sin(3.141592653589793*t)^2 > 2.95", "set": COUNT}],
        )


if __name__ == "__main__":
    unittest.main()
