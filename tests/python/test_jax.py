"""neurvec.jax.solve, against closed forms, and against JAX's own derivatives of the same steps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from derivative_checks import close

import neurvec

jax.config.update("jax_enable_x64", True)
TIMES = np.linspace(0, 1, 4)


def decay(rate, start):
    return neurvec.jax.solve(lambda t, y, k: -k * y, (0, 1), start, args=(rate,), t_eval=TIMES, rtol=1e-10)


def exact_decay(rate, start):
    return jnp.atleast_2d(start) * jnp.exp(-jnp.atleast_1d(rate) * TIMES[:, None])[..., None]


def alike(found, expected, tolerance=1e-7):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert one.shape == other.shape
        close(np.asarray(one), np.asarray(other), tolerance)


def total(solve):
    return lambda *inputs: jnp.sum(jnp.sin(solve(*inputs)))


def over_rates(solve):
    return lambda rate, start: jax.vmap(solve, (0, None))(jnp.stack([rate, 2 * rate]), start)


def over_starts(solve):
    return lambda rate, start: jax.vmap(solve, (None, -1))(rate, jnp.stack([start, start + 1, -start], -1))


BOTH = (0, 1)
TRANSFORMS = {
    "plain": lambda solve: solve,
    "jit": jax.jit,
    "grad": lambda solve: jax.grad(total(solve), BOTH),
    "jit of value_and_grad": lambda solve: jax.jit(jax.value_and_grad(total(solve))),
    "grad of jit": lambda solve: jax.grad(total(jax.jit(solve)), 1),
    "jacfwd": lambda solve: jax.jacfwd(solve, BOTH),
    "jit of jacrev": lambda solve: jax.jit(jax.jacrev(solve, BOTH)),
    "vmap of vmap": lambda solve: over_rates(over_starts(solve)),
    "vmap of grad": lambda solve: over_rates(jax.grad(total(solve), BOTH)),
    "grad of vmap": lambda solve: jax.grad(total(over_starts(solve)), BOTH),
    "jacfwd of vmap": lambda solve: jax.jit(jax.jacfwd(over_rates(solve), BOTH)),
}


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize(("rates", "starts"), [((), (2,)), ((5,), (2,)), ((), (5, 2)), ((5,), (5, 2))])
def test_every_transformation(transform, rates, starts, random):
    inputs = jnp.asarray(random.uniform(0.5, 1.5, rates)), jnp.asarray(random.uniform(0.5, 1.5, starts))
    alike(TRANSFORMS[transform](decay)(*inputs), TRANSFORMS[transform](exact_decay)(*inputs))


def euler(function, y, *args):
    for step in range(4):
        y = y + jnp.asarray(function(step / 4, y, *args)) / 4
    return y


def layers(t, y, weights):
    for layer in weights["hidden"]:
        y = jax.nn.softplus(layer["w"] @ jnp.tanh(y) + layer["b"])
    return weights["gain"] * jax.nn.gelu(y) - jax.nn.sigmoid(y) * jax.nn.silu(y) + jax.nn.gelu(y, approximate=False)


def moved(t, y, weights):
    w = weights["hidden"][0]["w"]
    slopes = jnp.zeros(3).at[0].set(y[1] * w[2, 1]).at[jnp.array([1, 1, 2])].add(y**2)
    slopes += jnp.roll(y, 1) + y[::-1] * jnp.concatenate([y[1:], jnp.atleast_1d(t)]) + y[jnp.array([2, 0, 0])]
    slopes += jnp.einsum("ij,kj,k->i", w, w.T, y) + jnp.cumsum(y) + jnp.pad(y[:2], (1, 0)) + jnp.diag(w)
    return (
        slopes / (9 + jnp.linalg.norm(y)) + jnp.outer(y, jnp.arange(3)).mean(0) - jnp.prod(jnp.stack(jnp.split(y, 3)))
    )


def branching(t, y, weights):
    a, b, c = y
    gain = weights["gain"]
    return [
        jnp.where((a > 9) | (b > 9), 0, jnp.clip(gain * c, -9, 9))
        + jnp.interp(a, jnp.array([-9, 9.0]), jnp.array([1, 2.0])),
        jax.lax.cond(c < 9, lambda x: jnp.abs(x + 9) / 9, jnp.cos, a) + jax.nn.relu(b + 9) / 9,
        jnp.max(jnp.array([a, b + 9])) ** gain / 20 + jnp.arctan2(a, 2 + b) + jnp.logaddexp(a, c),
    ]


@pytest.mark.parametrize("function", [layers, moved, branching])
@pytest.mark.parametrize("captured", [False, True])
def test_functions_of_jax_numpy(function, captured, random):
    hidden = [{"w": random.uniform(-0.3, 0.3, (3, 3)), "b": random.uniform(0, 1, 3)} for _ in range(2)]
    inputs = jax.tree.map(jnp.asarray, (random.uniform(0, 0.5, 3), {"hidden": hidden, "gain": 0.7}))

    def ours(y, weights):
        options = {"method": "euler", "step": 0.25, "audit": False}
        if captured:
            return neurvec.jax.solve(lambda t, y: function(t, y, weights), (0, 1), y, **options)[-1, 0]
        marked = jax.tree.map(neurvec.shared, weights)
        return neurvec.jax.solve(function, (0, 1), y, args=(marked,), **options)[-1, 0]

    expected = jax.value_and_grad(total(lambda y, weights: euler(function, y, weights)), BOTH)(*inputs)
    alike(jax.jit(jax.value_and_grad(total(ours), BOTH))(*inputs), expected, 1e-12)


@jax.jit
def softplus(x):
    """It is not JAX's."""
    return jnp.sin(x)


@pytest.mark.parametrize(
    "function",
    [
        jax.nn.softplus,
        softplus,
        lambda x: jnp.logaddexp(x, 0.0),
        lambda x: jnp.logaddexp2(0.0, x),
        lambda x: jax.nn.logsumexp(jnp.array([x, 0.0])),
        lambda x: jax.nn.softmax(jnp.array([x, 0.0]))[0],
        lambda x: jax.nn.log_softmax(jnp.array([x, 0.0]))[0],
    ],
)
@pytest.mark.parametrize("start", [0.0, -0.1])
@pytest.mark.filterwarnings("error::neurvec.NeurvecWarning")
def test_a_smooth_function_has_no_kink_to_stop_at(function, start):
    def slopes(t, y):
        return [1.0, function(y[0])]

    def ours(y):
        return neurvec.jax.solve(slopes, (0, 1), y, method="euler", step=0.25, audit=False)[-1, 0]

    y = jnp.array([start, 0.0])
    alike(jax.value_and_grad(total(ours))(y), jax.value_and_grad(total(lambda y: euler(slopes, y)))(y), 1e-12)


def test_a_network_needs_no_marks(random):
    weights = [(random.normal(size=(6, 2)), random.normal(size=6)), (random.normal(size=(2, 6)), random.normal(size=2))]
    starts = random.normal(size=(7, 2))

    def network(t, y, weights):
        (w, b), (v, c) = weights
        return v @ jnp.tanh(w @ y + b) + c

    def ours(weights):
        return neurvec.jax.solve(network, (0, 1), starts, args=(weights,), method="euler", step=0.25, audit=False)[-1]

    expected = jax.grad(total(lambda weights: jax.vmap(lambda y: euler(network, y, weights))(starts)))(weights)
    alike(jax.grad(total(ours))(weights), expected, 1e-12)


def test_a_function_for_scipy_with_an_event_and_traced_times():
    def fall(t, y, pull):
        return np.array([y[1], -pull if y[0] < 9 else 0])

    def floor(t, y, pull):
        return y[0]

    floor.terminal = True

    def speed(pull, height, times):
        return neurvec.jax.solve(fall, (0, times[-1] + 1), [height, 0], args=(pull,), t_eval=times, events=floor)[
            -1, 0, 1
        ]

    found = jax.jit(jax.grad(speed, BOTH))
    alike(found(8.0, 1.0, jnp.array([0.1, 3])), jax.grad(lambda g, h: -jnp.sqrt(2 * g * h), BOTH)(8.0, 1.0), 1e-6)
    close(np.array(found(8.0, 1.0, jnp.array([0.1, 0.2]))), [-0.2, 0], 1e-6)


def test_what_cannot_be_done_is_refused():
    def solve(function, **options):
        return neurvec.jax.solve(function, (0, 1), [1.0, 2.0], **options)

    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(total(decay))(1.0, jnp.ones(2))
    with pytest.raises(neurvec.InputError, match="no derivative by t_span"):
        jax.grad(lambda end: neurvec.jax.solve(lambda t, y: -y, (0, end), [1.0]).sum())(1.0)
    for function, name in ((jax.lax.stop_gradient, "stop_gradient"), (jnp.sort, "sort")):
        with pytest.raises(neurvec.TraceError, match=f"JAX's {name}"):
            solve(lambda t, y, function=function: function(y))
    with pytest.raises(neurvec.InputError, match="no argument 'summaries'"):
        solve(lambda t, y: -y, summaries={})
    with pytest.raises(TypeError, match="incompatible shapes"):
        solve(lambda t, y: jnp.sin(y) + jnp.ones(3))
    with pytest.warns(neurvec.NeurvecWarning, match="does not exist"):
        assert np.isnan(jax.grad(lambda p: solve(lambda t, y, p: jnp.sqrt(p) - y, args=(p,)).sum())(0.0))
