"""Problems of estimation whose solutions have closed forms, and likelihoods from SciPy's densities."""

import numpy as np
from scipy import stats

TIMES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6])


def chain(fit, parameters=None, **sections):
    """A substance that is absorbed at the rate a, and then cleared at the rate b."""
    system = {
        "states": ["gut", "body"],
        "parameters": {"a": 2, "b": 0.5, "dose": 10, "feed": 0} | (parameters or {}),
        "equations": {"gut": "feed - a*gut", "body": "a*gut - b*body"},
    }
    return {"system": system, "initial": {"gut": "dose", "body": 0}, "fit": fit} | sections


def gut(t, a=2, dose=10):
    return dose * np.exp(-a * t)


def body(t, a=2, b=0.5, dose=10):
    return dose * a / (a - b) * (np.exp(-b * t) - np.exp(-a * t))


def normal(measured, mean, noise):
    return -stats.norm.logpdf(measured, mean, noise).sum()


def differences(function, x, step=1e-5):
    """Central ones, by each entry of x, along the last axis."""
    steps = step * np.eye(len(x))
    return np.stack([(function(x + each) - function(x - each)) / (2 * step) for each in steps], axis=-1)


def noisy_chain(random, **fit):
    """Both states are measured, with a noise of 0.1."""
    data = {"time": TIMES, "gut": random.normal(gut(TIMES), 0.1), "body": random.normal(body(TIMES), 0.1)}
    rates = {"a": {"loguniform": [0.01, 100]}, "b": {"loguniform": [0.01, 100]}}
    observables = {"gut": {"noise": 0.1}, "body": {"noise": 0.1}}
    return chain({"data": data, "estimate": rates, "observables": observables} | fit)
