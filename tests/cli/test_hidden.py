"""What a long step could pass over: windows, brief events, pulses, poles and dips. Values are closed forms."""

import json
import math
import os
import unittest

import numpy as np
from harness import settings
from hybrid import ADAPTIVE, Hybrid

DEFAULTS = [{"scheme": scheme} for scheme in ("auto", *ADAPTIVE)]
WITH_FIXED = [*DEFAULTS, {"scheme": "rk4", "step": 0.01}]


class Ends(Hybrid):
    def ends(self, equations, initial, duration, solvers=DEFAULTS, parameters=None, more=None, **simulate):
        """The last frame and the summaries under each solver. States that `initial` lacks start at 0."""
        run = {"trajectories": 1, "duration": duration, **simulate}
        config = self.equations(equations, dict.fromkeys(equations, 0) | initial, parameters, more, simulate=run)
        for solver, (values, summaries) in zip(solvers, self.run_both(config, solvers=solvers), strict=True):
            self.case = f"{equations} by {solver}"
            yield values[-1], summaries


class Windows(Ends):
    def test_an_infusion_that_a_state_times(self):
        equations = {"clock": "1", "a": "if(clock > 24 and clock < 25, 100, 0) - 0.01*a"}
        for end, _ in self.ends(equations, {}, 96, WITH_FIXED):
            self.close(end[0, 1], 1e4 * -math.expm1(-0.01) * math.exp(-0.71), 1e-4)

    def test_every_way_to_write_a_window_of_a_state(self):
        tables = {"gate": {"x": [0, 613, 613.01], "y": [0, 100, 0], "interpolation": "previous"}}
        windows = [
            "100*(613 < x < 613.01)",
            "100*(abs(x - 613) < 0.005)",
            "100*((x - 613)*(x - 613.01) < 0)",
            "100*((x - 613)*(x - 613.005)*(x - 613.01)*(x - 613.015) < 0)",
            "50*(sign(x - 613) - sign(x - 613.01))",
            "100*(floor(x/613) - floor(x/613.01))",
            "100*(ceil(x/613) - ceil(x/613.01))*(x > 1)",
            "25*(mod(x - 13, 300) < 0.01)",
            "gate(x)",
            "1e4*max(0, 0.01 - abs(x - 613))",
            "1e4*max(0, min(x - 613, 613.02 - x))",
            "1e4*(max(x - 613, 0) - 2*max(x - 613.01, 0) + max(x - 613.02, 0))",
            "100*(exp(-((x - 613)/0.005)^2) > exp(-1))",
            "if(abs(x - 613) < 0.01, 2e4/pi*sqrt(1e-4 - (x - 613)^2), 0)",
            "100*(sqrt((x - 613)^2 + 0.012^2) < 0.013)",
            "100*(cos((x - 613)/200) > cos(0.005/200))",
        ]
        for window in windows:
            for end, _ in self.ends({"x": "1", "y": window}, {}, 1000, more={"tables": tables}):
                self.close(end[0, 1], 1, 1e-4)

    def test_a_switch_on_a_state_that_rises_from_rest_as_a_high_power(self):
        """x8 = t^8 exp(-t) / 8! is above 0 throughout, though an interpolant of it is not."""
        chain = {"x0": "-x0"} | {f"x{i}": f"x{i - 1} - x{i}" for i in range(1, 9)}
        area = 1 - math.exp(-10) * sum(10**k / math.factorial(k) for k in range(9))
        for slope, expected in (("x8 > 0", 10), ("max(x8, 0) + abs(x8 - 1)", 10), ("max(x8, 0)", area)):
            # The six stages of tsit5 do not reach x8 in its first step.
            for end, _ in self.ends(chain | {"y": slope}, {"x0": 1}, 10, [{"scheme": "dop853"}, {"scheme": "rodas5p"}]):
                self.close(end[0, 9] / expected, 1, 1e-5)

    def test_a_slab_of_drag_either_way_in_time(self):
        equations = {"x": "v", "v": "if(x > 400 and x < 450, -0.001*v, 0)"}
        for start, duration, speed in ((0, 1000, 0.95), (1000, -1000, 1.05)):
            for end, _ in self.ends(equations, {"x": start, "v": 1}, duration):
                self.close(end[0, 1], speed, 1e-6)

    def test_no_reaction_is_missed_while_cooling(self):
        equations = {"T": "-k*(T - 20)", "y": "if(T > 578 and T < 650, 0.1*(1 - y), 0)"}
        k = np.linspace(0.005, 0.05, 10_000)
        parameters = {"k": {"linspace": [0.005, 0.05]}}
        for end, _ in self.ends(equations, {"T": 900}, 600, parameters=parameters, trajectories=len(k)):
            self.close(end[:, 1], -np.expm1(-0.1 * math.log(630 / 558) / k), 1e-4)

    def test_a_brief_excursion_past_a_clamp(self):
        equations = {"x": "v", "v": "-x", "y": "max(x - top, 0)"}
        top = np.linspace(0.99, 0.999, 100)
        area = 2 * (np.sqrt(1 - top**2) - top * np.arccos(top))
        parameters = {"top": {"linspace": [0.99, 0.999]}}
        for end, _ in self.ends(equations, {"v": 1}, 20, parameters=parameters, trajectories=100):
            self.close(end[:, 2] / area, 3, 0.01)

    def test_a_brief_event(self):
        conditions = {"exp(-((x - 613)/0.1)^2) > exp(-1)": 612.9, "1/cosh(10*(x - 77)) > 0.5": 77 - math.acosh(2) / 10}
        conditions["(x - 5)*(x - 5.1)*(x - 5.2)*(x - 5.3)*(x + 1) < 0 and x > 5.15"] = 5.2
        summaries = {"n": {"count": "near"}, "when": {"first_time": "near"}}
        for condition, time in conditions.items():
            more = {"events": [{"name": "near", "when": condition}]}
            solvers = [*DEFAULTS, {"scheme": "rk4", "step": 50}]
            for _, found in self.ends({"x": "1"}, {}, 1000, solvers, more=more, summaries=summaries):
                self.close([found["n"], found["when"]], [1, time])

    def test_windows_events_and_pulses_hidden_at_random_in_random_smooth_systems(self):
        """x rises along a known curve, and each feature of it is weighted by x', so that its area is 1."""
        random = np.random.default_rng(int(os.environ.get("NEURVEC_TEST_SEED", "0")))
        features = [
            "(abs(Z) < 1)/2",
            "max(0, 1 - abs(Z))",
            "(sign(Z + 1) - sign(Z))/2",
            "exp(-Z^2)/sqrt(pi)",
            "(tanh(Z + 1) - tanh(Z - 1))/4",
            "2/pi/(1 + Z^2)^2",
            "0.5/cosh(Z)^2",
        ]
        for feature in features:
            a, b, c = random.uniform(0.1, 1, 3)
            rate = random.choice([f"{a}", f"{a}*(1.1 + sin({b}*t/20))", f"{a} + {b}*exp(-x/50)", f"{a} + {c}*p^2"])
            equations = {
                "x": str(rate),
                "p": f"{b}*q/10",
                "q": f"-{c}*sin(p)/10",
                "y": f"({rate})*{feature.replace('Z', '((x - place)/width)')}/width",
                "z": f"{feature.replace('Z', '((t - 9*place)/width)')}/width",
            }
            parameters = {"place": {"uniform": [10, 90]}, "width": {"loguniform": [1e-4, 1e-1]}}
            more = {"events": [{"name": "near", "when": "exp(-((x - place - 1)/width)^2) > 0.5"}]}
            run = {"trajectories": 64, "summaries": {"n": {"count": "near"}}}
            for end, found in self.ends(equations, {"p": 0.5}, 1000, DEFAULTS[1:], parameters, more, **run):
                self.close(end[:, 3:], 1, 1e-3)
                self.close(found["n"], 1)


class Sliding(Ends):
    def test_a_block_stops_and_stays(self):
        for friction in ("sign(v)", "if(v > 0, 1, -1)", "v/abs(v)", "(v > 0) - (0 > 2*v)"):
            for end, _ in self.ends({"x": "v", "v": f"0.5 - ({friction})"}, {"v": 1}, 10, WITH_FIXED):
                self.close(end[0], [1, 0], 1e-9)

    def test_it_breaks_free_when_the_pull_exceeds_the_friction(self):
        for end, _ in self.ends({"x": "v", "v": "t/4 - sign(v)"}, {}, 10, WITH_FIXED):
            self.close(end[0], [9, 4.5], 1e-7)

    def test_a_brief_pull_frees_it_for_a_while(self):
        """The pull is 1.5 for a hundredth, which takes it to a speed of 0.005."""
        for end, _ in self.ends({"x": "v", "v": "1.5*(abs(c - 700) < 0.005) - sign(v)", "c": 1}, {}, 1000):
            self.close(end[0, :2], [3.75e-5, 0], 1e-10)
        # Within each slip of 1.01 sin(t), v follows a closed form until it is 0 again.
        start = math.asin(1 / 1.01)
        t = np.linspace(start, start + 1, 2_000_001)
        slip = np.maximum(1.01 * (math.cos(start) - np.cos(t)) - (t - start), 0).mean()
        for end, _ in self.ends({"x": "v", "v": "1.01*sin(t) - sign(v)"}, {}, 9):
            self.close(end[0, 0] / slip, 1, 1e-3)

    def test_a_thermostat_holds_follows_and_lets_go(self):
        """It reaches 20 at ln 3, and gives 20 of its 30 until the night, from t = 5, asks for 10."""
        equations = {"T": "30*(T < if(t < 5, 20, 10)) - T"}
        run = {"outputs": ["T", "T < if(t < 5, 20, 10)"], "summaries": {"on": {"integral": "T < if(t < 5, 20, 10)"}}}
        for end, found in self.ends(equations, {}, 8, WITH_FIXED, **run):
            self.close(end[0], [10, 1 / 3], 1e-6)
            self.close(found["on"], math.log(3) + (5 - math.log(3)) * 2 / 3 + (3 - math.log(2)) / 3, 1e-5)

    def test_it_follows_a_moving_curved_or_stepped_boundary(self):
        for end, _ in self.ends({"x": "-2*sign(x - sin(t))"}, {"x": 1}, 20, WITH_FIXED):
            self.close(end[0], math.sin(20), 1e-5)
        circle = {"x": "-y - x*sign(x^2 + y^2 - 1)", "y": "x - y*sign(x^2 + y^2 - 1)"}
        for end, _ in self.ends(circle, {"x": 2}, 20, WITH_FIXED):
            self.close(end[0], [math.cos(20), math.sin(20)], 1e-4)
        for end, _ in self.ends({"x": "2.5 - floor(x)", "y": "floor(x)"}, {}, 10, WITH_FIXED):
            self.close(end[0], [3, 22], 1e-7)

    def test_two_blocks_stick_to_each_other_and_to_the_floor(self):
        """b rides on a. They move as one from t = 1/2, and stop at t = 5/2. From t = 4 a pull moves both."""
        equations = {"a": "3*(t > 4) - sign(a) - 2*sign(a - b)", "b": "2*sign(a - b)", "x": "a"}
        for duration, expected in ((3, [0, 0, 1.875]), (5, [1, 1, 2.375])):
            for end, _ in self.ends(equations, {"a": 2.5}, duration, WITH_FIXED):
                self.close(end[0], expected)

    def test_an_empty_tank_passes_on_what_comes_in(self):
        equations = {"h": "0.25*t - if(h > 0, 1, 0)", "out": "if(h > 0, 1, 0)"}
        for end, _ in self.ends(equations, {"h": 1}, 6, WITH_FIXED):
            self.close(end[0], [0.5, 5])


class Pulses(Ends):
    def test_no_smooth_pulse_in_time_is_passed_over(self):
        pulses = {
            "exp(-((t - 413)/0.05)^2)": 0.05 * math.sqrt(math.pi),
            "exp(-((c - 413)/0.05)^2)": 0.05 * math.sqrt(math.pi),
            "1/(1 + exp(-(t - 413)/0.01)) - 1/(1 + exp(-(t - 414)/0.01))": 1,
            "erf((t - 413)*100) - erf((t - 413.5)*100)": 1,
            "1/(1 + ((t - 413)/0.05)^4)": 0.05 * math.pi / math.sqrt(2),
            "if(t > 413, exp(-(t - 413)/0.02) - exp(-(t - 413)/0.01), 0)": 0.01,
            "exp(-(log((t + 1e-9)/413)/1e-4)^2)": 413e-4 * math.sqrt(math.pi),
            "exp(1e6*(cos((t - 413)/200) - 1))": 0.2 * math.sqrt(2 * math.pi),
            "sin(pi*t/1000)^100000": 1000 * math.sqrt(2 / math.pi / 1e5),
            "(t/0.01)^6*exp(-t/0.01)": 7.2,
        }
        for pulse, area in pulses.items():
            for end, _ in self.ends({"x": pulse, "c": 1}, {}, 1000):
                self.close(end[0, 0] / area, 1, 1e-4)

    def test_the_peak_of_a_narrow_output_is_found(self):
        summaries = {"top": {"max": "exp(-(100*(x - 413))^2)"}, "crest": {"max": "sin(x) - x/1e4"}}
        for _, found in self.ends({"x": 1}, {}, 1000, summaries=summaries):
            self.close([found["top"], found["crest"]], [1, 1 - math.pi / 2e4])


class Poles(Ends):
    def test_a_saturated_rate_stops_at_zero(self):
        for rate in ("y/(1e-8 + y)", "y/(K + y)", "y^2/(K^2 + y^2)", "y^n/(K^n + y^n)", "y/sqrt(K^2 + y^2)"):
            for end, _ in self.ends({"y": f"-{rate}"}, {"y": 10}, 30, DEFAULTS[::3], {"K": 1e-6, "n": 3}):
                self.close(end[0], 0, 1e-8)

    def test_a_removable_pole_is_passed(self):
        """Each integrand is odd about x = 0, or its integral is a tabulated one."""
        integrands = {"sin(x)/x": 1.892166140734366, "(1 - cos(x))/x": 0, "1/tanh(x) - 1/x": 0}
        integrands["x/sqrt(x^2 + 1e-40)"] = 0
        integrands["(A + B*x)/(exp(x) - 1) - x/(exp(x) - 1)"] = 0
        for integrand, area in integrands.items():
            for end, _ in self.ends({"x": 1, "y": integrand}, {"x": -1, "y": 1}, 2, parameters={"A": 0, "B": 1}):
                self.close(end[0, 1], 1 + area, 1e-5)

    def test_a_faint_pole_ends_the_trajectory_there(self):
        for equation in ("1 + 1e-9/(5 - t)^2", "1 + 1e-4*tan(pi*t/10)", "1 + 1e-4/(5 - c)"):
            config = self.equations(
                {"x": equation, "c": 1}, {"x": 1, "c": 0}, simulate={"trajectories": 1, "duration": 9}
            )
            self.close(
                json.loads(self.neurvec("simulate", config, "--json", status=3).stdout)["failed"][0]["t"], 5, 1e-4
            )

    def test_a_constant_too_small_for_the_time_is_reported(self):
        config = self.equations({"y": "-y/(1e-30 + y)"}, {"y": 10}, simulate={"trajectories": 1, "duration": 30})
        self.neurvec("simulate", config, *settings(simulate__audit=False), status=3)


class Dips(Ends):
    def test_a_state_that_dies_for_good_beside_large_ones_leaves_the_audit_quiet(self):
        """p falls by hundreds of orders, into the rounding of the stiff step's solves."""
        equations = {"p": "r*p*(1 - p/3.2) - d*p/(p + 0.01)", "d": "0.5*p - 0.01*d"}
        rates = {"r": {"uniform": [3.3, 4]}}
        for end, _ in self.ends(equations, {"p": 0.01}, 100, [{"scheme": "rodas5p"}], rates, trajectories=64):
            self.close(end[:, 0], 0, 1e-30)

    def test_a_second_wave_grows_from_twenty_orders_below(self):
        """The final size solves ln(s/s0) = -R (s0 + i0 - s) for each wave."""
        s = 0.99
        for reproduction, infected in ((0.1, 0.01), (3, 0)):
            before, s = s, 0
            for _ in range(200):
                s = before * math.exp(-reproduction * (before + infected - s))
        infection = "if(t < 100, 0.05, 1.5)*s*i"
        sir = {"s": f"-{infection}", "i": f"{infection} - 0.5*i"}
        seir = {"s": f"-{infection}", "e": f"{infection} - 2*e", "i": "2*e - 0.5*i"}
        for equations in (sir, seir):
            for end, _ in self.ends(equations, {"s": 0.99, "i": 0.01}, 1000):
                self.close(end[0, 0], s, 1e-5)

    def test_the_size_after_a_dip_is_right(self):
        for end, _ in self.ends({"x": "(c - 10)*x", "c": 1}, {"x": 1}, 20):
            self.close(end[0, 0], 1, 1e-3)


if __name__ == "__main__":
    unittest.main()
