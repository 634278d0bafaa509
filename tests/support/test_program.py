"""Our direct NumPy calls, against PyTensor's own evaluation of the same graphs."""

from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays_of

from choicezoo.support.graphs import Compiled

GRAPHS = {
    "arithmetic": lambda x, k: (x * x * 3 + k[:, None] - 1) / (2 + x**2) ** -3,
    "special functions": lambda x, k: pt.softplus(x) + pt.sigmoid(x) + pt.gammaln(x**2 + 1),
    "choices": lambda x, k: pt.where((x > 0) & (k[:, None] < 2), pt.clip(x, 0.2, 0.9), k[0]),
    "integers": lambda x, k: (k * k + 1) // 2 + (x[:, 0] > 0).astype("int8"),
    "single precision": lambda x, k: pt.exp(x.astype("float32")) + x,
    "sums": lambda x, k: x.sum(0)[None] + x.sum(1)[:, None] + x.sum() + (x > 0).sum(),
    "maxima": lambda x, k: x.max(1) + pt.tile(x, (1, 6)).max(1) + x.max(0).sum(),
    "axes": lambda x, k: x.T[:, None, 1:7:2].dimshuffle(2, "x", 0).reshape((-1,)) * x[2, 1],
    "a number": lambda x, k: pt.exp(x[0, 0]) - x[k[0], -1],
    "changed slices": lambda x, k: x[1:4, 0].inc(k[:3])[-1].set(2)[::2, 1:].inc(x[0, 1:]) * x,
    "picked entries": lambda x, k: x[k] + x[k, k % 3][:, None] + x[:, k[:3] % 3] + x[k > 1].sum(),
    "changed entries": lambda x, k: x[k].inc(x)[k, k % 2].inc(1.5)[k[:2]].set(7)[:, k[:3]].inc(x),
    "repeats that count once": lambda x, k: x[k].inc(1.5, ignore_duplicates=True),
    "joined parts": lambda x, k: pt.concatenate([pt.stack([x[0, 0], k[1], x.shape[1]]), k]),
    "filled arrays": lambda x, k: pt.alloc(x[0], k[2], x.shape[0], 3),
    "filled with integers": lambda x, k: pt.alloc(k[1].astype("int8"), k[3]),
    "products": lambda x, k: x @ (x.T @ x) @ x[0] + k @ x[:, 1],
    "a gradient": lambda x, k: pytensor.grad(
        pt.logsumexp(pt.concatenate([x**2, x[:, :2]], axis=1), axis=1).sum(), x
    ),
    "a branch": lambda x, k: pytensor.ifelse(k[0] > 5, x[k + 1000], -x),
    "an input": lambda x, k: x,
}


@pytest.mark.parametrize("rows", [8, 300])
@pytest.mark.parametrize("case", GRAPHS)
def test_it_gives_what_pytensor_gives(case, rows):
    inputs = pt.matrix("x"), pt.lvector("k")
    arrays = np.random.default_rng(0).normal(size=(rows, 3)), np.arange(rows) % 4
    ours = Compiled(inputs, GRAPHS[case](*inputs))
    found, expected = ours(*arrays), ours._function(*arrays)
    assert type(found) is np.ndarray
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)
    assert not np.shares_memory(found, arrays[0])


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.data(), st.booleans())
def test_an_increment_at_any_index_is_that_of_pytensor_and_of_a_loop(data, is_two):
    rng = np.random.default_rng(0)
    start = rng.normal(size=data.draw(arrays_of.array_shapes(min_dims=1 + is_two, max_dims=3)))
    shape = data.draw(arrays_of.array_shapes(max_dims=2, min_side=2, max_side=4))
    key = tuple(rng.integers(size, size=shape) for size in start.shape[: 1 + is_two])
    whole = start[key].shape
    values = rng.normal(size=whole[data.draw(st.integers(0, len(whole))) :])
    expected = start.copy()
    for place in np.ndindex(shape):
        expected[tuple(k[place] for k in key)] += np.broadcast_to(values, whole)[place]

    arrays = start, np.asarray(values), *key
    x, y, *index = inputs = [pt.tensor(dtype=a.dtype, shape=(None,) * a.ndim) for a in arrays]
    np.testing.assert_allclose(Compiled(inputs, x[tuple(index)].inc(y))(*arrays), expected)
    # PyTensor's own Python route has NumPy's fault too, so it gets the values spelt out.
    theirs = Compiled(inputs, x[tuple(index)].inc(pt.as_tensor(np.broadcast_to(values, whole))))
    np.testing.assert_allclose(theirs._function(*arrays), expected)


def test_random_draws_follow_the_seed_and_go_on_in_a_copy():
    ours, theirs = (
        Compiled([], [pm.Normal.dist(size=2), pm.Gamma.dist(2, 1)], random_seed=3) for _ in range(2)
    )
    for _ in range(3):
        np.testing.assert_array_equal(np.hstack(ours()), np.hstack(theirs._function()))
        ours = cloudpickle.loads(cloudpickle.dumps(ours))


def test_threads_may_share_a_graph_that_keeps_nothing_between_calls():
    x = pt.tensor3("x")
    roots = Compiled([x], pt.linalg.cholesky(x @ x.mT + np.eye(3)))  # a Blockwise op
    arrays = np.random.default_rng(0).normal(size=(40, 50, 3, 3))
    assert roots.is_thread_safe
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(roots, arrays))
    np.testing.assert_allclose(found, np.linalg.cholesky(arrays @ arrays.mT + np.eye(3)))
    assert not Compiled([], pm.Normal.dist(), random_seed=0).is_thread_safe
    assert not Compiled([x], pytensor.ifelse(x.sum() > 0, x, -x)).is_thread_safe
