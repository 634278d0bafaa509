"""Moving between "all is considered" and "sets are small", in a two-stage model with households.

The two accounts lie on one ridge. As sets shrink, chance explains less of the choices, so every
utility must grow, and a display's effect passes from utility to attention. At one end of the ridge
the likelihood is flat in the first stage, and at the other it is sharp, so no step size suits both.

This group move therefore shifts the first stage together with a shift and a scale of all the
households' utilities. Its Langevin proposals take their shape from the occasions' scores where
they start (Girolami and Calderhead, 2011). Leaps as wide as the prior cross the flat part at once.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
from scipy.linalg import lapack

from choicezoo.ops.precision import FINE
from choicezoo.samplers.base import Point
from choicezoo.samplers.curvature import curvature
from choicezoo.samplers.group import Group, GroupMove
from choicezoo.samplers.hamiltonian import accepts, rotation
from choicezoo.samplers.households.likelihoods import BlockLikelihood
from choicezoo.samplers.households.population import Population, SharedPrior

_LEAPS, _MOVES = 3, 6  # in a step: about as much work as the rest of a draw
_ANGLES = 0.2, 0.8  # of a Langevin proposal, in standard deviations: the metric holds only so far
_PERSISTENCE = 0.9  # of the momentum, which keeps the proposals going one way along the ridge
_LEAP = 1.8  # in the prior's standard deviations: about the best for a random walk
_WIDEST = 20  # an effect on x'β: the width of a prior whose curvature says nothing


class Ridge(NamedTuple):
    """What a move does to the K entries of a ``BlockLikelihood``'s β."""

    shifts: np.ndarray  # (D, K)
    is_scaled: np.ndarray  # (K,)
    units: np.ndarray  # (D,): the shifts that change x'β by about 1
    leaps: np.ndarray  # (L, D): directions in which the likelihood levels off, the whole level last


class _Position(NamedTuple):
    point: Point
    beta: np.ndarray  # (B, K, WIDTH)
    logp: float
    scores: np.ndarray  # (R, K, WIDTH), by occasion
    prior_slope: np.ndarray  # (D + 1,)


class _Shape(NamedTuple):
    root: np.ndarray  # the metric's Cholesky factor
    pull: np.ndarray  # the gradient, whitened by it


class StageTrade(GroupMove):
    name = "stage_trade"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"trade_acceptance": (np.float64, [])}

    def __init__(
        self,
        graph: pm.Model,
        group: Group,
        population: Population,
        likelihood: BlockLikelihood,
        prior: SharedPrior,
        ridge: Ridge,
    ) -> None:
        super().__init__(graph, group, population, likelihood, prior)
        self._blocks = likelihood
        self._ridge = ridge
        #: (D,): the shifts that the factor multiplies, if it comes after them.
        self._is_scaled = (ridge.shifts != 0) @ ridge.is_scaled
        self._measure_prior(graph.initial_point(0))

    def reset(self) -> None:
        """It has nothing to tune."""

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        self._blocks.fix(point)
        with np.errstate(all="ignore"):
            here = self._position(point, self._blocks.beta(self._population.in_lanes(point)))
            for k in (-1, *self.rng.integers(len(self._axes), size=_LEAPS - 1)):
                there = self._after(here, _LEAP * self.rng.standard_normal() * self._axes[k])
                here = there if accepts(there.logp - here.logp, self.rng) else here
            here, acceptance = self._langevin(here)
        return here.point, [{"trade_acceptance": acceptance}]

    def _measure_prior(self, point: Point) -> None:
        """Its curvature is the least that the metric has, and sets the lengths of the leaps."""
        units = np.append(self._ridge.units, 1)

        def slope(x: np.ndarray) -> np.ndarray:
            return self._log_prior(self._group.moved(point, x))[1]

        found = np.nan_to_num(curvature(slope, 0 * units, np.diag(units), 1e-4))
        found[-1], found[:, -1] = 0, 0
        lengths, axes = np.linalg.eigh(found)
        self._least = (axes * np.maximum(lengths, _WIDEST**-2)) @ axes.T / np.outer(units, units)
        self._least[-1, -1] = 1
        axes = np.pad(self._ridge.leaps, [(0, 0), (0, 1)])
        self._axes = axes / np.sqrt(np.einsum("ai,ij,aj->a", axes, self._least, axes))[:, None]

    def _log_prior(self, point: Point) -> tuple[float, np.ndarray]:
        """With its gradient in a move from there."""
        value, gradients = self._prior.pull_back(point)
        slope = self._group.pull_back(
            point, dict(zip(self._prior.var_names, gradients, strict=True))
        )
        slope[-1] += self._dimensions
        return value, slope

    def _position(self, point: Point, beta: np.ndarray) -> _Position:
        value, scores, _ = self._blocks.blocks(beta, FINE, by_row=True)
        prior, slope = self._log_prior(point)
        return _Position(point, beta, value.sum() + prior, scores, slope)

    def _after(self, here: _Position, x: np.ndarray) -> _Position:
        factor, shift = np.exp(x[-1] * self._ridge.is_scaled), x[:-1] @ self._ridge.shifts
        beta = here.beta * factor[:, None] + shift[:, None]
        return self._position(self._group.moved(here.point, x), beta)

    def _shape(self, here: _Position) -> _Shape | None:
        by_shift = self._ridge.shifts @ here.scores
        growing = (here.beta * self._ridge.is_scaled[:, None])[self._blocks.blocks.block]
        by_factor = np.einsum("rkw,rkw->rw", growing, here.scores)[:, None]
        scores = np.concatenate([by_shift, by_factor], axis=1).swapaxes(0, 1)
        scores = scores.reshape(len(scores), -1)
        gradient, metric = scores.sum(axis=1) + here.prior_slope, scores @ scores.T + self._least
        if not np.isfinite(here.logp + gradient.sum() + metric.sum()):
            return None
        root, failed = lapack.dpotrf(metric, lower=True)
        return None if failed else _Shape(root, lapack.dtrtrs(root, gradient, lower=True)[0])

    def _langevin(self, here: _Position) -> tuple[_Position, float]:
        """Each proposal is one leapfrog, and is judged by the momentum that would lead back."""
        rng, accepted = self.rng, 0
        if (shape := self._shape(here)) is None:
            return here, 0.0
        momentum = rng.standard_normal(len(self._least))
        kick, drift = rotation(rng.uniform(*_ANGLES))
        for _ in range(_MOVES):
            push = momentum + kick * shape.pull
            x = drift * lapack.dtrtrs(shape.root, push, lower=True, trans=1)[0]
            there = self._after(here, x)
            momentum = -momentum  # unless it is accepted
            if (new := self._shape(there)) is not None:
                back = -x * np.append(np.exp(-x[-1] * self._is_scaled), 1)
                returning = back @ new.root / drift - kick * new.pull
                gain = there.logp - here.logp + (momentum @ momentum - returning @ returning) / 2
                gain += np.log(new.root.diagonal() / shape.root.diagonal()).sum()
                if accepts(gain + self._log_jacobian(x[-1], self._is_scaled.sum()), rng):
                    here, shape, momentum, accepted = there, new, -returning, accepted + 1
            noise = rng.standard_normal(len(x))
            momentum = _PERSISTENCE * momentum + np.sqrt(1 - _PERSISTENCE**2) * noise
        return here, accepted / _MOVES

    def _log_jacobian(self, log_scale: float, shifts: int) -> float:
        """Of the variables that it multiplies, and of the way back, whose shifts it divides."""
        return (self._dimensions - shifts) * log_scale
