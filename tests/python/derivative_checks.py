"""What the tests of derivatives share."""

import copy
import warnings

import numpy as np

import neurvec

TIGHT = {"rtol": 1e-10}


def model(equations, parameters, initial, simulate, solver=TIGHT, **system):
    return {
        "system": {"states": list(equations), "equations": equations, "parameters": parameters, **system},
        "initial": initial,
        "solver": solver,
        "precision": "float64",
        "simulate": {"trajectories": 1, **simulate},
    }


def quietly(config, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return neurvec.simulate(config, **arguments)


def close(found, expected, tolerance):
    """Relative to the largest expected value. It fails on NaN."""
    expected = np.broadcast_to(expected, np.shape(found))
    assert np.max(np.abs(found - expected)) <= tolerance * max(np.max(np.abs(expected)), 1e-3)


def differences(config, name, share=2e-4, **arguments):
    """Of fourth order, for the frames and the summaries, from solves with no derivatives."""
    section = "parameters" if name in config["system"]["parameters"] else "initial"
    step = share * (abs((config["system"] if section == "parameters" else config)[section][name]) or 1)
    frames, summaries = 0, 0
    for shift, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
        moved = copy.deepcopy(config) | {"solver": {"rtol": 1e-13}}
        moved["simulate"]["audit"] = False
        (moved["system"] if section == "parameters" else moved)[section][name] += shift * step
        result = neurvec.simulate(moved, **arguments)
        frames += weight * result.y / (12 * step)
        summaries += weight * np.array([result.summaries[key] for key in sorted(result.summaries)]) / (12 * step)
    return frames, summaries
