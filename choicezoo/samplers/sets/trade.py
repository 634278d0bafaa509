"""Moving between "all is considered" and "sets are small", in a two-stage model with households.

The two accounts lie on one ridge. As sets shrink, chance explains less of the choices, so every
utility must grow, and a display's effect passes from utility to attention. At one end of the ridge
the likelihood is flat in the first stage, and at the other it is sharp, so no step size suits both.

This step therefore moves the first stage together with a shift and a scale of all the households'
utilities. Its Langevin proposals take their shape from the occasions' scores where they start
(Girolami and Calderhead, 2011). Leaps as wide as the prior cross the flat part at once.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.linalg import lapack

from choicezoo.ops.base import Tensor
from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.curvature import curvature
from choicezoo.samplers.hamiltonian import rotation
from choicezoo.samplers.rescaling import Scaled
from choicezoo.support.graphs import Compiled, Gradient, Watched, depends_on

_LEAPS, _MOVES = 3, 6  # in a step: wide proposals, and Langevin ones
_ANGLES = 0.2, 0.8  # the range of their lengths, in standard deviations
_PERSISTENCE = 0.9  # of the momentum, which keeps them going one way along the ridge
_LEAP = 1.8  # in the prior's standard deviations
_WIDEST = 20  # an effect on x'β: the width of a prior whose curvature says nothing


class Ridge(NamedTuple):
    """A move x has A + B + 1 entries: shifts of the two stages, and the log of utility's scale."""

    attention: Tensor  # these two, (N, J): the stages' x'β in the graph
    utility: Tensor
    log_probability: Callable[[Tensor, Tensor, Tensor], Tensor]  # (N,), from those and the choice
    decays: Mapping[str, Tensor]
    #: At some decays, what the entries add to the index (A, N, J) and to the utility (B, N, J).
    terms: Callable[[Mapping[str, Any]], Sequence[np.ndarray]]
    shifts: Mapping[str, np.ndarray]  # (A + B, K): what they add to a free variable's rows
    scaled: Mapping[str, Scaled]
    level: np.ndarray  # (A,): a shift that raises the whole index


class _State(NamedTuple):
    point: Point
    attention: np.ndarray  # the index
    utility: np.ndarray
    logp: float
    slopes: tuple[np.ndarray, np.ndarray, np.ndarray]  # in the index, the utility, and the prior's


class StageTrade(Step):
    """``names`` are the variables that no other step needs to move."""

    name = "stage_trade"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"trade_acceptance": (np.float64, [])}

    def __init__(self, graph: pm.Model, names: Sequence[str], ridge: Ridge) -> None:
        super().__init__(graph, names)
        values = {rv.name: graph.rvs_to_values[rv] for rv in graph.free_RVs}
        self._shifts = {values[name].name: each for name, each in ridge.shifts.items()}
        self._scaled = {values[name].name: each for name, each in ridge.scaled.items()}
        self._inputs = [each.name for each in graph.value_vars]
        moving = [values[name] for name in {**ridge.shifts, **ridge.scaled}]
        self._moving = [each.name for each in moving]
        terms = graph.logp([rv for rv in graph.free_RVs if rv.name != CHOICE], sum=False)
        terms = [each.sum() for each in terms if depends_on(each, moving)]
        self._prior = Gradient([pt.add(*terms)], moving, graph.value_vars)

        index, utility = ridge.attention.type(), ridge.utility.type()
        total = ridge.log_probability(index, utility, graph.rvs_to_values[graph[CHOICE]]).sum()
        (total,) = graph.replace_rvs_by_values([total])
        slopes = pytensor.grad(total, [index, utility])
        self._likelihood = Compiled([index, utility, *graph.value_vars], [total, *slopes])
        parts = [*map(pt.as_tensor, (ridge.attention, ridge.utility, *ridge.decays.values()))]
        parts = graph.replace_rvs_by_values(parts)
        self._products = Watched(graph.value_vars, parts[:2])
        self._decays = Watched(graph.value_vars, parts[2:])
        self._decay_names, self._terms_at = list(ridge.decays), ridge.terms
        self._measure_prior(graph.initial_point(0), ridge.level)

    def reset(self) -> None:
        """It has nothing to tune."""

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        self._fix(point)
        self._products.update(point)
        with np.errstate(all="ignore"):
            here = self._state(point, *self._products.values)
            for k in (-1, *self.rng.integers(len(self._axes), size=_LEAPS - 1)):
                here = self._leap(here, self._axes[k])
            here, acceptance = self._langevin(here)
        return here.point, [{"trade_acceptance": acceptance}]

    def _fix(self, point: Point) -> None:
        self._prior.fix(point)
        if self._decays.update(point):
            decays = zip(self._decay_names, self._decays.values, strict=True)
            self._terms = self._terms_at({name: value.item() for name, value in decays})

    def _measure_prior(self, point: Point, level: np.ndarray) -> None:
        """Its curvature is the least that the metric has, and sets the lengths of the leaps."""
        self._fix(point)
        sizes = [abs(each).max() for terms in self._terms for each in terms]
        units = 1 / np.array([*sizes, 1.0])
        self._dimensions = sum(x.dimensions(point[name]) for name, x in self._scaled.items())

        def slope(x: np.ndarray) -> np.ndarray:
            return self._log_prior(self._moved(point, x))[1]

        found = curvature(slope, 0 * units, np.diag(units), 1e-4)
        found = np.nan_to_num(found) * np.outer(units, units)
        found[-1], found[:, -1] = 0, 0
        lengths, axes = np.linalg.eigh(found)
        self._least = (axes * np.maximum(lengths, _WIDEST**-2)) @ axes.T / np.outer(units, units)
        self._least[-1, -1] = 1
        axes = np.vstack([np.eye(len(level)), level]) @ np.eye(len(level), len(units))
        self._axes = axes / np.sqrt(np.einsum("ai,ij,aj->a", axes, self._least, axes))[:, None]

    def _moved(self, point: Point, x: np.ndarray) -> Point:
        """The scale comes first, and then the shift."""
        moved = point | {name: each.by(x[-1], point[name]) for name, each in self._scaled.items()}
        return moved | {name: moved[name] + x[:-1] @ each for name, each in self._shifts.items()}

    def _log_prior(self, point: Point) -> tuple[float, np.ndarray]:
        """With its gradient in a move from there."""
        (value,), gradients = self._prior(*(point[name] for name in self._moving))
        by_name = dict(zip(self._moving, gradients, strict=True))
        by_shift = sum(x @ np.atleast_2d(by_name[k]).sum(axis=0) for k, x in self._shifts.items())
        by_scale = sum(
            np.vdot(by_name[name], each.is_multiplied * point[name] + each.is_logarithm)
            for name, each in self._scaled.items()
        )
        return float(value), np.append(by_shift, by_scale + self._dimensions)

    def _state(self, point: Point, index: np.ndarray, utility: np.ndarray) -> _State:
        value, *slopes = self._likelihood(index, utility, *(point[name] for name in self._inputs))
        prior, gradient = self._log_prior(point)
        return _State(point, index, utility, float(value) + prior, (slopes[0], slopes[1], gradient))

    def _after(self, here: _State, x: np.ndarray) -> _State:
        of_index, of_utility = self._terms
        index = here.attention + np.tensordot(x[: len(of_index)], of_index, 1)
        utility = np.exp(x[-1]) * here.utility + np.tensordot(x[len(of_index) : -1], of_utility, 1)
        return self._state(self._moved(here.point, x), index, utility)

    def _leap(self, here: _State, axis: np.ndarray) -> _State:
        there = self._after(here, _LEAP * self.rng.standard_normal() * axis)
        return there if there.logp - here.logp > -self.rng.standard_exponential() else here

    def _shape(self, state: _State) -> tuple[np.ndarray, np.ndarray] | None:
        """The metric's Cholesky factor, and the gradient whitened by it. None if it has none."""
        (of_index, of_utility), (by_index, by_utility, of_prior) = self._terms, state.slopes
        scores = np.vstack(
            [
                np.einsum("anj,nj->an", of_index, by_index),
                np.einsum("bnj,nj->bn", of_utility, by_utility),
                np.einsum("nj,nj->n", state.utility, by_utility),
            ]
        )
        gradient, metric = scores.sum(axis=1) + of_prior, scores @ scores.T + self._least
        if not np.isfinite(state.logp + gradient.sum() + metric.sum()):
            return None
        root, failed = lapack.dpotrf(metric, lower=True)
        return None if failed else (root, lapack.dtrtrs(root, gradient, lower=True)[0])

    def _langevin(self, here: _State) -> tuple[_State, float]:
        """Each proposal is one leapfrog, and is judged by the momentum that would lead back."""
        rng, accepted = self.rng, 0
        if (shape := self._shape(here)) is None:
            return here, 0.0
        first, count = len(self._terms[0]), len(self._terms[1])
        momentum = rng.standard_normal(len(self._least))
        kick, drift = rotation(rng.uniform(*_ANGLES))
        for _ in range(_MOVES):
            root, pull = shape
            x = drift * lapack.dtrtrs(root, momentum + kick * pull, lower=True, trans=1)[0]
            there = self._after(here, x)
            momentum = -momentum  # unless it is accepted
            if (new := self._shape(there)) is not None:
                back = -x
                back[first:-1] /= np.exp(x[-1])
                returning = back @ new[0] / drift - kick * new[1]
                gain = there.logp - here.logp + (momentum @ momentum - returning @ returning) / 2
                gain += np.log(new[0].diagonal() / root.diagonal()).sum()
                gain += self._log_jacobian(x[-1], count)
                if gain > -rng.standard_exponential():
                    here, shape, momentum, accepted = there, new, -returning, accepted + 1
            noise = rng.standard_normal(len(x))
            momentum = _PERSISTENCE * momentum + np.sqrt(1 - _PERSISTENCE**2) * noise
        return here, accepted / _MOVES

    def _log_jacobian(self, log_scale: float, shifts: int) -> float:
        """Of the variables that it multiplies, and of the way back, whose shifts it divides."""
        return (self._dimensions - shifts) * log_scale
