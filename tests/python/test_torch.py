"""neurvec.torch.solve, against closed forms, and against PyTorch's own derivatives of the same steps.

PyTorch is too large for CI. Run: scripts/install-peers && build/peer-python/bin/pytest tests/python/test_torch.py
"""

import numpy as np
import pytest
from derivative_checks import close

import neurvec

torch = pytest.importorskip("torch")
FIXED = {"method": "euler", "step": 0.25, "audit": False}


def euler(function, y, *args):
    for step in range(4):
        y = y + function(torch.tensor(step / 4, dtype=y.dtype), y, *args) / 4
    return y


def alike(found, expected, inputs, tolerance):
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    close(found.detach().numpy(), expected.detach().numpy(), tolerance)
    gradients = (torch.autograd.grad(y.sin().sum(), inputs, retain_graph=True) for y in (found, expected))
    for one, other in zip(*gradients, strict=True):
        close(one.numpy(), other.numpy(), tolerance)


@pytest.mark.parametrize("function", [lambda t, y, k: -k * y, lambda t, y, k: np.negative(k * y) if t < 9 else y])
@pytest.mark.parametrize(("rates", "starts"), [((), (2,)), ((5,), (2,)), ((), (5, 2)), ((5,), (5, 2))])
def test_a_decay_has_its_closed_form(function, rates, starts, random):
    rate, start = (torch.tensor(random.uniform(0.5, 1.5, shape), requires_grad=True) for shape in (rates, starts))
    times = torch.linspace(0, 1, 4, dtype=torch.float64)
    found = neurvec.torch.solve(function, (0, 1), start, args=(rate,), t_eval=times, rtol=1e-10)
    alike(found, start * torch.exp(-rate * times[:, None])[..., None], (rate, start), 1e-7)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_module_gets_the_gradients_of_its_parameters(dtype):
    nn = torch.nn
    activations = (nn.Tanh(), nn.Softplus(), nn.SiLU(), nn.GELU(), nn.Sigmoid())
    network = nn.Sequential(*(layer for each in activations for layer in (nn.Linear(3, 3), each))).to(dtype)
    gain = torch.tensor(0.3, dtype=dtype, requires_grad=True)
    derived, starts = gain.exp(), torch.randn(6, 3, dtype=dtype)

    def function(t, y):
        return derived * network(y)

    found = neurvec.torch.solve(function, (0, 1), starts, **FIXED)[-1]
    alike(found, euler(function, starts), (gain, *network.parameters()), 1e-4 if dtype == torch.float32 else 1e-12)


def moved(t, y, w):
    a, b, c = y
    slopes = torch.zeros_like(y)
    slopes[0] = b * w[2, 1]
    slopes[1:] += y[:2] ** 2
    slopes = slopes + y.roll(1) + y.flip(0) * torch.cat([y[1:], t.reshape(1)]) + y[[2, 0, 0]] + y @ w.T + w @ y
    slopes = slopes + torch.stack(
        [torch.where(a > 9, 0, c.clamp(-9, 9)), 1 - torch.relu(b + 9) / 9, torch.atan2(a, 2 + b)]
    )
    return slopes / (9 + y.norm()) + torch.outer(y, torch.arange(3.0)).mean(0) - y.prod() + y.softmax(0) * y.cumsum(0)


def test_functions_of_torch(random):
    y, w = (torch.tensor(random.uniform(0, 0.5, shape), requires_grad=True) for shape in (3, (3, 3)))
    alike(neurvec.torch.solve(moved, (0, 1), list(y), args=(w,), **FIXED)[-1, 0], euler(moved, y, w), (y, w), 1e-12)


def test_marks_and_gradcheck(random):
    def run(rates, shift):
        args = (neurvec.shared(rates), neurvec.each(shift))
        return neurvec.torch.solve(lambda t, y, k, c: c - k * y, (0, 1), [1, 2], args=args, **FIXED)

    inputs = [torch.tensor(random.uniform(0.5, 1, shape), requires_grad=True) for shape in (2, (3, 2))]
    assert torch.autograd.gradcheck(run, inputs)


def test_what_cannot_be_done_is_refused():
    rate = torch.tensor(1.0, requires_grad=True)
    with pytest.raises(neurvec.InputError, match="no derivative by t_span"):
        neurvec.torch.solve(lambda t, y: -y, (0, rate), [1.0])
    with pytest.raises(neurvec.TraceError, match="PyTorch's sort"):
        neurvec.torch.solve(lambda t, y: torch.sort(y)[0], (0, 1), [1.0, 2.0])
    with pytest.raises(neurvec.TraceError, match="PyTorch's detach"):
        neurvec.torch.solve(lambda t, y: rate * y.detach(), (0, 1), [1.0, 2.0])
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        torch.autograd.grad(neurvec.torch.solve(lambda t, y: -rate * y, (0, 1), [1.0]).sum(), rate, create_graph=True)
