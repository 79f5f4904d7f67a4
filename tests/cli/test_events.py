"""Events, switches and tables, against closed forms."""

import json
import math
import unittest
from pathlib import Path

import numpy as np
from harness import ELASTIC, SOURCE, Case, settings
from hybrid import ADAPTIVE, SOLVERS, Hybrid


class Events(Hybrid):
    def test_the_order_of_events_and_of_their_assignments(self):
        events = [
            {"at": 0, "set": {"x": "y", "y": "x"}},
            {"at": [0.3, 2], "set": {"x": "10*x"}},
            {"at": 0.1, "every": 0.1, "count": 3, "set": {"x": "x + 1"}},
            {"when": "x > 100", "set": {"y": "t"}},
            {"when": "y >= 0", "set": {"x": 0}},
        ]
        run = {"trajectories": 3, "times": [0, 0.1, 0.3, 1, 2]}
        config = self.equations({"x": 0, "y": 0}, {"x": 1, "y": 2}, more={"events": events}, simulate=run)
        for values, _ in self.run_both(config):
            self.close(values[:, 0], [[2, 1], [3, 1], [41, 1], [41, 1], [410, 2]], 1e-12)

    def test_a_parameter_that_an_event_sets_becomes_a_state(self):
        events = [{"name": "flip", "when": "x*k > k*k", "set": {"k": "-k"}}]
        run = {"trajectories": 9, "times": [0, 0.5, 2, 4.5], "summaries": {"flips": {"count": "flip"}}}
        config = self.equations({"x": "k"}, {"x": 0}, {"k": {"uniform": [1, 2]}}, {"events": events}, simulate=run)
        for values, summaries in self.run_both(config):
            self.assertEqual(json.loads(Path("u.json").read_text())["states"], ["x", "k"])
            self.close(values / summaries["k"][:, None], np.array([[[0, 1]], [[0.5, 1]], [[0, -1]], [[0.5, 1]]]))
            self.close(summaries["flips"], 2)

    def test_a_threshold_that_is_touched_within_one_step_stops_the_trajectory(self):
        events = [{"name": "touch", "when": "x > top", "stop": True}]
        summaries = {"when": {"first_time": "touch"}, "area": {"integral": "v"}, "end": {"last": "t"}}
        run = {"times": [0, 10], "summaries": summaries}
        parameters = {"top": {"grid": [0.99991, 1.00009, 10]}}
        config = self.equations({"x": "v", "v": "-x"}, {"x": 0, "v": 1}, parameters, {"events": events}, simulate=run)
        for values, found in self.run_both(config):
            top = found["top"][:5]
            self.close(found["when"][:5], np.arcsin(top), 1e-6)
            self.assertTrue(np.isnan(found["when"][5:]).all())
            self.close(found["end"], [*np.arcsin(top), *[10] * 5], 1e-6)
            self.close([values[1, :, 0], found["area"]], [*top, *[math.sin(10)] * 5])
            description = json.loads(Path("u.json").read_text())
            self.assertEqual((description["stopped_count"], description["failed_count"]), (5, 0))

    def test_every_crossing_of_a_quick_condition_in_calm_equations_counts(self):
        events = [{"name": "tick", "when": "sin(20*t) > 0.5 and x > 1"}]
        run = {"trajectories": 2, "duration": 100, "summaries": {"ticks": {"count": "tick"}}}
        config = self.equations({"x": 1}, {"x": 0}, more={"events": events}, simulate=run)
        rises = (math.pi / 6 + 2 * math.pi * np.arange(400)) / 20
        for _, found in self.run_both(config):
            self.close(found["ticks"], np.sum((rises > 1) & (rises < 100)) + (math.sin(20) > 0.5))

    def test_many_resets_in_float32_do_not_drift(self):
        events = [{"when": "v >= 1", "set": {"v": 0}}]
        run = {"solver": {"step": 0.05}, "simulate": {"trajectories": 1, "duration": 100.5}}
        self.neurvec(
            "simulate", self.equations({"v": "1.5 - v"}, {"v": 0}, {}, {"events": events}, **run), "--out=u.npy"
        )
        self.close(np.load("u.npy")[-1], -1.5 * math.expm1(-(100.5 % math.log(3))), 1e-4)

    def test_a_single_dose_needs_no_interval(self):
        np.save("doses.npy", [[1, 0], [2, 12], [0, 0]])
        events = [{"at": 0, "every": "gap", "count": "doses", "set": {"a": "a + 100"}}]
        events.append({"at": 3, "every": 0, "count": 1, "set": {"a": "a + 1"}})
        varying = dict.fromkeys(["doses", "gap"], {"uniform": [1, 2]})
        config = self.equations({"a": 0}, {"a": 0}, varying, {"events": events}, simulate={"duration": 48})
        for values, _ in self.run_both(config, "--parameters", "doses.npy"):
            self.close(values[-1, :, 0], [101, 201, 1])

    def test_doses_into_a_stiff_model(self):
        equations = {"a": "-1e6*(a - b) - a", "b": "1e6*(a - b) - b"}
        events = [{"at": 1, "every": 1, "set": {"a": "a + 2"}}]
        run = {"trajectories": 5, "duration": 5.5, "summaries": {"area": {"integral": "b"}, "peak": {"max": "b"}}}
        config = self.equations(equations, {"a": 0, "b": 0}, more={"events": events}, simulate=run)
        ages = np.arange(0.5, 5)
        for values, found in self.run_both(config, solvers=[{"rtol": 1e-8}]):
            self.close(values[-1], np.exp(-ages).sum())
            self.close(found["area"], (1 - np.exp(-ages)).sum(), 1e-5)
            self.close(found["peak"], np.exp(0.5 - ages).sum(), 1e-4)
            self.assertLess(json.loads(Path("u.json").read_text())["steps"]["accepted"], 5 * 1500)

    def test_events_and_switches_backward_and_from_a_late_start(self):
        events = [{"at": [1001, 1002.5, 1009], "set": {"x": "x + 100"}}]
        run = {"trajectories": 1, "start": 1003, "times": [1002, 1000]}
        config = self.equations({"x": "mod(t, 1) < 0.25"}, {"x": 0}, more={"events": events}, simulate=run)
        for values, _ in self.run_both(config):
            self.close(values.ravel(), [99.75, 199.25])

    def test_events_that_pile_up_end_their_trajectory_with_a_message(self):
        ball = {"h": "v", "v": "-2"}, [{"when": "h < 0", "set": {"v": "-v/2"}}]
        dead = {"h": "v", "v": "-2"}, [{"when": "h < 0", "set": {"v": "-v/2", "h": 0}}]
        duel = {"h": "-1", "v": "0"}, [{"when": "h < 0", "set": {"h": 9}}, {"when": "h > 8", "set": {"h": -1}}]
        for (equations, events), end in ((ball, 3), (dead, 3), (duel, 1)):
            run = {"trajectories": 3, "duration": 10}
            config = self.equations(equations, {"h": 1, "v": 0}, more={"events": events}, simulate=run)
            for precision in ("float64", "float32"):
                result = self.neurvec("simulate", config, "--json", *settings(precision=precision), status=3)
                self.assertIn("pile up without end", result.stderr)
                failed = json.loads(result.stdout)["failed"]
                self.assertEqual([failure["cause"] for failure in failed], ["events_piled_up"] * 3)
                self.close(failed[0]["t"], end, 1e-2)


class Switches(Hybrid):
    def test_no_short_pulse_in_a_long_calm_is_skipped(self):
        pulses = {
            "a": "if(t >= when and t < when + 0.001, 1000, 0)",
            "b": "if(mod(t - when, 100) < 0.001, 100, 0)",
            "c": "1000*(abs(t - when) < 0.0005)",
            "d": "1e6*max(0, 0.001 - abs(t - when))",
            "e": "1000*(floor(t - when) - floor(t - when - 0.001))*(600 < t < 601)",
        }
        run = {"trajectories": 40, "duration": 1000}
        config = self.equations(pulses, dict.fromkeys(pulses, 0), {"when": {"uniform": [1, 99]}}, simulate=run)
        for values, _ in self.run_both(config, solvers=[{"rtol": 1e-6}, {"scheme": "rk4", "step": 10}]):
            self.close(values[-1], 1, 1e-6)

    def test_an_input_that_rises_from_nothing_at_the_start_is_followed(self):
        config = self.equations({"x": "if(t < 1, t^2, 0)"}, {"x": 0}, simulate={"trajectories": 1, "times": [0.5, 2]})
        for values, _ in self.run_both(config, solvers=SOLVERS[:1]):
            self.close(values[:, 0, 0], [1 / 24, 1 / 3])

    def test_many_plain_times_either_way(self):
        pulses = " + ".join(f"if(t > {i} and t <= {i}.001, {1000 * i}, 0)" for i in range(1, 21))
        events = [{"at": i + 0.5, "set": {"y": f"y + {i}*t"}} for i in range(20)]
        total = sum(i * (i + 0.5) for i in range(20))
        for start, duration in ((0, 30), (30, -30)):
            run = {"trajectories": 1, "start": start, "duration": duration}
            config = self.equations({"x": pulses, "y": 0}, {"x": 0, "y": 0}, {}, {"events": events}, simulate=run)
            for values, _ in self.run_both(config, solvers=SOLVERS[:1]):
                self.close(values[-1, 0], [7 * duration, total])

    def test_the_branch_not_taken_does_no_harm_to_a_stiff_solve(self):
        equations = {"x": "if(x > 5, sqrt(x - 5) + log(-x), -1e5*(x - 1))", "y": "if(t > 0, sin(t)/t*t, 0)"}
        config = self.equations(equations, {"x": 0, "y": 0}, simulate={"trajectories": 3, "duration": 2})
        for values, _ in self.run_both(config, solvers=[{"scheme": "rodas5p", "rtol": 1e-9}]):
            self.close(values[-1], [1, 1 - math.cos(2)])

    def test_a_neuron_is_right_at_and_near_its_zero_over_zero(self):
        rates = {
            "v": 0,
            "a": "0.1*(v+40)/(1-exp(-(v+40)/10))",
            "b": "(-40 - v)/(exp((-40 - v)/k) - 1)/k",
            "c": "(0.1*v + 4)/(1 - exp(-0.1*v - 4))",
        }
        offsets = np.array([0, 2.0**-18, -(2.0**-17), 1e-3, -0.5, 30])
        np.save("initial.npy", np.outer(offsets - 40, [1, 0, 0, 0]))
        config = self.equations(rates, {}, {"k": 10}, solver={"scheme": "euler", "step": 1}, simulate={"duration": 1})
        expected = np.array([1, *(offsets[1:] / 10 / -np.expm1(-offsets[1:] / 10))])
        for precision, limit in (("float64", 1e-14), ("float32", 2e-6)):
            self.neurvec(
                "simulate", config, "--initial", "initial.npy", "--out", "u.npy", f"--set=precision={precision}"
            )
            self.close(np.load("u.npy")[1, :, 1:], expected[:, None], limit)
        self.assertEqual(self.summary("simulate", SOURCE / "tests/data/faults/neuron.json")["failed_count"], 0)


class Tables(Hybrid):
    def with_table(self, table, **sections):
        run = {"trajectories": 1, "times": [1, 4, 6], "outputs": ["x", "k(t)", "k(x + 0.5)"]}
        return self.equations({"x": "k(t)"}, {"x": 0}, more={"tables": {"k": table}}, simulate=run, **sections)

    def test_both_interpolations_hold_their_ends(self):
        points = {"x": [2, 4, 5], "y": [1, 3, 0.5]}
        for values, _ in self.run_both(self.with_table(points)):
            self.close(values[:, 0], [[1, 1, 1], [6, 3, 0.5], [8.25, 0.5, 0.5]])
        for values, _ in self.run_both(self.with_table({**points, "interpolation": "previous"})):
            self.close(values[:, 0], [[1, 1, 1], [4, 3, 3], [7.5, 0.5, 0.5]])

    def test_a_file_as_spreadsheets_save_it_is_found_beside_the_configuration(self):
        forms = [
            ("\ufeffTime (h);Flow, l/h\r\n2;1\r\n4;3\r\n5;0,5\r\n;\r\n".encode(), {}),
            ("t\tvalue\n2\t1\n4\t3\n5\t0.5\n".encode("utf-16"), {}),
            (b"2,1\n4,3\n5,.5", {}),
            (b",t,k\n0,2,1\n1,4,3\n2,5,0.5\n", {}),
            (b"y,x\n1,2\n3,4\n0.5,5\n", {}),
            (b"site,flow,day\nA,1,2\nB,3,4\nC,0.5,5\n", {"x": "day", "y": "flow"}),
        ]
        Path("model").mkdir()
        for text, columns in forms:
            Path("model/k.csv").write_bytes(text)
            config = Path(self.with_table({"file": "k.csv", **columns})).replace("model/config.json")
            for values, _ in self.run_both(config, solvers=SOLVERS[:1]):
                self.close(values[:, 0, 0], [1, 6, 8.25])
        self.refused("would overwrite", "simulate", config, "--out", "model/k.csv")
        Path("model/k.csv").write_text("day,flow,site\n1,2,3\n")
        self.refused("Name the two to read", "simulate", config, *settings(system__tables__k={"file": "k.csv"}))

    def test_a_spike_is_not_skipped_where_a_state_reads_it(self):
        spikes = {"x": [7, 7.001, 7.003, 12, 12.01, 12.02], "y": [0, 2000, 0, 0, -100, 0]}
        equations, run = {"x": "speed", "y": "k(x)*speed"}, {"trajectories": 50, "duration": 20}
        speeds = {"speed": {"uniform": [1, 9]}}
        config = self.equations(equations, {"x": 0, "y": 0}, speeds, {"tables": {"k": spikes}}, simulate=run)
        for values, _ in self.run_both(config, solvers=SOLVERS[:1]):
            self.close(values[-1, :, 1], 2, 1e-9)
        for values, _ in self.run_both(config, solvers=[{"scheme": scheme, "rtol": 1e-4} for scheme in ADAPTIVE]):
            self.close(values[-1, :, 1], 2, 1e-9)

    def test_a_spring_from_a_table_keeps_its_energy_through_its_corners(self):
        x, y = np.array([-3, -1, -0.2, 0, 0.5, 1, 3]), np.array([-9, -1, -0.9, 0, 0.1, 2, 4])
        more = {"tables": {"k": {"x": list(x), "y": list(y)}}}
        for duration in (20, -20):
            run = {"trajectories": 200, "duration": duration}
            config = self.equations(
                {"x": "v", "v": "-k(x)"}, {"x": 0, "v": {"uniform": [-3, 3]}}, {}, more, simulate=run
            )
            for values, _ in self.run_both(config, solvers=SOLVERS[:1]):
                ends = np.clip(values[..., :1], x[:-1], x[1:])
                work = np.sum((ends - x[:-1]) * (y[:-1] + np.interp(ends, x, y)) / 2, axis=-1)
                self.close(np.diff(work + values[..., 1] ** 2 / 2, axis=0), 0, 1e-6)

    def test_no_lap_of_a_table_that_wraps_round_is_missed(self):
        cam = {"x": [0, 0.01, 0.02, 2], "y": [0, 100, 0, 0]}
        equations = {"x": "speed", "y": "k(mod(x, 2))*speed", "z": "k(atan2(sin(pi*x), cos(pi*x))/pi + 1)*speed"}
        run = {"duration": 10, "trajectories": 100}
        initial, speeds = {"x": 0.5, "y": 0, "z": 0}, {"speed": {"grid": [-9.9, 9.9, 100]}}
        config = self.equations(equations, initial, speeds, {"tables": {"k": cam}}, simulate=run)
        for values, _ in self.run_both(config, solvers=[{"rtol": 1e-8}]):
            self.close(values[-1, :, 1:], np.floor((values[-1, :, :1] + [0, 1]) / 2), 1e-3)

    def test_a_stiff_state_comes_to_rest_on_a_corner(self):
        table = {"x": [-3, 0.7, 3], "y": [990.1, 1000.3, 1001.9]}
        run = {"trajectories": 100, "duration": 50}
        equations, initial = {"x": "1e7*(1000.3 - k(x))"}, {"x": {"uniform": [-4, 4]}}
        config = self.equations(equations, initial, {}, {"tables": {"k": table}}, simulate=run)
        for values, _ in self.run_both(config, solvers=SOLVERS[:1]):
            self.close(values[-1], 0.7, 1e-9)

    def test_a_table_gives_no_value_that_it_should_not_have(self):
        tables = {"k": {"x": [0, 1, 2], "y": [0, 1, 0]}}
        equations = {"x": 1, "a": "sqrt(k(x))", "b": "if(x > 0, k(sqrt(x)), 0)", "c": "k(sqrt(9 - x))"}
        initial = {"x": -1, "a": 0, "b": 0, "c": 0}
        config = self.equations(equations, initial, {}, {"tables": tables}, simulate={"trajectories": 1, "duration": 7})
        for values, _ in self.run_both(config, solvers=SOLVERS[:1]):
            self.close(values[-1, 0], [6, 4 / 3, 2, 2 * math.sqrt(3) - 10 / 3], 1e-6)
        report = self.neurvec("simulate", config, "--json", *settings(simulate__duration=11), status=3)
        self.close(json.loads(report.stdout)["failed"][0]["t"], 10, 1e-3)

    def test_a_bump_in_a_long_table_is_found_without_stepping_to_every_point(self):
        x = np.linspace(-3, 3, 60_001)
        np.savetxt("k.csv", np.c_[x, 2 + np.tanh(x) + np.exp(-400 * x * x)], delimiter=",")
        initial, run = {"x": -50, "y": 0}, {"trajectories": 1, "duration": 100}
        config = self.equations({"x": 1, "y": "k(x)"}, initial, {}, {"tables": {"k": {"file": "k.csv"}}}, simulate=run)
        for values, _ in self.run_both(config, solvers=[{"rtol": 1e-7}]):
            self.close(values[-1, 0, 1], 200 + math.sqrt(math.pi) / 20, 1e-3)
            self.assertLess(json.loads(Path("u.json").read_text())["steps"]["accepted"], 1000)

    def test_a_long_table_is_followed_point_by_point(self):
        x = np.cumsum(np.random.default_rng(1).uniform(1e-5, 1e-4, 100_000))
        y = np.sin(np.arange(len(x)) ** 2.0) + 1
        np.savetxt("k.csv", np.c_[x, y], delimiter=",")
        area = np.sum(np.diff(x) * (y[1:] + y[:-1]) / 2) + x[0] * y[0] + (6 - x[-1]) * y[-1]
        for values, _ in self.run_both(self.with_table({"file": "k.csv"})):
            self.close(values[-1, 0, 0], area, 1e-9)


class BadInput(Case):
    def test_each_mistake_is_named(self):
        config = self.equations({"x": "-k*x"}, {"x": 1}, {"k": 1}, simulate={"duration": 1})
        dose = {"at": 0.5, "set": {"x": 1}}
        cases = [
            ("system.tables.f: its points are out of order", {"system__tables__f": {"x": [0, 2, 1], "y": [1, 2, 3]}}),
            ("2 values of x and 1 of y", {"system__tables__f": {"x": [0, 2], "y": [1]}}),
            ("lost.csv", {"system__tables__f": {"file": "lost.csv"}}),
            ("limit of 1000 tables", {"system__tables": {f"f{i}": 0 for i in range(1001)}}),
            ('unknown name "xx"', {"system__events": [{"at": 0, "set": {"xx": 1}}]}),
            ('either "at"', {"system__events": [{"set": {"x": 1}}]}),
            ("expression of parameters", {"system__events": [{**dose, "at": "x"}]}),
            ("a condition", {"system__events": [{"when": "x - 1", "stop": True}]}),
            ("steps over ==", {"system__events": [{"when": "x == 0.5", "stop": True}]}),
            ("Make it positive", {"system__events": [{**dose, "every": "k - 1"}]}),
            ("more than the limit of 10000000", {"system__events": [{**dose, "every": 1e-12}]}),
            ("limit of 1000 events", {"system__events": [dose] * 1001}),
            ("limit", {"simulate": {"times": {"logspace": [1, 2, 10**10]}}}),
            ('no event has the name "dose"', {"simulate__summaries": {"n": {"count": "dose"}}}),
            ("integral", {"simulate__summaries": {"n": {"integrl": "x"}}}),
            (
                "no multiple of the 8 points",
                {"system__parameters__k": {"grid": [1, 2, 8]}, "simulate__trajectories": 9},
            ),
            ("loguniform", {"system__parameters__k": {"loguniform": [0, 1]}}),
        ]
        for part, changes in cases:
            with self.subTest(part):
                self.refused(part, "simulate", config, *settings(**changes))
        self.refused("Add simulate.summaries", "simulate", config, "--summaries", "s.csv")
        self.refused("system.events", "simulate", ELASTIC, *settings(system__events=[dose]))

    def test_a_step_corrector_says_that_it_cannot_cross_an_event(self):
        sections = {"solver": {"step": 0.1}, "simulate": {"duration": 1}, "train": {"duration": 1, "iterations": 2}}
        config = self.equations({"x": "-x^2"}, {"x": {"uniform": [1, 2]}}, **sections)
        self.neurvec("train", config, "--out", "m.safetensors", *settings(train__trajectories=50))
        dose = settings(system__events=[{"name": "dose", "at": 0.5, "set": {"x": 1}}])
        self.refused(
            'cannot cross the event system.events[0] ("dose")', "train", config, "--out", "n.safetensors", *dose
        )
        self.refused("cannot cross", "simulate", config, "--model", "m.safetensors", *dose)
        tuned = self.neurvec("tune", config, "--out", "tuned", "--no-plot", *dose, *settings(tolerance__relative=1e-4))
        self.assertIn("no step corrector is tried", tuned.stderr)
        self.assertLess(self.summary("simulate", "tuned/config.json")["audit"]["relative_error"], 1e-4)


if __name__ == "__main__":
    unittest.main()
