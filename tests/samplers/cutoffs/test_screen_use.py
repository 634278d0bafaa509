"""The overrelaxed draw of the share that uses a screen, against quadrature."""

import numpy as np
import oracles
import pytest
from scipy import integrate

from choicezoo.samplers.cutoffs import kernels

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
CASES = {  # each household's chance of using the screen, and the a of the prior Beta(a, 1)
    "plainly used": (np.repeat([0.99, 0.1], [30, 170]), 0.4),
    "perhaps unused": (np.repeat([0.97, 0.4], [2, 60]), 0.1),
    "the choices say nothing": (np.full(20, 0.5), 2.0),
    "far in the prior's tail": (np.repeat([1.0, 0.0], [3, 3000]), 12.0),
}


def ranks_of_a_chain(chances, a, draw=kernels.draw_use):
    """Of 4,000 draws of the rarity −a log u, whose prior is exponential, in its posterior."""
    logs = np.linspace(-16, 5.5, 20_000)
    use = np.exp(-np.exp(logs) / a)[:, None]
    kinds, counts = np.unique(chances, return_counts=True)
    log_density = np.log(use * kinds + (1 - use) * (1 - kinds)) @ counts + logs - np.exp(logs)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    rng, chain = np.random.default_rng(0), [np.exp(logs[log_density.argmax()])]
    for _ in range(4000):
        chain.append(draw(chances, chain[-1], a, rng))
    return np.interp(np.log(chain[1:]), logs, cdf / cdf[-1])


def check_uniform(ranks):
    oracles.assert_mean(ranks[None, :, None] < LEVELS, LEVELS)


@pytest.mark.parametrize("case", CASES)
def test_it_keeps_the_posterior(case):
    check_uniform(ranks_of_a_chain(*CASES[case]))


def test_it_lands_on_the_far_side():
    ranks = ranks_of_a_chain(*CASES["plainly used"])
    assert np.corrcoef(ranks[1:], ranks[:-1])[0, 1] < -0.5


def test_it_fails_if_the_mirror_is_off_centre(monkeypatch):
    """In plain Python, as only compiled code can call a kernel's helpers."""
    end = kernels._slice_end.py_func

    def mixture(chances, use):
        return np.log(use * chances + (1 - use) * (1 - chances)).sum()

    def short(chances, a, level, inside, outside):
        return end(chances, a, level + (outside > inside) / 2, inside, outside)

    monkeypatch.setattr(kernels, "_slice_end", short)
    monkeypatch.setattr(kernels, "_log_mixture", mixture)
    with pytest.raises(AssertionError, match="!="):
        check_uniform(ranks_of_a_chain(*CASES["plainly used"], kernels.draw_use.py_func))
