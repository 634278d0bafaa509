"""Gibbs sampling of latent utilities, for a probit of buying and a correlated probit of brand."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Line, Point, Step
from choicezoo.samplers.households.population import Population
from choicezoo.samplers.households.population_gibbs import KEEP
from choicezoo.samplers.latent import kernels
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.support.graphs import Compiled, depends_on


class TwoRegressions(NamedTuple):
    """The latent utilities of buying and of J brands, as normal regressions."""

    incidence: np.ndarray  # (N, A): the terms of buying
    utility: np.ndarray  # (N, J, B): the brands'
    coefficients: list[str]  # the variables that multiply those two
    cov: Tensor  # Ω†, in the graph: (J, J), with the error of buying in the place of ``base``
    base: int
    choice: str  # the variable that holds what was bought


class LatentUtilityGibbs(Step):
    """Data augmentation (Albert and Chib, 1993), with moves along its slow directions.

    1. The latent utilities are drawn afresh, so the step has no hidden state. A visit without a
       purchase needs only the utility of buying.
    2. Given them, each household's coefficients are those of a normal regression.
    3. The utilities would pin Ω† and the scale of the coefficients. So they become their ranks
       within their truncated distributions, and only those stay fixed while Hamiltonian Monte Carlo
       moves all shared parameters, under any priors, and carries the households along.

    Parameters
    ----------
    design
        The data behind the graph.
    population
        None if the coefficients are pooled.
    mover_for
        Gives the step of the third part, under a likelihood that is given the ranks.
    period
        That part, which costs most, comes once in so many calls.
    """

    name = "latent_utility_gibbs"

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        model: TwoRegressions,
        population: Population | None,
        mover_for: Callable[[Likelihood], Step],
        period: int,
    ) -> None:
        self._model = model._replace(cov=None)  # which is needed only to compile
        self._design = design
        self._population = population
        self._period = period
        x = np.ascontiguousarray(model.incidence, float)
        owner = design.household.astype(np.int64) * (population is not None)
        self._visits = x, owner
        self._xx = np.array([x[owner == h].T @ x[owner == h] for h in range(owner.max() + 1)])
        # Ranks hold the parameters least if the strongest rivals come first.
        J = len(design.inside)
        self._choice = np.zeros(0)
        order = np.argsort(-(design.choice[:, None] == np.arange(J)).sum(axis=0), kind="stable")
        self._rivals = np.array([order[order != j] for j in range(J)])
        brands = np.diag(1.0 * (np.arange(J) != model.base))
        to_leads = np.insert(
            brands[:, None] - brands[self._rivals], 0, np.eye(J)[model.base], axis=1
        )

        variables = [graph[name] for name in model.coefficients]
        cov, *parts = graph.replace_rvs_by_values([model.cov, *variables])
        covs = pt.dot(to_leads.reshape(J * J, J), cov).reshape((J, J, J)) @ to_leads.mT
        coefficients = pt.concatenate([pt.atleast_2d(x) for x in parts], axis=1)
        inputs = [v for v in graph.value_vars if depends_on(covs.sum() + coefficients, [v])]
        self._inputs = [each.name for each in inputs]
        self._read = Compiled(inputs, [coefficients, covs])

        latent = [pt.lvector("purchases"), pt.lvector("brand"), pt.tensor3("w")]
        latent += [pt.lmatrix("offered"), pt.tensor3("ranks")]
        self._latent = [each.name for each in latent]
        weight = kernels.log_weight(coefficients, covs, *self._visits, *latent)
        why = "the errors of buying and of the brands are drawn as latent utilities"
        owners = [np.zeros(1, int)]
        likelihood = Likelihood([weight], owners, {model.choice}, latent=latent, why_general=why)
        self._move = mover_for(likelihood)
        self.stats_dtypes_shapes = self._move.stats_dtypes_shapes
        super().__init__(graph, self._move.names)

    def describe(self) -> list[Line]:
        own = ("the latent utilities", *(self._population.names if self._population else ()))
        return [Line(type(self).__name__, own, ""), *self._move.describe()]

    def reset(self) -> None:
        self._move.start_chain(self.rng)
        self._calls = 0
        self._stats = [dict.fromkeys(self.stats_dtypes_shapes, np.nan)]

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        values = self._read(*(point[name] for name in self._inputs))
        coefficients, covs = (np.array(each, order="C") for each in values)
        *bought, offered = self._purchases(point.get(self._model.choice, self._design.choice))
        data = (*self._visits, *bought)
        latent = kernels.draw_utilities(coefficients, *data, offered, covs, self.rng)

        if self._population:
            moments = self._population.moments(point, self.rng)
            prior = moments.mean, moments.precision
            coefficients = kernels.draw_coefficients(
                coefficients, *data, covs, *latent, self._xx, *prior, KEEP, self.rng
            )
            point = self._population.with_coefficients(point, coefficients)

        self._calls += 1
        if self._calls % self._period == 0:
            ranks = _with_mirrors(kernels.ranks_of(coefficients, *data, offered, covs, *latent))
            fixed = dict(zip(self._latent, (*bought, offered, ranks), strict=True))
            self._move.tune = self.tune
            moved, self._stats = self._move.step(point | fixed)
            point = {name: moved[name] for name in point}
        return point, self._stats

    def _purchases(self, choice: np.ndarray) -> tuple[np.ndarray, ...]:
        """The kernels' ``purchases``, ``brand``, ``w`` and ``offered``."""
        if not np.array_equal(choice, self._choice):
            rows = np.flatnonzero(choice < len(self._rivals))
            terms = self._model.utility
            brand = choice[rows].astype(np.int64)
            rivals = (rows[:, None], self._rivals[brand])
            w = terms[rows, brand, None] - terms[rivals]
            offered = self._design.available[rivals]
            self._choice = choice.copy()
            self._bought = (rows, brand, w, offered.astype(np.int64))
        return self._bought


def _with_mirrors(ranks: np.ndarray) -> np.ndarray:
    """Each purchase's ranks ξ beside 1 − ξ.

    Forgetting which are its own leaves the move nearly as free as the whole likelihood would.
    """
    return np.stack([ranks, 1 - ranks], axis=2).clip(1e-300, 1)
