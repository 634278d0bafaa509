"""``Prior``, and a vector of parameters whose entries each have their own."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform

from choicezoo.ops.base import Tensor
from choicezoo.support.graphs import Compiled
from choicezoo.support.messages import unknown


class Prior:
    """A PyMC distribution, by name, with fixed parameters.

    A covariance may also have ``Prior("InverseWishart", nu=, scale=)``, which PyMC lacks.

    Examples
    --------
    >>> Prior("Normal", mu=0, sigma=2)
    Normal(mu=0, sigma=2)
    """

    def __init__(self, distribution: str, **parameters: Any) -> None:
        if distribution not in (names := [*pm.distributions.__all__, "InverseWishart"]):
            raise unknown("PyMC distribution", distribution, names)
        if distribution in ("Flat", "HalfFlat"):
            raise ValueError(
                f"Priors must be proper: under {distribution}, these models can have no posterior "
                "at all. Use a wide Normal."
            )
        family = getattr(pm, distribution, None)
        signature = inspect.signature(getattr(family, "dist", lambda nu, scale: None))
        known = [p.name for p in signature.parameters.values() if not p.kind.name.startswith("VAR")]
        for name, value in parameters.items():
            if name not in known:  # PyMC would ignore it
                raise unknown(f"parameter of {distribution},", name, known)
            if name == "sd_dist" and not isinstance(value, Prior):
                raise ValueError("`sd_dist` must be like cz.Prior('Exponential', lam=1).")
            if name != "sd_dist" and np.asarray(value).dtype.kind not in "iuf":
                raise ValueError(f"`{name}` of {distribution} must be a number, not {value!r}.")
        self.distribution = distribution
        self.parameters = parameters

    def __repr__(self) -> str:
        shown = (f"{name}={_show(value)}" for name, value in self.parameters.items())
        return f"{self.distribution}({', '.join(shown)})"


def distribution_of(prior: Prior, shape: tuple[int, ...] = ()) -> Tensor:
    """As a PyMC variable that is in no graph."""
    values = {name: np.asarray(value, float) for name, value in prior.parameters.items()}
    return getattr(pm, prior.distribution).dist(**values, shape=shape)


def _show(value: Any) -> str:
    if isinstance(value, Prior):
        return repr(value)
    return f"[{', '.join(map(_show, value))}]" if np.ndim(value) else f"{value:.3g}"


def check_prior(prior: Any, name: str, shape: tuple[int, ...], positive: bool) -> Prior:
    """Refuse a user's prior that could not describe this parameter."""
    if not isinstance(prior, Prior):
        raise TypeError(
            f"The prior of {name} must be like cz.Prior('Normal', mu=0, sigma=2), not {prior!r}."
        )
    try:
        rv = distribution_of(prior, shape)
        typical = support_point(rv)
        inside, mirrored = Compiled([], [pm.logp(rv, x) for x in (typical, -abs(typical) - 1e-9)])()
    except (TypeError, ValueError, AssertionError, AttributeError, NotImplementedError) as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(
            f"PyMC cannot use {prior} for {name}, of shape {shape}: {reason}"
        ) from None
    if not rv.dtype.startswith("float") or not np.isfinite(inside).all():
        raise ValueError(
            f"The prior of {name}, {prior}, must be continuous, with valid parameters."
        )
    if positive and np.isfinite(mirrored).any():
        raise ValueError(f"{name} is positive, and {prior} is not. Use one such as LogNormal.")
    return prior


def declare_vector(name: str, priors: Prior | Sequence[Prior], size: int, dim: str) -> Tensor:
    """Add one free variable to the graph, whatever families its entries' priors come from."""
    graph = pm.modelcontext(None)
    if (
        not isinstance(priors, Prior)
        and len({(p.distribution, *p.parameters) for p in priors}) == 1
    ):
        stacked = {key: [p.parameters[key] for p in priors] for key in priors[0].parameters}
        priors = Prior(priors[0].distribution, **stacked)
    if isinstance(priors, Prior):
        return graph.register_rv(distribution_of(priors, (size,)), name, dims=(dim,))

    def parts() -> list[Tensor]:
        return [distribution_of(prior) for prior in priors]

    return pm.CustomDist(
        name,
        dist=lambda size: pt.stack(parts()),
        logp=lambda value: pt.stack([pm.logp(rv, value[k]) for k, rv in enumerate(parts())]),
        support_point=lambda *_: pt.stack([support_point(rv) for rv in parts()]),
        default_transform=_EntryByEntry(parts()),
        dims=dim,
    )


def normal_rows(
    name: str, mean: Tensor, chol: Tensor, shape: tuple[int, ...], dims: tuple[str, ...]
) -> Tensor:
    """``pm.MvNormal``, without its detour from the Cholesky factor to the covariance and back."""

    def logp(value: Tensor, mean: Tensor, chol: Tensor) -> Tensor:
        z = pt.linalg.solve_triangular(chol, (value - mean).T, lower=True, check_finite=False)
        return -(z**2 + np.log(2 * np.pi)).sum(axis=0) / 2 - pt.log(pt.diagonal(chol)).sum()

    axes = "(h,k)" if len(shape) == 2 else "(k)"
    return pm.CustomDist(
        name,
        pt.specify_shape(mean, shape),
        pt.specify_shape(chol, 2 * shape[-1:]),
        dist=lambda mean, chol, size: mean + pm.Normal.dist(size=shape) @ chol.T,
        logp=logp,
        support_point=lambda rv, size, mean, chol: mean,
        signature=f"{axes},(k,k)->{axes}",
        dims=dims,
    )


class _EntryByEntry(Transform):
    """Unconstrains each entry of a vector as PyMC would unconstrain it alone."""

    name = "unconstrained"
    ndim_supp = 0

    def __init__(self, parts: Sequence[Tensor]) -> None:
        self._parts = [(_default_transform(rv.owner.op, rv), rv.owner.inputs) for rv in parts]

    def _apply(self, method: str, value: Tensor, unchanged: Tensor) -> Tensor:
        entries = [
            getattr(transform, method)(value[k], *inputs) if transform else unchanged[k]
            for k, (transform, inputs) in enumerate(self._parts)
        ]
        return pt.stack(entries)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply("forward", value, value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply("backward", value, value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply("log_jac_det", value, pt.zeros_like(value))
