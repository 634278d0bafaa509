"""The households' population, as step methods see it: one normal, or a mixture of several."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad

from choicezoo.ops.base import Tensor
from choicezoo.ops.triangular import invert_lower
from choicezoo.samplers.base import Point
from choicezoo.samplers.households.layout import Layout, Normal
from choicezoo.support.graphs import Compiled, Watched, depends_on

_LEAST_SPREAD = 0.1  # in units. Over less, rounding would pass for curvature.


class Component(NamedTuple):
    mean: np.ndarray  # (H, K)
    chol: np.ndarray  # (K, K), of its covariance

    @property
    def precision(self) -> np.ndarray:
        whiten = invert_lower(self.chol)
        return whiten.T @ whiten

    def log_density(self, coefficients: np.ndarray) -> np.ndarray:
        """(H,), up to a constant that all components have."""
        z = (coefficients - self.mean) @ invert_lower(self.chol).T
        return -np.einsum("hk,hk->h", z, z) / 2 - np.log(self.chol.diagonal()).sum()


class Moments(NamedTuple):
    """Each household's normal prior: that of the component with its ``label`` (H,)."""

    components: Sequence[Component]
    label: np.ndarray | None = None  # None if there is one

    @property
    def mean(self) -> np.ndarray:
        """(H, K)."""
        return self._own([each.mean for each in self.components])

    @property
    def precision(self) -> np.ndarray:
        """(H, K, K), or (1, K, K) if one stands for all."""
        precisions = np.array([each.precision for each in self.components])
        return precisions if self.label is None else precisions[self.label]

    def slope(self, coefficients: np.ndarray) -> np.ndarray:
        """(H, K): that of the log prior."""
        return self._own([(x.mean - coefficients) @ x.precision for x in self.components])

    def coloured(self, noise: np.ndarray) -> np.ndarray:
        """Draws (H, K), from standard normal ones."""
        return self._own([each.mean + noise @ each.chol.T for each in self.components])

    def in_lanes(self, layout: Layout) -> Normal:
        if self.label is None:
            return layout.normal(*self.components[0])
        precision = np.moveaxis(self.precision[layout.households], 1, -1)
        return Normal(layout.gather(self.mean), np.ascontiguousarray(precision))

    def _own(self, values: Sequence[np.ndarray]) -> np.ndarray:
        if self.label is None:
            return values[0]
        return np.array(values)[self.label, np.arange(len(self.label))]


class Mixed(NamedTuple):
    """A population's ``parts``, as components and the logs of their shares."""

    components: Sequence[Component]
    log_share: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[np.ndarray]) -> "Mixed":
        components = [*map(Component, parts[0::2], parts[1::2])]
        return cls(components, parts[-1] if len(components) > 1 else np.zeros(1))


def pick(log_odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One along the first axis, for each place on the others."""
    return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=0)


class Population:
    """Some variables with a row per household are, side by side, N(mean, chol chol').

    In a mixture, no point holds the households' components. A step that needs them draws them
    given the coefficients, moves given them, and forgets them.

    Parameters
    ----------
    names
        Those variables.
    parts
        Of the graph: each ``Component``, and then for a mixture the logs of their shares.
    units
        (K,): the coefficients at which each term has an effect of about 1.
    lengths
        (H,): each household's number of occasions.
    informed
        (H, K): the coefficients that enter the likelihood. Only for one diagonal ``chol``, under
        which the others can be integrated out, and drawn afresh.
    """

    def __init__(
        self,
        graph: pm.Model,
        names: Sequence[str],
        parts: Sequence[Tensor],
        units: np.ndarray,
        lengths: np.ndarray,
        informed: np.ndarray | None = None,
    ) -> None:
        self.names = list(names)
        self.informed = informed
        self.is_mixed = len(parts) > 2
        self._units = units
        shapes = [[len(graph.coords[x]) for x in graph.named_vars_to_dims[name]] for name in names]
        edges = np.cumsum([0, *(width for _, width in shapes)])
        self.columns = [slice(a, b) for a, b in itertools.pairwise(edges)]
        self.shape = (shapes[0][0], int(edges[-1]))
        self.layout = Layout(lengths, self.shape[1], informed)
        self.tensors = graph.replace_rvs_by_values(list(parts))
        #: The free variables behind those.
        self.parameters = [
            rv.name
            for rv, value in zip(graph.free_RVs, graph.value_vars, strict=True)
            if any(depends_on(each, [value]) for each in self.tensors)
        ]
        self._parts = Watched(graph.value_vars, self.tensors)

    def __getstate__(self) -> dict:
        return self.__dict__ | {"tensors": None}  # needed only to compile

    def mixed(self, point: Point) -> Mixed:
        """The steps of a sweep often ask for the same parts, so they are kept."""
        self._parts.update(point)
        return Mixed.of(self._parts.values)

    def moments(self, point: Point, rng: np.random.Generator) -> Moments:
        components, log_share = self.mixed(point)
        if not self.is_mixed:
            return Moments(components)
        beta = self.coefficients(point)
        log_densities = np.array([each.log_density(beta) for each in components])
        return Moments(components, pick(log_share[:, None] + log_densities, rng))

    def spreads(self, moments: Moments) -> np.ndarray:
        """(B, A, WIDTH): its standard deviations, as the scale of finite differences."""
        own = np.sqrt(np.mean([(x.chol**2).sum(axis=1) for x in moments.components], axis=0))
        return self.layout.spread_out(np.maximum(own, _LEAST_SPREAD * self._units))

    def remember(self, point: Point, parts: Sequence[np.ndarray]) -> None:
        """Those at a point, from a step that has just drawn them."""
        self._parts.set(point, parts)

    def coefficients(self, point: Point) -> np.ndarray:
        return np.concatenate([point[name] for name in self.names], axis=1)

    def in_lanes(self, point: Point) -> np.ndarray:
        return self.layout.gather(self.coefficients(point))

    def with_coefficients(self, point: Point, coefficients: np.ndarray) -> Point:
        return point | dict(zip(self.names, self.split(coefficients), strict=True))

    def redraw(self, point: Point, rng: np.random.Generator) -> Point:
        """With the coefficients that no choice informs drawn from the population."""
        if self.informed is None:
            return point
        fresh = self.moments(point, rng).coloured(rng.standard_normal(self.shape))
        return self.with_coefficients(
            point, np.where(self.informed, self.coefficients(point), fresh)
        )

    def split(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """The columns of each variable."""
        return [coefficients[:, columns].copy() for columns in self.columns]

    def restated(self, graph: pm.Model, terms: list[Tensor]) -> tuple[list[Tensor], list[Any]]:
        """Some terms of the density as functions of that ``split``, and the inputs for them."""
        return terms, [graph.rvs_to_values[graph[name]] for name in self.names]


class SharedPrior:
    """The prior of some shared variables, and the ``parts`` of the graph that they determine.

    It has every density in the graph but those of the variables ``left_out``.
    """

    def __init__(
        self,
        graph: pm.Model,
        names: Sequence[str],
        left_out: Collection[str],
        parts: Sequence[Tensor] = (),
    ) -> None:
        self.names = list(names)
        moving = [graph.rvs_to_values[graph[name]] for name in names]
        self.var_names = [each.name for each in moving]
        rest = [rv for rv in graph.basic_RVs if rv.name not in left_out]
        terms = [each.sum() for each in graph.logp(rest, sum=False) if depends_on(each, moving)]
        logp = rewrite_pregrad(pt.add(*terms, np.zeros(()), 0.0))
        slopes = [each.type() for each in parts]
        total = logp + sum((x * slope).sum() for x, slope in zip(parts, slopes, strict=True))
        gradients = pytensor.grad(total, moving, disconnected_inputs="ignore")
        inputs = [x for x in graph.value_vars if x in moving or depends_on(total, [x])]
        self._inputs = [each.name for each in inputs]
        self._values = Compiled(inputs, list(parts))
        self._pull_back = Compiled([*inputs, *slopes], [logp, *gradients])

    def values(self, point: Point) -> list[np.ndarray]:
        """Those of the parts."""
        arrays = self._values(*(point[name] for name in self._inputs))
        return [np.array(each, order="C") for each in arrays]

    def pull_back(
        self, point: Point, slopes: Sequence[np.ndarray] = ()
    ) -> tuple[float, list[np.ndarray]]:
        """The log prior, and its gradients plus those of a function with slopes in the parts."""
        logp, *gradients = self._pull_back(*(point[name] for name in self._inputs), *slopes)
        return float(logp), gradients
