"""The marginal likelihood."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from scipy import special

from choicezoo.core.segments import labels_of
from choicezoo.diagnostics.scores import sum_of_log_means
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import count_draws, each_draw, thin
from choicezoo.rules.sets import STATED
from choicezoo.samplers.base import Point
from choicezoo.samplers.density import Density, NaturalValues
from choicezoo.support.graphs import Compiled
from choicezoo.support.messages import unknown, warn
from choicezoo.support.progress import track


class Estimate(float):
    """A number, with its Monte Carlo standard error in ``mcse``."""

    mcse: float

    def __new__(cls, value: float, mcse: float = math.nan) -> Self:
        self = super().__new__(cls, value)
        self.mcse = float(mcse)
        return self

    def __repr__(self) -> str:
        return f"{float(self):.2f} ± {self.mcse:.2g}"


def estimate(fit: Posterior, method: str) -> Estimate:
    model = fit.model
    if method not in (known := ("bridge", "newton_raftery")):
        raise unknown("method", method, known)
    if method == "bridge" and not model.is_pooled:
        raise ValueError(
            "Bridge sampling is for households that are pooled or in segments, and these have "
            "values of their own. Rank such models with `cz.compare` or `cz.cross_validate`. To "
            "replicate a paper, pass method='newton_raftery'."
        )
    built = model.integrated()
    if STATED in built.graph.named_vars:
        warn("This is the probability of the stated sets too, and not of the choices alone.")
    if built.observed.outcomes is not built.design:
        warn("This leaves out which brand a search found, unlike that of other kinds of model.")
    if method == "newton_raftery":
        warn(
            "The Newton–Raftery estimate has infinite variance: it is usually far too high, and "
            "its `mcse` too low. Use it to replicate a paper, and rank models with `cz.compare`."
        )
        return _harmonic_mean(built.graph, fit.draws)
    value, error = _bridge(built.graph, fit.draws, labels_of(built))
    mass = math.prod(each.prior_mass() for each in model.parameters.values())
    labellings = math.factorial(model.segments)
    return Estimate(value + math.log(labellings / mass), error)


def _points(graph: pm.Model, posterior: xr.Dataset) -> Iterator[Point]:
    natural = NaturalValues(graph)
    types = {rv.name: rv.dtype for rv in graph.free_RVs}
    for values in each_draw(posterior, list(types)):
        yield natural.to_point({name: x.astype(types[name]) for name, x in values.items()})


def _harmonic_mean(graph: pm.Model, posterior: xr.Dataset) -> Estimate:
    likelihood = Compiled(graph.value_vars, graph.observedlogp)
    points = track(_points(graph, posterior), count_draws(posterior), "Draws")
    values = np.array([[float(likelihood(*point.values()))] for point in points])
    return Estimate(*sum_of_log_means([(-1, -values)]))


def _bridge(graph: pm.Model, posterior: xr.Dataset, labels: Any) -> tuple[float, float]:
    """Meng and Wong's (1996) optimal bridge, to a normal fitted to each chain's first half.

    With ``labels``, this is the mass under one labelling of the segments.
    """
    density = Density(graph)
    posterior = thin(posterior, 8000)
    x = np.array([density.vector(point) for point in _points(graph, posterior)])
    if labels:
        labels.refer_to(x[0])
        x = np.array([labels.relabel(each) for each in x])
    chains = x.reshape(posterior.sizes["chain"], -1, x.shape[1])
    size = x.shape[1]
    first, second = (half.reshape(-1, size) for half in np.array_split(chains, 2, axis=1))
    if len(np.unique(first, axis=0)) < max(3 * size, 25):
        raise ValueError("There are too few draws for bridge sampling. Fit again with more.")
    center = first.mean(axis=0)
    chol = np.linalg.cholesky(np.atleast_2d(np.cov(first.T)))
    proposed = center + np.random.default_rng(0).standard_normal(second.shape) @ chol.T

    points = np.vstack([second, proposed])
    log_p = [
        density(each)[0] if not labels or labels.keeps(each) else -np.inf
        for each in track(points, len(points), "Draws")
    ]
    squares = (np.linalg.solve(chol, (points - center).T) ** 2).sum(axis=0)
    log_q = -(squares + size * np.log(2 * np.pi)) / 2 - np.log(np.diag(chol)).sum()
    own, other = np.split((log_p - log_q)[:, None], 2)
    value = np.median(own)
    for _ in range(1000):
        parts = [(1, special.log_expit(other - value)), (-1, special.log_expit(value - own))]
        step, error = sum_of_log_means(parts)
        value += step
        if not abs(step) > 1e-8:
            break
    if not error < 0.5:
        warn("The marginal likelihood is rough: see its `mcse`. Fit again with more `draws`.")
    return float(value), error
