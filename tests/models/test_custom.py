"""A user's own model must treat each occasion on its own."""

import numpy as np
import pytensor.tensor as pt
import pytest
from panels import normal, panel

import choicezoo as cz


def build(weights, inclusion=None, **options):
    class Mine(cz.CustomModel):
        scalars = {"rho": normal()}  # noqa: RUF012

        def log_weights(self, available, utility, rho):
            return weights(utility, rho)

    if inclusion:
        Mine.inclusion = lambda self, available, utility, rho: inclusion(utility)
    return Mine(panel(), utility="price", **options)


@pytest.mark.parametrize(
    "weights",
    [
        lambda v, rho: v + rho * v.mean(axis=0),
        lambda v, rho: v + rho * pt.roll(v, 1, axis=0),
        lambda v, rho: v / (1 + abs(v).max()),
        lambda v, rho: v * pt.arange(v.shape[0])[:, None],
        lambda v, rho: v + np.arange(90).reshape(30, 3) % 2,
    ],
)
def test_a_row_that_uses_another_is_refused(weights):
    with pytest.raises(ValueError, match="depends on other occasions"):
        build(weights)


def test_inclusion_that_uses_another_row_is_refused():
    with pytest.raises(ValueError, match="depends on other occasions"):
        build(lambda v, rho: v, lambda v: pt.special.softmax(v, axis=0))


@pytest.mark.parametrize("options", [{}, {"segments": 2}, {"heterogeneity": "full"}])
def test_a_shift_of_whole_rows_changes_no_probability_and_is_accepted(options):
    model = build(lambda v, rho: v * (1 + rho * v.mean(axis=1, keepdims=True)) - v.max(), **options)
    assert "rho" in repr(model)
