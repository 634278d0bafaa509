"""Drawing one vector of a graph, given a likelihood that is normal or nearly so."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from scipy.linalg import lapack

from choicezoo.parameters.joint import Joint
from choicezoo.samplers.slice import trials
from choicezoo.support.graphs import Compiled


def has_fixed_prior(graph: pm.Model, name: str) -> bool:
    """Whether no other variable enters a variable's prior, as one does in a hierarchy."""
    return set(graph.basic_RVs).isdisjoint(ancestors(graph[name].owner.inputs))


def fixed_parameters(graph: pm.Model, name: str, family: Any) -> list[np.ndarray] | None:
    """Those of a variable's prior, each in the variable's shape.

    None unless the prior is fixed and of this family: a conjugate step must then stand aside.
    """
    rv = graph[name]
    if not (isinstance(rv.owner.op, family) and has_fixed_prior(graph, name)):
        return None
    arrays = Compiled([], pt.broadcast_arrays(*rv.owner.op.dist_params(rv.owner), rv))()
    return [np.array(each, float) for each in arrays[:-1]]


def is_in_other_priors(graph: pm.Model, name: str) -> bool:
    """Whether a variable enters the prior of another, as error scales enter the default ones."""
    return any(graph[name] in ancestors(rv.owner.inputs) for rv in graph.free_RVs)


def normal_given_scales(graph: pm.Model, name: str) -> Joint | None:
    """A variable's prior, if that is a ``Joint`` or a fixed normal."""
    if normal := fixed_parameters(graph, name, pm.Normal):
        mean, sd = (each.ravel() for each in normal)
        return Joint.normal([name] * len(mean), mean, sd)
    return vars(graph[name].tag).get("joint")


def draw_normal(
    precision: np.ndarray, shift: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the density exp(shift'x − x' precision x / 2), and a draw's distance from it."""
    upper, failed = lapack.dpotrf(precision)
    if failed:
        raise np.linalg.LinAlgError("A conditional distribution is degenerate.")
    return lapack.dpotrs(upper, shift)[0], lapack.dtrtrs(upper, rng.standard_normal(len(shift)))[0]


class Conditional:
    """Combines a free variable's fixed prior, as the graph has it, with a likelihood.

    A normal prior and a normal likelihood give an exact draw. Anything else gets an elliptical
    slice step (Murray, Adams and MacKay, 2010) around their normal approximation.

    Parameters
    ----------
    logs
        Work with the variable's logarithm.
    """

    def __init__(self, graph: pm.Model, name: str, logs: bool = False) -> None:
        assert has_fixed_prior(graph, name)
        rv = graph[name]
        self._log_prior = None
        if not logs and (normal := fixed_parameters(graph, name, pm.Normal)):
            mean, sd = normal
        else:
            x = pt.vector(name, shape=rv.type.shape)
            logp = pm.logp(rv, pt.exp(x)).sum() + x.sum() if logs else pm.logp(rv, x).sum()
            self._log_prior = Compiled([x], logp)
            draw = Compiled([], pt.log(rv) if logs else rv, random_seed=0)
            low, mean, high = np.quantile([draw() for _ in range(200)], [0.16, 0.5, 0.84], axis=0)
            sd = (high - low) / 2
        self._mean = np.array(mean, float)
        self._precision = np.array(sd, float) ** -2

    @property
    def prior_precision(self) -> np.ndarray:
        return np.diag(self._precision)

    def log_prior(self, x: np.ndarray) -> float:
        """Up to a constant."""
        if self._log_prior is None:
            return -self._precision @ (x - self._mean) ** 2 / 2
        return self._log_prior(x)

    def draw(
        self,
        x: np.ndarray,
        precision: np.ndarray,
        shift: np.ndarray,
        rng: np.random.Generator,
        excess: Callable[[np.ndarray], float] = lambda x: 0.0,
    ) -> np.ndarray:
        """Move from x. The log likelihood is shift'x − x' precision x / 2 + excess(x).

        ``precision`` and ``shift`` must not depend on x. ``excess`` needs ``logs=True``.
        """
        center, noise = draw_normal(
            precision + np.diag(self._precision), shift + self._precision * self._mean, rng
        )
        if (log_prior := self._log_prior) is None:
            return center + noise

        def misfit(x: np.ndarray) -> float:
            return log_prior(x) + self._precision @ (x - self._mean) ** 2 / 2 + excess(x)

        level = misfit(x) - rng.standard_exponential()
        first = rng.uniform(0, 2 * np.pi)
        for angle in trials(first - 2 * np.pi, first, first, rng):
            new = center + (x - center) * np.cos(angle) + noise * np.sin(angle)
            if misfit(new) > level:
                return new
        return x
