"""Where Pareto k fails, LOO leaves the occasion out for real. Against quadrature."""

import numpy as np
import pytest
from panels import arrays, long_table, normal, quick_fit
from scipy import special, stats

import choicezoo as cz

GRID = np.linspace(-40, 40, 4001)
SD = 8


def with_surprises(households, occasions):
    """Everyone takes the cheapest, but for household 1, which once takes the dearest."""
    table = long_table(households, occasions)
    prices = table.groupby(["household", "occasion"]).price
    chosen = prices.idxmin().mask(lambda x: x.index.isin([(1, 1)]), prices.idxmax())
    return cz.ChoiceData.from_long(table.assign(choice=table.index.isin(chosen)))


def exact(data, rows):
    """Each row's log probability given the others, if they share one coefficient ~ N(0, SD²)."""
    price, chosen = (each[rows] for each in arrays(data, "price", "choice"))
    terms = (special.log_softmax(GRID[:, None, None] * price, axis=2) * chosen).sum(axis=2)
    whole = terms.sum(axis=1) + stats.norm.logpdf(GRID, scale=SD)
    return special.logsumexp(whole) - special.logsumexp(whole[:, None] - terms, axis=0)


@pytest.mark.parametrize("is_pooled", [True, False])
def test_a_choice_that_decides_the_posterior_is_refitted(is_pooled):
    data = with_surprises(1 if is_pooled else 3, 8)
    options = {"priors": {"utility": normal(SD)}}
    if not is_pooled:  # a population that is known
        spread = cz.Prior("InverseWishart", nu=1e5, scale=1e5 * SD**2)
        options = {
            "heterogeneity": "full",
            "priors": {"utility": normal(1e-3), "household_cov": spread},
        }
    fit = quick_fit(cz.MultinomialLogit(data, utility="price", **options), draws=300)
    table = fit.loo()
    assert table.pareto_k.iloc[0] > 0.7 and table.refitted.iloc[0]
    # Bridging two samples of some hundreds of draws, with little overlap, errs by about 0.15.
    assert table.elpd.iloc[0] == pytest.approx(exact(data, slice(8))[0], abs=0.6)
    assert not cz.table({"m": fit}).isin(["n/a"]).any(axis=None)
