"""Sets JAX up for the job's threads and precision. The peers take JAX from here, so that this comes first."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from job import INPUTS, JOB, Array

os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={JOB['threads']}"
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_ENABLE_X64"] = "True"
os.environ["EQX_ON_ERROR"] = "nan"

import diffrax
import jax
import jax.numpy as jnp

__all__ = ["diffrax", "jax", "jnp", "prepare"]

POOL = ThreadPoolExecutor(JOB["threads"])


def prepare(solve: Any, size: Array, rtol: float) -> Callable[[], Array]:
    """Threads call it side by side, each on its own device."""
    shares = list(map(jax.device_put, np.array_split(INPUTS.T, JOB["threads"]), jax.devices()))
    return lambda: np.concatenate(list(POOL.map(lambda share: np.asarray(solve(share, size, rtol)), shares))).T
