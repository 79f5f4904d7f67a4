"""Arrays of CuPy, PyTorch and JAX on a real GPU. A library that is missing, or that has no GPU, is skipped."""

from pathlib import Path

import numpy as np
import pytest
from conftest import close, decay

import neurvec

if not any(Path("/dev", name).exists() for name in ("nvidiactl", "dxg")):
    pytest.skip("this machine has no GPU", allow_module_level=True)

RATES, STARTS = np.linspace(0.5, 1, 1001), np.linspace(1, 2, 1001)
TIGHT = {"rtol": 1e-10, "t_eval": [1.0]}


def on_gpu(name):
    library = pytest.importorskip(name)
    usable = {
        "cupy": lambda: library.is_available(),
        "torch": lambda: library.cuda.is_available(),
        "jax": lambda: library.default_backend() == "gpu",
    }
    if not usable[name]():
        pytest.skip(f"{name} has no GPU")
    if name == "jax":
        library.config.update("jax_enable_x64", True)
    return library


@pytest.fixture(params=["cupy", "torch", "jax"])
def arrays(request):
    """Functions that take an array to the GPU, borrow one that lies there, and bring one back."""
    library = on_gpu(request.param)
    return {
        "cupy": lambda: (library.asarray, library.from_dlpack, library.asnumpy),
        "torch": lambda: (
            lambda values: library.tensor(values, device="cuda"),
            library.from_dlpack,
            library.Tensor.cpu,
        ),
        "jax": lambda: (library.numpy.asarray, library.numpy.from_dlpack, np.asarray),
    }[request.param]()


def test_inputs_are_read_and_results_left_on_the_gpu(arrays):
    upload, borrow, download = arrays
    table = upload(np.stack([STARTS, RATES], axis=1))
    result = neurvec.solve(decay, (0, 1), table[:, :1], args=(table[:, 1],), on_device=True, **TIGHT)
    assert result.report.device.startswith("cuda")
    ends = borrow(result.y)
    del result
    close(download(ends)[0, :, 0], STARTS * np.exp(-RATES), 1e-9)


def test_the_cpu_reads_them_through_the_host(arrays):
    upload, _, _ = arrays
    rates = RATES.astype(np.float32)
    result = neurvec.solve(decay, (0, 1), upload(STARTS[:, None]), args=(upload(rates),), device="cpu", **TIGHT)
    close(result.y[0, :, 0], STARTS * np.exp(-rates.astype(float)), 1e-9)


def test_inputs_are_not_read_before_another_stream_has_written_them():
    torch = on_gpu("torch")
    neurvec.solve(decay, (0, 1), STARTS[:, None], args=(RATES,), device="cuda", **TIGHT)
    wanted = torch.tensor(RATES, device="cuda")
    rates = torch.zeros_like(wanted)
    torch.cuda.synchronize()
    with torch.cuda.stream(torch.cuda.Stream()):
        torch.cuda._sleep(10**9)
        rates += wanted
        result = neurvec.solve(decay, (0, 1), STARTS[:, None], args=(rates,), **TIGHT)
    close(result.y[0, :, 0], STARTS * np.exp(-RATES), 1e-9)


def test_pytorch_gets_its_gradients_on_the_gpu():
    torch = on_gpu("torch")
    rates = torch.tensor(RATES, device="cuda", requires_grad=True)
    ends = neurvec.torch.solve(decay, (0, 1), torch.tensor(STARTS[:, None], device="cuda"), args=(rates,), **TIGHT)
    ends.sum().backward()
    assert ends.is_cuda and rates.grad.is_cuda
    close(rates.grad.cpu(), -STARTS * np.exp(-RATES), 1e-8)


def test_jax_gets_its_gradients_on_the_gpu():
    jax = on_gpu("jax")

    def total(rates):
        return neurvec.jax.solve(decay, (0, 1), STARTS[:, None], args=(rates,), **TIGHT).sum()

    close(jax.jit(jax.grad(total))(jax.numpy.asarray(RATES)), -STARTS * np.exp(-RATES), 1e-8)
