"""The banded skip and Kuramoto-Sivashinsky's transforms, against NumPy."""

import json
import unittest
from pathlib import Path

import numpy as np
from harness import SOURCE, Case, settings
from safetensors.numpy import load_file

STORED = SOURCE / "tests/data/version_3"


def flow(matrix, time, starts):
    """The exact solution of u' = matrix u, for a row of states each."""
    rates, modes = np.linalg.eig(matrix)
    return (starts @ ((modes * np.exp(rates * time)) @ np.linalg.inv(modes)).T).real


def flame_steps(states, length, step, count):
    """Cox and Matthews' ETDRK4, with its coefficients as means over a circle."""
    size = states.shape[1]
    k = 2 * np.pi / length * np.arange(size // 2 + 1)
    z = step * (k**2 - k**4)
    transport = -0.5j * np.where(2 * np.arange(len(k)) == size, 0, k)
    w = z[:, None] + np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
    half, first, middle, last = (
        step * np.mean(f, axis=1).real
        for f in (
            np.expm1(w / 2) / w,
            (np.exp(w) * (4 - 3 * w + w**2) - 4 - w) / w**3,
            (np.exp(w) * (w - 2) + 2 + w) / w**3,
            (np.exp(w) * (4 - w) - 4 - 3 * w - w**2) / w**3,
        )
    )

    def force(v):
        return transport * np.fft.rfft(np.fft.irfft(v, size) ** 2)

    v = np.fft.rfft(states)
    for _ in range(count):
        a = np.exp(z / 2) * v + half * force(v)
        b = np.exp(z / 2) * v + half * force(a)
        c = np.exp(z / 2) * a + half * (2 * force(b) - force(v))
        v = np.exp(z) * v + first * force(v) + 2 * middle * (force(a) + force(b)) + last * force(c)
    return np.fft.irfft(v, size)


class Banded(Case):
    def ring(self, size, reaction="", **corrector):
        """Diffusion around a ring whose states are listed in a shuffled order. Also returns its matrix."""
        order = np.random.default_rng(1).permutation(size)
        matrix, equations = np.zeros((size, size)), {f"u{i}": "" for i in range(size)}
        for left, i, right in zip(np.roll(order, 1), order, np.roll(order, -1), strict=True):
            rate = 1 + i / size
            matrix[i, [left, i, right]] = rate, -2 * rate, rate
            equations[f"u{i}"] = f"{rate}*(u{left} - 2*u{i} + u{right})" + reaction.format(f"u{i}")
        config = self.equations(
            equations,
            {state: {"uniform": [-1, 1]} for state in equations},
            precision="float64",
            solver={"scheme": "euler", "step": 0.2},
            corrector={"skip": "banded", **corrector},
            train={"duration": 0.4},
            simulate={"trajectories": 70, "duration": 1},
        )
        return config, matrix

    def ends(self, config, *options):
        self.neurvec("simulate", config, *options, "--out", "u.npy", "--no-audit")
        return np.load("u.npy")

    def test_a_band_follows_the_graph_and_is_exact_for_a_linear_system(self):
        config, matrix = self.ring(60)
        self.neurvec("train", config, "--out", "m.safetensors")
        self.assertLess(np.diff(load_file("m.safetensors")["band.starts"]).max(), 40)
        for precision, limit in (("float64", 1e-10), ("float32", 1e-5)):
            start, end = self.ends(config, "--model", "m.safetensors", *settings(precision=precision))
            self.assertLess(np.abs(end - flow(matrix, 1, start)).max(), limit)
        self.neurvec("train", config, "--out", "near.safetensors", *settings(corrector__reach=2))
        near = load_file("near.safetensors")
        within = np.linalg.matrix_power(matrix != 0, 2)
        self.assertEqual(
            np.sort(near["band.inputs"].reshape(60, 5)).tolist(), np.nonzero(within)[1].reshape(60, 5).tolist()
        )

    def test_a_band_and_then_layers_correct_a_nonlinear_lattice(self):
        config, _ = self.ring(6, " - 0.3*{}^3")
        truth = self.ends(config, *settings(solver={"rtol": 1e-10}))
        errors = [np.mean((self.ends(config) - truth) ** 2)]
        for hidden in ([], [24]):
            self.neurvec(
                "train", config, "--out", "m.safetensors", *settings(corrector__hidden=hidden, train__iterations=40)
            )
            errors.append(np.mean((self.ends(config, "--model", "m.safetensors") - truth) ** 2))
        self.assertLess(errors[1], errors[0] / 4)
        self.assertLess(errors[2], errors[1] / 1.5)

    def test_the_stored_band_of_version_3_gives_the_chains_exact_motion(self):
        start, end = self.ends(STORED / "band.json", "--model", STORED / "band.safetensors")
        size = start.shape[1] // 2
        springs = 3 * (np.eye(size, k=1) - 2 * np.eye(size) + np.eye(size, k=-1))
        matrix = np.block([[0 * springs, np.eye(size) / 2], [springs, 0 * springs]])
        self.assertLess(np.abs(end - flow(matrix, 2, start)).max(), 1e-10)

    def test_refusals(self):
        config, _ = self.ring(6)
        self.refused("gate", "train", config, "--out", "m.safetensors", *settings(corrector__gate=True))
        self.refused("reach", "train", config, "--out", "m.safetensors", *settings(corrector={"reach": 2}))
        self.refused("periodic", "train", config, "--out", "m.safetensors", *settings(corrector__align=True))


class Flame(Case):
    def test_any_grid_steps_as_numpys_transforms_do(self):
        for size in (4, 7, 15, 22, 48, 100, 256, 1024):
            config = self.write_config(
                "c.json",
                system={"name": "kuramoto_sivashinsky", "size": size, "parameters": {"length": size / 2}},
                initial={"u": {"normal": [0, 0.5]}},
                solver={"step": 0.25},
                simulate={"trajectories": 37, "duration": 1, "audit": False},
            )
            for precision, limit in (("float64", 1e-11), ("float32", 2e-5)):
                with self.subTest(size=size, precision=precision):
                    self.neurvec("simulate", config, *settings(precision=precision), "--out", "u.npy")
                    start, end = np.load("u.npy").astype(float)
                    self.assertLess(np.abs(end - flame_steps(start, size / 2, 0.25, 4)).max(), limit)

    def test_the_stored_aligned_model_corrects_the_step_wherever_the_pattern_lies(self):
        config, model = STORED / "aligned.json", STORED / "aligned.safetensors"
        self.neurvec("simulate", config, "--out", "plain.npy", "--no-audit")
        start, plain = np.load("plain.npy")
        np.save("both.npy", np.concatenate([start, np.roll(start, 5, axis=1)]))
        self.neurvec("simulate", config, "--model", model, "--initial", "both.npy", "--out", "u.npy", "--no-audit")
        corrected, shifted = np.split(np.load("u.npy")[1], 2)
        self.assertLess(np.abs(np.roll(corrected, 5, axis=1) - shifted).max(), 1e-9)
        length = json.loads(Path("u.json").read_text())["config"]["system"]["parameters"]["length"]
        truth = flame_steps(start, length, 0.02, 50)
        self.assertLess(np.mean((corrected - truth) ** 2), np.mean((plain - truth) ** 2) / 3)


if __name__ == "__main__":
    unittest.main()
