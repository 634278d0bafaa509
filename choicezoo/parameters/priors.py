"""``Prior``, and a vector of parameters whose entries each have their own."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob.transforms import Transform

from choicezoo.ops.base import Tensor
from choicezoo.ops.rows import log_sum_exp
from choicezoo.parameters.joint import Joint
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


def declare_vector(
    name: str,
    priors: Prior | Sequence[Prior],
    dim: str,
    joint: Joint | None = None,
    unit: Tensor = 1.0,
) -> Tensor:
    """Add one free variable to the graph, whatever families its entries' priors come from.

    The entries that ``joint`` names have that prior in place of their own, and start at 0.
    """
    graph = pm.modelcontext(None)
    labels = list(graph.coords[dim])
    size = len(labels)
    if isinstance(priors, Prior):
        return graph.register_rv(distribution_of(priors, (size,)), name, dims=(dim,))
    named = set(joint.labels if joint else ())
    blocks = _blocks({k: x for k, x in enumerate(priors) if labels[k] not in named})
    if not joint and len(blocks) == 1:
        return declare_vector(name, blocks[0][1], dim)
    if joint and all(_is_plain_normal(prior) for _, prior in blocks):
        normals = [
            Joint.normal([labels[m] for m in k], *np.broadcast_arrays(*_moments(prior), k)[:2])
            for k, prior in blocks
        ]
        whole = Joint.beside([joint, *normals]).only(labels)
        start = np.where(np.isin(labels, joint.labels), 0, whole.centre)
        return declare_joint(name, whole, (dim,), unit, start)

    plain = [(k, distribution_of(prior, k.shape)) for k, prior in blocks]
    transform = _EntryByEntry(plain)
    together = np.array([labels.index(label) for label in joint.labels] if joint else [], int)
    order = np.argsort(np.concatenate([*(k for k, _ in blocks), together]))

    def by_block(of_prior: Callable, of_joint: Callable) -> Tensor:
        parts = [of_prior(distribution_of(prior, k.shape), k) for k, prior in blocks]
        parts += [of_joint(joint)] if joint else []
        return pt.specify_shape(pt.concatenate(parts)[order], size)

    return pm.CustomDist(
        name,
        unit,
        dist=lambda unit, _: by_block(lambda rv, k: rv, lambda x: x.draw(unit)),
        logp=lambda value, unit: by_block(
            lambda rv, k: pm.logp(rv, value[k]),
            lambda x: pt.full(len(together), x.logp(value[together], unit) / len(together)),
        ),
        support_point=lambda *_: by_block(lambda rv, k: support_point(rv), lambda x: 0 * x.centre),
        default_transform=transform if transform.is_needed else None,
        dims=dim,
    )


def declare_joint(
    name: str, joint: Joint, dims: tuple[str, ...], unit: Tensor, start: Any = 0.0
) -> Tensor:
    """Add a variable whose entries, row by row, are those of ``joint``."""
    shape = tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
    variable = pm.CustomDist(
        name,
        unit if joint.is_scaled.any() else 1.0,
        dist=lambda unit, _: pt.specify_shape(joint.draw(unit).reshape(shape), shape),
        logp=lambda value, unit: joint.logp(value.ravel(), unit),
        support_point=lambda *_: pt.as_tensor(np.zeros(shape) + start),
        signature="()->(k)" if len(shape) == 1 else "()->(d,k)",
        dims=dims,
    )
    variable.tag.joint = joint  # for conjugate steps
    return variable


def _is_plain_normal(prior: Prior) -> bool:
    return prior.distribution == "Normal" and "tau" not in prior.parameters


def _moments(normal: Prior) -> list[np.ndarray]:
    given = {"mu": 0, "sigma": 1} | normal.parameters
    return [np.array(given[name], float) for name in ("mu", "sigma")]


def _blocks(priors: Mapping[int, Prior]) -> list[tuple[np.ndarray, Prior]]:
    """The entries of each family, with one prior for them all."""
    places: dict[tuple[str, ...], list[int]] = {}
    for k, each in priors.items():
        places.setdefault((each.distribution, *each.parameters), []).append(k)
    return [
        (np.array(own), Prior(family, **{x: [priors[k].parameters[x] for k in own] for x in names}))
        for (family, *names), own in places.items()
    ]


def normal_logp(value: Tensor, mean: Tensor, chol: Tensor) -> Tensor:
    """Of each row."""
    z = pt.linalg.solve_triangular(chol, (value - mean).T, lower=True, check_finite=False)
    return -(z**2 + np.log(2 * np.pi)).sum(axis=0) / 2 - pt.log(pt.diagonal(chol)).sum()


def normal_rows(
    name: str, mean: Tensor, chol: Tensor, shape: tuple[int, ...], dims: tuple[str, ...]
) -> Tensor:
    """``pm.MvNormal``, without its detour from the Cholesky factor to the covariance and back."""

    axes = "(h,k)" if len(shape) == 2 else "(k)"
    return pm.CustomDist(
        name,
        pt.specify_shape(mean, shape),
        pt.specify_shape(chol, 2 * shape[-1:]),
        dist=lambda mean, chol, size: mean + pm.Normal.dist(size=shape) @ chol.T,
        logp=normal_logp,
        support_point=lambda rv, size, mean, chol: mean,
        signature=f"{axes},(k,k)->{axes}",
        dims=dims,
    )


def mixed_rows(
    name: str,
    log_odds: Tensor,
    normals: Sequence[tuple[Tensor, Tensor]],
    shape: tuple[int, int],
    dims: tuple[str, ...],
) -> Tensor:
    """Rows that each come from one of C normals, with their own ``log_odds`` (H, C)."""
    (H, K), C = shape, len(normals)

    def dist(log_odds: Tensor, means: Tensor, chols: Tensor, size: Any) -> Tensor:
        noise, label = pm.Normal.dist(size=shape), pm.Categorical.dist(logit_p=log_odds)
        return pt.stack([means[c] + noise @ chols[c].T for c in range(C)])[label, np.arange(H)]

    def logp(value: Tensor, log_odds: Tensor, means: Tensor, chols: Tensor) -> Tensor:
        parts = pt.stack([normal_logp(value, means[c], chols[c]) for c in range(C)], axis=1)
        return log_sum_exp(log_odds + parts) - log_sum_exp(log_odds)

    means, chols = map(pt.stack, zip(*normals, strict=True))
    return pm.CustomDist(
        name,
        pt.specify_shape(log_odds, (H, C)),
        pt.specify_shape(means, (C, H, K)),
        pt.specify_shape(chols, (C, K, K)),
        dist=dist,
        logp=logp,
        support_point=lambda rv, size, log_odds, means, chols: means[0],
        signature="(h,c),(c,h,k),(c,k,k)->(h,k)",
        dims=dims,
    )


def _usual_transform(rv: Tensor) -> Transform | None:
    """The one that PyMC gives a variable with this distribution."""
    scratch = pm.Model(model=None)
    return scratch.rvs_to_transforms[scratch.register_rv(rv, "entries")]


class _EntryByEntry(Transform):
    """Unconstrains each entry of a vector as PyMC would unconstrain it alone."""

    name = "unconstrained"
    ndim_supp = 0

    def __init__(self, parts: Sequence[tuple[np.ndarray, Tensor]]) -> None:
        """Each part is some entries, and their distribution."""
        self._parts = [(k, _usual_transform(x), x.owner.inputs) for k, x in parts]
        self.is_needed = any(transform for _, transform, _ in self._parts)

    def _apply(self, method: str, value: Tensor, unchanged: Tensor) -> Tensor:
        for k, transform, inputs in self._parts:
            if transform:
                unchanged = unchanged[k].set(getattr(transform, method)(value[k], *inputs))
        return unchanged

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply("forward", value, value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        # PyMC gives the result the variable's name, so it must never be the value itself.
        return self._apply("backward", value, value.copy())

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._apply("log_jac_det", value, pt.zeros_like(value))
