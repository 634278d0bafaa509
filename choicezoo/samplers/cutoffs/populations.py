"""The populations of cutoffs, as the steps that move them see them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from choicezoo.parameters.cutoff_use import UseNames
from choicezoo.samplers.base import Point
from choicezoo.samplers.cutoffs import kernels
from choicezoo.support.graphs import Compiled, Watched, depends_on


class CutoffPrior:
    """Called on a point, gives the log prior of some of a graph's variables, and their values."""

    def __init__(self, graph: pm.Model, names: Sequence[str]) -> None:
        variables = graph.replace_rvs_by_values([graph[name] for name in names])
        rvs = [
            rv
            for variable in variables
            for rv in graph.free_RVs
            if depends_on(variable, [graph.rvs_to_values[rv]])
        ]
        inputs = [graph.rvs_to_values[rv] for rv in rvs]
        self.variables = [rv.name for rv in rvs]
        self.names = [each.name for each in inputs]  # in a point
        self._function = Compiled(inputs, [pt.sum(graph.logp(rvs)), *variables])

    def __call__(self, point: Point) -> Any:
        return self._function(*(point[name] for name in self.names))


class Uses:
    """The shares u that use the optional screens, and their mean ρ: see ``cutoff_use``.

    Attributes
    ----------
    optional
        For the number of each of ``every`` that is optional, its number among those.
    """

    def __init__(self, graph: pm.Model, names: UseNames, every: Sequence[str]) -> None:
        labels = list(graph.coords.get(names.dim) or ())
        self.optional = {m: labels.index(x) for m, x in enumerate(every) if x in labels}
        self.variables = [names.rate, names.rarity] if labels else []
        if labels:
            self._prior = CutoffPrior(graph, [names.rate])
            self._rate = Watched(graph.value_vars, graph.replace_rvs_by_values([graph[names.rate]]))
            self._log_rarity = graph.rvs_to_values[graph[names.rarity]].name

    def beta_a(self, point: Point) -> float:
        """The a of the shares' prior, Beta(a, 1)."""
        self._rate.update(point)
        return float(self._rate.values[0] / (1 - self._rate.values[0]))

    def share(self, m: int, point: Point) -> float:
        """u of cutoff m."""
        if m not in self.optional:
            return 1.0
        return math.exp(-math.exp(point[self._log_rarity][self.optional[m]]) / self.beta_a(point))

    def quantile(self, m: int, point: Point) -> float:
        """That of u under its prior."""
        return math.exp(-math.exp(point[self._log_rarity][self.optional[m]]))

    def set_quantile(self, m: int, quantile: float, point: Point) -> None:
        """In place."""
        point[self._log_rarity][self.optional[m]] = math.log(-math.log(quantile))

    def draw_share(
        self, m: int, chances: np.ndarray, point: Point, rng: np.random.Generator
    ) -> None:
        """In place. See ``kernels.draw_use``."""
        logs, k = point[self._log_rarity], self.optional[m]
        logs[k] = math.log(kernels.draw_use(chances, math.exp(logs[k]), self.beta_a(point), rng))

    def draw_rate(
        self, users: np.ndarray, total: int, point: Point, draw: Callable, rng: np.random.Generator
    ) -> None:
        """In place: ρ by ``draw(logp, x)``, given how many use each screen, and then every u.

        Given the u themselves, ρ could hardly move, as a tiny u is so sure a sign of a tiny ρ.
        """
        (name,) = self._prior.names

        def logp(x: np.ndarray) -> float:
            log_prior, rate = self._prior({name: x.reshape(())})
            a = rate / (1 - rate)
            return log_prior + (np.log(a) + special.betaln(a + users, 1 + total - users)).sum()

        point[name] = draw(logp, point[name].reshape(1)).reshape(())
        self.draw_shares(dict(zip(self.optional, users, strict=True)), total, point, rng)

    def draw_shares(
        self, counts: Mapping[int, int], total: int, point: Point, rng: np.random.Generator
    ) -> None:
        """Put in the point a new u for some cutoffs, given how many households use each."""
        a, users = self.beta_a(point), np.array(list(counts.values()))
        # A gamma of shape s is one of shape s + 1 times a uniform to the power 1 / s.
        log_some = np.log(rng.standard_gamma(a + users + 1))
        log_some -= rng.standard_exponential(len(users)) / (a + users)
        log_rest = np.log(rng.standard_gamma(1 + total - users))
        point[self._log_rarity] = logs = point[self._log_rarity].copy()
        logs[[self.optional[m] for m in counts]] = np.log(a * np.logaddexp(0, log_rest - log_some))
