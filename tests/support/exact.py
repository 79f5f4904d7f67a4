"""Problems with exact solutions, which several tests of the programs share."""

import numpy as np

FREQUENCY = 2000

# The plain solver follows 600 turns of the forcing, yet the end is a simple function of k.
SHAKEN = {
    "system": {
        "states": ["x"],
        "parameters": {"k": {"uniform": [0.5, 1]}},
        "equations": {"x": f"{FREQUENCY}*cos({FREQUENCY}*t) - k*x"},
    },
    "initial": {"x": 1},
    "tolerance": {"relative": 1e-5},
    "simulate": {"trajectories": 1000000, "duration": 2},
}


def relative_error(found, expected):
    """Of arrays whose last axis is the state."""
    sizes = np.mean(expected**2, axis=tuple(range(expected.ndim - 1)))
    return np.sqrt(np.mean((found - expected) ** 2 / sizes))


def shaken_error(stem):
    """Of the trajectories of SHAKEN in that file."""
    k, t = np.load(f"{stem}.parameters.npy")[:, 0], np.array([[0], [2]])
    forced = FREQUENCY * np.exp(1j * FREQUENCY * t) / (k + 1j * FREQUENCY)
    expected = forced.real + (1 - forced[0].real) * np.exp(-k * t)
    return relative_error(np.load(f"{stem}.npy"), expected[..., None])
