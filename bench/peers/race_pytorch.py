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
    above = torch.addcmul(a[0], torch.addcmul(a[1], torch.addcmul(a[2], z, a[3]), z), z)
    below = torch.addcmul(b[0], torch.addcmul(b[1], z, b[2]), z)
    return functional.linear(above / below, WEIGHTS["layers.1.weight"], WEIGHTS["layers.1.bias"])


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
    inference = min(best_seconds(partial(integrate, block), 1.5) for block in (64, 128, 512, 2048)) / INPUTS.shape[1]
    training = min(training_seconds(block) for block in (128, 512, 2048, JOB["batch_size"]))
    finish({"version": torch.__version__, "mse": error, "inference": inference, "training": training})


main()
