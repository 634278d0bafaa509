"""Moving the population, with each household carried as far as its own choices let it go."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from choicezoo.ops.precision import FINE, Precision
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.coordinates import Coordinates, Same, flat, shaped_like
from choicezoo.samplers.hamiltonian import State, Target, accepts
from choicezoo.samplers.households import kernels
from choicezoo.samplers.households.bend import Bend
from choicezoo.samplers.households.layout import Normal
from choicezoo.samplers.households.likelihoods import Evaluation, HouseholdLikelihood, Shared
from choicezoo.samplers.households.population import Component, Mixed, Population, SharedPrior, pick
from choicezoo.samplers.households.stand_in import StandIn
from choicezoo.samplers.lengths import Fixed, Growth
from choicezoo.samplers.metrics import FromCurvature
from choicezoo.samplers.shared_hmc import for_learnt_metric


class Paths(NamedTuple):
    leapfrogs: int = 5  # the most, at first
    most: int = 40  # to which tuning may raise them
    #: Whether the standardized households move from the first. They do once the paths have grown.
    moves_households: bool = False
    #: Whether a household's first coefficient lies on a bent ridge, which the move straightens.
    is_bent: bool = False


class _Carried(NamedTuple):
    """The households, as they would be in one component."""

    normal: Normal
    whiten: np.ndarray
    own: np.ndarray  # in the stand-ins' coordinates
    beta: np.ndarray
    likelihood: Evaluation
    logp: np.ndarray  # (B, WIDTH): the density of z
    slope: np.ndarray  # in ``own``


class _End(NamedTuple):
    """Where a path has taken the population and the households."""

    point: Point  # with the shared variables
    parts: Sequence[np.ndarray]  # of the population
    carried: Sequence[_Carried]
    log_odds: np.ndarray  # (C, B, WIDTH), of each


class PopulationWithHouseholdsHMC(Step):
    """A draw of the population given the households is held back by those whose choices say little.

    So here they move too. A Gaussian stands in for each one's likelihood, exp(b'β − β'Cβ / 2). With
    the population's N(μ, P⁻¹), that gives a normal of precision C + P and mean (C + P)⁻¹ (b + Pμ),
    in which the household keeps its standardized value z.

    The move has the true likelihood, so it is exact for any stand-in. Under a perfect one, the
    population moves as if the households were integrated out. Under a poor one it creeps. Tuning
    then makes the paths longer and lets z move too, so that all can follow a bent ridge.

    Coefficients that are in no lane are integrated out, and drawn afresh. So is each household's
    component in a mixture: z is the same in all, and gives it other coefficients in each.

    Parameters
    ----------
    prior
        That of the shared variables. Its parts are the population's, and then the likelihood's.
    coordinates
        Those of the shared variables, laid end to end.
    """

    name = "population_with_households_hmc"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"noncentred_acceptance": (np.float64, [])}

    def __init__(
        self,
        graph: pm.Model,
        population: Population,
        likelihood: HouseholdLikelihood,
        prior: SharedPrior,
        coordinates: Coordinates,
        paths: Paths,
    ) -> None:
        self._population = population
        self._likelihood = likelihood
        self._prior = prior
        self._coordinates = coordinates
        self._paths = paths
        self._parts, self._has_shared = len(population.tensors), bool(likelihood.shared)
        self.route = likelihood.route
        super().__init__(graph, [*prior.names, *population.names])

    def reset(self) -> None:
        shape, paths = self._population.layout.shape, self._paths
        self._bend = Bend(self._likelihood, shape) if paths.is_bent else None
        self._stand_in = StandIn(self._straightened, self._likelihood.reach, shape)
        self._growth = Growth(paths.leapfrogs, paths.most)
        self._learner = FromCurvature()
        self._hamiltonian = for_learnt_metric(paths.leapfrogs)
        self._moves_households = paths.moves_households
        if paths.moves_households:
            self._hamiltonian.length = Fixed(paths.leapfrogs)
        self._has_learnt = False
        self._likelihood.forget()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        population = self._population
        count = sum(point[name].size for name in self._prior.var_names)
        with np.errstate(all="ignore"):
            target, state = self.start(point)
        metric = self._learner.at(target, state, count, self.tune)
        proposal = self._hamiltonian.propose(target, state, metric, self.rng, self.tune)
        is_accepted = accepts(proposal.gain, self.rng)
        state = proposal.end if is_accepted else state
        if is_accepted or population.is_mixed:
            point = self._settled(state.extra)
        if self.tune and self._growth.grows(state.x[:count].copy()):
            self._hamiltonian.length = Fixed(self._growth.leapfrogs)
            if not self._moves_households:  # so many more coordinates take smaller steps
                self._moves_households, self._hamiltonian.size = True, self._hamiltonian.size / 3
        return population.redraw(point, self.rng), [{"noncentred_acceptance": proposal.acceptance}]

    def start(self, point: Point) -> tuple[Target, State]:
        """The density of the shared variables, and of z if that moves, and its state at a point."""
        layout, stand_in, likelihood = self._population.layout, self._stand_in, self._likelihood
        likelihood.fix(point)
        shared = self._prior.values(point)[self._parts :] if self._has_shared else []
        beta, moments = self._population.in_lanes(point), self._population.moments(point, self.rng)
        if self.tune or not self._has_learnt:
            self._learn(beta, self._population.spreads(moments), shared)
        normal = moments.in_lanes(layout)
        whiten = kernels.whiteners(stand_in.matrix, normal.precision)
        own = self._own.inverse(beta)
        z = kernels.standardized(own, stand_in.pull(shared), stand_in.matrix, *normal, whiten)
        arrays = [point[name] for name in self._prior.var_names]
        first = self._coordinates.inverse(flat(arrays))

        def state(x: np.ndarray, evaluate: Callable[..., Evaluation]) -> State:
            mapped = self._coordinates.forward(x[: len(first)])
            moved = zip(self._prior.var_names, shaped_like(arrays, mapped.x), strict=True)
            own = x[len(first) :].reshape(z.shape) if self._moves_households else z
            logp, by_shared, by_z, end = self._density(point | dict(moved), own, evaluate)
            gradient = mapped.pull_back(by_shared)
            gradient = np.append(gradient, by_z) if self._moves_households else gradient
            return State(x, logp + mapped.log_jacobian, gradient, end)

        def target(x: np.ndarray, precision: Precision) -> State:
            return state(x, lambda beta, *rest: likelihood(beta, precision, *rest))

        x = np.append(first, z) if self._moves_households else first
        if shared or self._population.is_mixed:
            return target, target(x, FINE)
        return target, state(x, lambda *_: likelihood.at(beta, layout.matters))

    def _settled(self, end: _End) -> Point:
        population = self._population
        found = [(x.beta, x.likelihood.value, x.likelihood.slope) for x in end.carried]
        beta, value, slope = found[0]
        if population.is_mixed:
            label, (betas, values, slopes) = pick(end.log_odds, self.rng), zip(*found, strict=True)
            beta, slope = label[:, None].choose(betas), label[:, None].choose(slopes)
            value = label.choose(values)
        point = population.with_coefficients(end.point, population.layout.scatter(beta))
        population.remember(point, end.parts)
        self._likelihood.fix(point)
        self._likelihood.remember(beta, value, slope)
        return point

    @property
    def _own(self) -> Coordinates:
        """The households' coordinates, in which the stand-ins are Gaussian. They keep volumes."""
        return self._bend or Same()

    def _straightened(self, x: np.ndarray, precision: Precision, shared: Shared = ()) -> Evaluation:
        mapped = self._own.forward(x)
        found = self._likelihood(mapped.x, precision, shared)
        return found._replace(slope=mapped.pull_back(found.slope))

    def _learn(self, beta: np.ndarray, spreads: np.ndarray, shared: Shared) -> None:
        if self._bend:
            self._bend.learn(beta, spreads)
        own = self._own.inverse(beta)
        known = self._likelihood.at(beta, self._population.layout.matters)
        known = known._replace(slope=self._own.forward(own).pull_back(known.slope))
        self._stand_in.follow(own, known, spreads, shared)
        self._has_learnt = True

    def _density(
        self, point: Point, z: np.ndarray, evaluate: Callable[..., Evaluation]
    ) -> tuple[float, np.ndarray, np.ndarray, _End]:
        """Its log, and the gradients of that in the shared variables and in z."""
        layout, is_mixed = self._population.layout, self._population.is_mixed
        values = self._prior.values(point)
        parts, shared = values[: self._parts], values[self._parts :]
        components, log_share = Mixed.of(parts)
        carried = [self._carried(each, z, evaluate, shared) for each in components]
        log_odds = np.array([each.logp for each in carried]) + log_share[:, None, None]
        logp, counts = log_odds[0], layout.counts[None]
        if is_mixed:
            logp = np.logaddexp.reduce(log_odds)
            counts = np.where(layout.is_real, np.exp(log_odds - logp), 0)

        by_z, by_shared = np.zeros(z.shape), [np.zeros(each.shape) for each in shared]
        by_parts: list[np.ndarray] = []
        for (_, chol), x, count in zip(components, carried, counts, strict=True):
            slopes = kernels.pull_back(x.slope, x.own, x.beta, z, *x.normal, x.whiten, count)
            by_z += slopes[0]
            by_parts += layout.pull_back(Normal(*slopes[2:]), chol, count)
            if shared:
                found = evaluate(x.beta, shared, count) if is_mixed else x.likelihood
                coupled = self._stand_in.pull_back(slopes[1], shared)
                for total, a, b in zip(by_shared, found.shared_slopes, coupled, strict=True):
                    total += a + b
        by_parts += [counts.sum(axis=(1, 2))] if is_mixed else []
        log_prior, gradients = self._prior.pull_back(point, by_parts + by_shared)
        end = _End(point, parts, carried, log_odds)
        return log_prior + logp[layout.is_real].sum(), flat(gradients), by_z, end

    def _carried(
        self, to: Component, z: np.ndarray, evaluate: Callable[..., Evaluation], shared: Shared
    ) -> _Carried:
        layout, stand_in = self._population.layout, self._stand_in
        normal = layout.normal(*to)
        whiten = kernels.whiteners(stand_in.matrix, normal.precision)
        own, log_volume = kernels.unstandardized(z, stand_in.pull(shared), *normal, whiten)
        beta, _, to_own = self._own.forward(own)
        found = evaluate(beta, shared)
        logp, slope = kernels.with_prior(found.value, found.slope, beta, *normal)
        logp += log_volume + layout.log_constant(to.chol)
        return _Carried(normal, whiten, own, beta, found, logp, to_own(slope))
