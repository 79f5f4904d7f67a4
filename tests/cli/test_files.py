"""Files as NumPy and the safetensors package write and read them."""

import json
import unittest
from pathlib import Path

import numpy as np
import safetensors.numpy
from harness import ELASTIC, STORED_CONFIG, STORED_MODEL, Case, settings

STATES = np.array([[0, 10, 0, 1], [1, 9, 0, 0], [0, 11, 1, 0]], dtype=float)


class Files(Case):
    def start_from(self, path):
        self.neurvec("simulate", ELASTIC, "--initial", path, "--out", "u.npy", *settings(simulate__duration=0))
        return np.load("u.npy")

    def test_npy_in_every_version_order_and_type(self):
        for version in ((1, 0), (2, 0), (3, 0)):
            for order in "CF":
                for kind in ("<f8", ">f8", "<f4", ">f4", "<i8", ">i2", "u1"):
                    with open("i.npy", "wb") as file:
                        np.lib.format.write_array(file, STATES.astype(kind, order=order), version)
                    self.assertTrue(np.array_equal(self.start_from("i.npy"), [STATES]), (version, order, kind))
        np.save("one.npy", STATES[0])
        self.assertTrue(np.array_equal(self.start_from("one.npy"), [STATES[:1]]))
        np.savetxt("i.txt", STATES[:, ::-1], header="r_dot theta_dot r theta")
        self.assertTrue(np.array_equal(self.start_from("i.txt"), [STATES]))

    def test_npy_that_cannot_be_used(self):
        with_nan = STATES.copy()
        with_nan[2, 1] = np.nan
        for part, array in {
            "an object array": STATES.astype(object),
            "not plain real numbers": STATES.astype(complex),
            "shape (4, 3)": STATES.T,
            "shape (1, 3, 4)": STATES[None],
            "none of them empty": STATES[:0],
            "row 2 (counting from 0), column r": with_nan,
        }.items():
            np.save("i.npy", array)
            self.refused(part, "simulate", ELASTIC, "--initial", "i.npy")
        np.save("i.npy", STATES)
        Path("i.npy").write_bytes(Path("i.npy").read_bytes()[:-1])
        self.refused("truncated", "simulate", ELASTIC, "--initial", "i.npy")

    def test_a_csv_with_thousands_or_a_total_is_refused(self):
        config = self.equations({"x": "k"}, {"x": 0}, {"k": 1}, simulate={"duration": 1})
        doubtful = {
            "id;k\na;1.250\nb;750\n": "row 2 (k): the point in 1.250",
            "id\tk\na\t750\nb\t1.250\n": "thousands separator",
            "id;k\na;1,5\nb;2\nTotal;3,5\n": 'row 4: "Total" sums up',
            "k,subject\n1,a\n2,b\n1.5,Mean:\n": "sums up",
        }
        for text, part in doubtful.items():
            Path("k.csv").write_text(text)
            self.refused(part, "simulate", config, "--parameters", "k.csv")
        for text in ("id;k\na;1.250\nb;750.000\n", "id;k\na;1.25\nb;750\n", "id,k\ntotal,1.250\nb,750\n"):
            Path("k.csv").write_text(text)
            self.neurvec("simulate", config, "--parameters", "k.csv", "--out", "u.npy")
            np.testing.assert_allclose(np.load("u.npy")[-1, :, 0], [1.25, 750], 1e-12)

    def test_a_configuration_in_other_encodings(self):
        text = "// Pendel für alle\n" + ELASTIC.read_text()
        self.neurvec("simulate", ELASTIC, "--stats", "clean.csv", "--set", "simulate.trajectories=5")
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252"):
            Path("c.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
            self.neurvec("simulate", "c.json", "--stats", "s.csv", "--set", "simulate.trajectories=5")
            self.assertEqual(Path("s.csv").read_text(), Path("clean.csv").read_text())

    def test_safetensors_reads_our_model_and_numpy_can_run_it(self):
        weights = safetensors.numpy.load_file(STORED_MODEL)
        step = (
            "simulate",
            STORED_CONFIG,
            *settings(precision="float64", simulate={"trajectories": 9, "duration": 0.1}),
        )
        self.neurvec(*step, "--model", STORED_MODEL, "--out", "corrected.npy")
        start, corrected = np.load("corrected.npy")

        def slope(u):
            theta, r, spin, speed = u.T
            pull = r * spin**2 - 40 * (r - 10) + 9.8 * np.cos(theta)
            return np.stack([spin, speed, (-9.8 * np.sin(theta) - 2 * spin * speed) / r, pull], axis=1)

        stages = [slope(start)]
        for fraction in (0.05, 0.05, 0.1):
            stages.append(slope(start + fraction * stages[-1]))
        features = (np.hstack([start, *stages]) - weights["input.mean"]) / weights["input.scale"]
        z = features[:, :4] @ weights["layers.0.weight"].T + weights["layers.0.bias"]
        hidden = np.polyval(weights["layers.0.numerator"][::-1], z) / np.polyval(
            weights["layers.0.denominator"][::-1], z
        )
        output = hidden @ weights["layers.1.weight"].T + weights["layers.1.bias"] + features @ weights["skip.weight"].T
        plain = start + 0.1 * np.tensordot([1, 2, 2, 1], stages, 1) / 6
        expected = plain + output * weights["output.scale"] + weights["output.mean"]
        np.testing.assert_allclose(corrected, expected, rtol=0, atol=1e-12, equal_nan=False)

    def test_we_read_what_safetensors_writes_back(self):
        weights = safetensors.numpy.load_file(STORED_MODEL)
        with safetensors.safe_open(STORED_MODEL, "np") as file:
            metadata = file.metadata()
        self.assertEqual(json.loads(metadata["solver"])["step"], 0.1)
        safetensors.numpy.save_file(weights, "m.safetensors", metadata)
        for name, model in (("a.npy", STORED_MODEL), ("b.npy", "m.safetensors")):
            self.neurvec("simulate", STORED_CONFIG, "--model", model, "--out", name)
        self.assertEqual(Path("a.npy").read_bytes(), Path("b.npy").read_bytes())
        for part, change in {
            "not finite": {"layers.1.bias": np.full(4, np.inf)},
            "has shape (5), not (4)": {"layers.1.bias": np.zeros(5)},
            "real root": {"layers.0.denominator": np.array([1.0, 3, 1])},
        }.items():
            safetensors.numpy.save_file({**weights, **change}, "m.safetensors", metadata)
            self.refused(part, "info", "m.safetensors")
        safetensors.numpy.save_file(weights, "m.safetensors")
        self.refused("keep its metadata", "info", "m.safetensors")


if __name__ == "__main__":
    unittest.main()
