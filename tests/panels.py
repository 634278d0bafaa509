"""Small simulated tables, and helpers that many tests share."""

import contextlib
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytensor
import xarray as xr
from pymc.pytensorf import join_nonshared_inputs
from scipy import optimize

import choicezoo as cz
from choicezoo.support import compat
from choicezoo.support.graphs import Compiled

#: A two-stage model as its paper has it.
AS_WRITTEN = {"heterogeneity": None, "attention_only": True}
paper_probit = partial(cz.ConsiderationProbit, **AS_WRITTEN)
paper_logit = partial(cz.ConsiderationLogit, **AS_WRITTEN)
paper_salience = partial(cz.SalienceLogit, heterogeneity=None)


def long_table(households=6, occasions=5, alternatives="abc", seed=0):
    """A balanced panel whose choices are at random."""
    rng = np.random.default_rng(seed)
    keys = [range(1, households + 1), range(1, occasions + 1), list(alternatives)]
    index = pd.MultiIndex.from_product(keys, names=["household", "occasion", "alternative"])
    J = len(keys[2])
    return index.to_frame(index=False).assign(
        choice=np.eye(J, dtype=int)[rng.integers(J, size=households * occasions)].ravel(),
        price=rng.uniform(0.5, 2.5, len(index)).round(2),
        display=rng.integers(2, size=len(index)),
    )


def panel(*args, outside=None, **kwargs):
    return cz.ChoiceData.from_long(long_table(*args, **kwargs), outside=outside)


def unbalanced(outside=None, shortest=1):
    """More households than one block holds, some short, and with brands that are unavailable."""
    table = long_table(19, shortest + 4, ["a", "b", "c", outside or "d"])
    table = table[table.occasion <= shortest + table.household % 5]
    is_absent = (np.random.default_rng(0).random(len(table)) < 0.25) & (table.choice == 0)
    table = table[~is_absent | (table.alternative == outside)]
    return cz.ChoiceData.from_long(table.assign(income=table.household % 4), outside=outside)


def scenario(*args, outside=None, **kwargs):
    table = long_table(*args, **kwargs).drop(columns="choice")
    return cz.ChoiceData.from_long(table, choice=None, outside=outside)


def one_occasion(outside=None, **columns):
    """A scenario of one occasion, with alternatives a, b, c and so on."""
    table = pd.DataFrame(columns).assign(household=1, occasion=1)
    table["alternative"] = list("abcdefghijklmnopqrstuvwxyz"[: len(table)])
    return cz.ChoiceData.from_long(table, choice=None, outside=outside)


def labelled(matrix, labels):
    return pd.DataFrame(matrix, index=list(labels), columns=list(labels))


@contextlib.contextmanager
def short_chains():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cz.ConvergenceWarning)
        yield


def quick_fit(model, **kwargs):
    """A fit that need not have converged."""
    settings = {"draws": 50, "tune": 50, "chains": 2, "cores": 1, "random_seed": 1}
    with short_chains():
        return model.fit(progressbar=False, **settings | kwargs)


def prior_fit(model, draws=40):
    """Draws from the prior in place of a posterior: enough to test what is computed from draws."""
    prior = model._specification.prior_draws(draws, np.random.default_rng(0))
    stats = xr.Dataset({"nothing_passed": xr.zeros_like(prior["chain"] + prior["draw"])})
    return model._fit_class(model, {"posterior": prior, "sample_stats": stats})


def repeated(fit, count):
    """The fit with its draws over again, until each chain has so many."""
    groups = compat.groups(fit.idata)
    for name, each in groups.items():
        if "draw" in each.dims:
            again = each.isel(draw=np.arange(count) % each.sizes["draw"])
            groups[name] = again.assign_coords(draw=range(count))
    return type(fit)(fit.model, compat.container(groups))


def normal(sigma=1, mu=0):
    return cz.Prior("Normal", mu=mu, sigma=sigma)


def arrays(data, *columns):
    """(N, J) each, of a balanced panel."""
    table = data.to_frame()
    return [
        table[name].to_numpy(float).reshape(-1, table.alternative.nunique()) for name in columns
    ]


def assert_recovers(fit, truth):
    """Each true value is within four posterior standard deviations of the posterior mean."""
    with short_chains():
        table = fit.summary().loc[list(truth)]
    distance = (table["mean"] - pd.Series(truth)) / table["sd"]
    assert distance.abs().max() < 4, distance
    return table


def maximize_likelihood(model, start=None):
    graph = model.graph
    point = graph.initial_point()
    (logp,), x = join_nonshared_inputs(point, [graph.observedlogp], graph.value_vars)
    cost = Compiled([x], [-logp, -pytensor.grad(logp, x)])
    start = np.zeros(sum(each.size for each in point.values())) if start is None else start
    result = optimize.minimize(lambda x: tuple(cost(x)), start, jac=True, method="BFGS")
    return -result.fun, result.x


def design_of(model, data):
    return model._specification.design_of(data._panel)
