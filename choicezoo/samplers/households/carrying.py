"""Moving the population, with each household carried as far as its own choices let it go."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.hamiltonian import Visit, flat, shaped_like
from choicezoo.samplers.households import kernels, spreads
from choicezoo.samplers.households.bend import Bent, Straight
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.households.layout import Normal
from choicezoo.samplers.households.likelihoods import Evaluation, HouseholdLikelihood
from choicezoo.samplers.households.population import Population, Regression
from choicezoo.samplers.households.stand_in import StandIn
from choicezoo.samplers.paths import Pace, Paths
from choicezoo.samplers.tuned import TunedHMC
from choicezoo.support import runs


class _Place(NamedTuple):
    """Where a path has taken the population and the households."""

    point: Point  # with the population's variables
    moments: tuple[np.ndarray, np.ndarray]
    beta: np.ndarray
    value: np.ndarray  # these two: of each household's log-likelihood
    slope: np.ndarray


class CarryingHMC(Step):
    """A draw of the population given the households is held back by those whose choices say little.

    So here they move too. A Gaussian stands in for each one's likelihood, exp(b'β − β'Cβ / 2). With
    the population's N(μ, P⁻¹), that gives a normal of precision C + P and mean (C + P)⁻¹ (b + Pμ),
    in which the household keeps its standardized place.

    The move has the true likelihood, so it is exact for any stand-in. Under a perfect one, the
    population moves as if the households were integrated out. Under a poor one it creeps. Tuning
    then makes the paths longer and lets the places move too, so that all can follow a bent ridge.

    Coefficients that are in no lane are integrated out, and drawn afresh.
    """

    name = "carrying_hmc"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"noncentred_acceptance": (np.float64, [])}

    def __init__(
        self,
        graph: pm.Model,
        hierarchy: Hierarchy,
        likelihood: HouseholdLikelihood,
        population: Population,
        regression: Regression,
        paths: Paths,
    ) -> None:
        self._hierarchy = hierarchy
        self._likelihood = likelihood
        self._population = population
        self._paths = paths
        self._count = math.prod(hierarchy.layout.shape)  # of the places
        super().__init__(graph, [*population.names, *hierarchy.names])
        self._moving = self.var_names[: len(population.names)]
        self._packed = None
        if regression.wishart and regression.covariance in self._moving:
            self._packed = self._moving.index(regression.covariance)
            self._edges = runs.edges(regression.wishart.in_numbers().rows, hierarchy.shape[1])

    def reset(self) -> None:
        layout = self._hierarchy.layout
        self._coordinates = (Bent if self._paths.is_bent else Straight)(self._likelihood, layout)
        self._stand_in = StandIn(self._coordinates, layout.shape)
        self._moves_places = self._paths.moves_places
        self._pace = Pace(self._paths)
        self._hmc = TunedHMC(self._paths.leapfrogs, self._count if self._moves_places else 0)
        self._has_learnt = False
        self._likelihood.forget()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        hierarchy = self._hierarchy
        with np.errstate(all="ignore"):
            target, x, here = self.start(point)
            rough = partial(target, is_rough=True)
            x, visit, acceptance = self._hmc.move(target, x, here, self.tune, self.rng, rough)
        if self.tune and self._pace.grows(x[: len(x) - self._hmc.standard].copy()):
            self._hmc.leapfrogs = self._pace.leapfrogs
            self._moves_places = True
            self._hmc.include(self._count)
        if visit:
            end: _Place = visit.extra
            point = hierarchy.placed(end.point, hierarchy.layout.scatter(end.beta))
            hierarchy.remember(point, *end.moments)
            self._likelihood.fix(point)
            self._likelihood.remember(end.beta, end.value, end.slope)
        return hierarchy.redraw(point, self.rng), [{"noncentred_acceptance": acceptance}]

    def start(self, point: Point) -> tuple[Callable[..., Visit], np.ndarray, Visit]:
        """The density with the households' places held, the point as a vector, and its visit."""
        layout, stand_in, likelihood = self._hierarchy.layout, self._stand_in, self._likelihood
        likelihood.fix(point)
        mean, chol, *shared = self._population.values(point)
        beta = layout.gather(self._hierarchy.coefficients(point))
        if learns := self.tune or not self._has_learnt:
            self._coordinates.learn(beta, layout.scales(chol))
        own = self._coordinates.own(beta)
        if learns:
            known = self._coordinates.in_own(beta, likelihood.at(beta, layout.matters))
            stand_in.follow(own, known, layout.scales(chol), shared)
            self._has_learnt = True
        prior = layout.normal(mean, chol)
        whiten = kernels.whiteners(stand_in.matrix, prior.precision)
        z = kernels.places_of(own, stand_in.pull(shared), stand_in.matrix, *prior, whiten)
        arrays = [point[name] for name in self._moving] + ([z] if self._moves_places else [])

        def target(x: np.ndarray, is_rough: bool = False) -> Visit:
            moved = self._converted(spreads.to_packed, shaped_like(arrays, x))
            places = moved.pop() if self._moves_places else z
            there = point | dict(zip(self._moving, moved, strict=True))
            return self._visit(there, places, likelihood.rough if is_rough else likelihood)

        x = flat(self._converted(spreads.from_packed, arrays))
        at_start = likelihood if shared else lambda *_: likelihood.at(beta, layout.matters)
        return target, x, self._visit(point, z, at_start)

    def _converted(self, convert: Any, arrays: list[np.ndarray]) -> list[np.ndarray]:
        return [convert(x, self._edges) if k == self._packed else x for k, x in enumerate(arrays)]

    def _visit(self, point: Point, z: np.ndarray, likelihood: Callable[..., Evaluation]) -> Visit:
        layout, stand_in = self._hierarchy.layout, self._stand_in
        values = mean, chol, *shared = self._population.values(point)
        prior = layout.normal(mean, chol)
        whiten = kernels.whiteners(stand_in.matrix, prior.precision)
        own, log_volume = kernels.place(z, stand_in.pull(shared), *prior, whiten)
        beta = self._coordinates.coefficients(own)
        value, slope, by_shared = likelihood(beta, shared)

        found = self._coordinates.pull_back(slope, own, z, prior, whiten)
        log_prior, by_place, by_pull, *by_prior = found
        constant, *slopes = layout.pull_back(Normal(*by_prior), chol)
        if shared:
            coupled = stand_in.pull_back(np.where(layout.is_real[:, None], by_pull, 0), shared)
            slopes += [np.asarray(a + b) for a, b in zip(by_shared, coupled, strict=True)]
        logp, gradients = self._population.pull_back(point, values, slopes)
        if (k := self._packed) is not None:
            packed, by_packed = point[self._moving[k]], np.ascontiguousarray(gradients[k])
            log_jacobian, gradients[k] = spreads.pull_back(by_packed, packed, self._edges)
            constant += log_jacobian

        logp += constant + (value + log_prior + log_volume)[layout.is_real].sum()
        if self._moves_places:
            gradients.append(by_place)
        return Visit(logp, flat(gradients), _Place(point, (mean, chol), beta, value, slope))
