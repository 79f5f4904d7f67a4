"""The paper's method in eager PyTorch on the elastic pendulum, from a model file of neurvec's."""

from functools import partial

import torch
from safetensors.torch import load_file
from torch import Tensor
from torch.nn import functional

from job import INPUTS, JOB, best_seconds, derivative, error_of, finish

WEIGHTS = {name: tensor.float() for name, tensor in load_file(JOB["model"]).items()}


def network(x: Tensor) -> Tensor:
    z = functional.linear(x, WEIGHTS["layers.0.weight"], WEIGHTS["layers.0.bias"])
    a, b = WEIGHTS["layers.0.numerator"], WEIGHTS["layers.0.denominator"]
    # In place, this is over twice as fast as with addcmul or with a new tensor for each operation.
    above = (z * a[3]).add_(a[2]).mul_(z).add_(a[1]).mul_(z).add_(a[0])
    below = (z * b[2]).add_(b[1]).mul_(z).add_(b[0])
    return functional.linear(above.div_(below), WEIGHTS["layers.1.weight"], WEIGHTS["layers.1.bias"])


def slope(u: Tensor) -> Tensor:
    return torch.stack(derivative("elastic_pendulum", u.unbind(1), None, torch), dim=1)


@torch.inference_mode()
def integrate(block: int) -> Tensor:
    """The network runs on `block` trajectories at a time, so that its activations stay in the cache."""
    u, h = torch.from_numpy(INPUTS.T).float(), JOB["step"]
    for _ in range(JOB["steps"]):
        k1 = slope(u)
        k2 = slope(u + h / 2 * k1)
        k3 = slope(u + h / 2 * k2)
        k4 = slope(u + h * k3)
        x = (u - WEIGHTS["input.mean"]) / WEIGHTS["input.scale"]
        correction = torch.cat([network(part) for part in x.split(block)]) * WEIGHTS["output.scale"]
        u = u + h / 6 * (k1 + 2 * (k2 + k3) + k4) + (correction + WEIGHTS["output.mean"])
    return u


def training_seconds(block: int) -> float:
    """For one sample. A batch's gradient is accumulated over blocks, for the same reason."""
    optimiser = torch.optim.Adam(
        [w.requires_grad_() for name, w in WEIGHTS.items() if name.startswith("layers")], fused=True
    )
    inputs, targets = torch.randn(2, JOB["batch_size"], 4)

    def step() -> None:
        optimiser.zero_grad()
        for x, y in zip(inputs.split(block), targets.split(block), strict=True):
            (functional.mse_loss(network(x), y) * len(x) / len(inputs)).backward()
        optimiser.step()

    return best_seconds(step, 1.5) / len(inputs)


def main() -> None:
    torch.set_num_threads(JOB["threads"])
    error = error_of(integrate(512).numpy().T)
    inference = min(best_seconds(partial(integrate, block), 1.5) for block in (128, 256, 512, 2048)) / INPUTS.shape[1]
    training = min(training_seconds(block) for block in (256, 512, 2048, JOB["batch_size"]))
    finish({"version": torch.__version__, "mse": error, "inference": inference, "training": training})


main()
