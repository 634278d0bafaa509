"""The covariance of household coefficients, under an inverse-Wishart or an LKJ prior."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.linalg import block_diag

from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.ops import correlation
from choicezoo.ops.base import Tensor
from choicezoo.ops.wishart import InverseWishart
from choicezoo.parameters.base import Parameter, Vector, entries
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.priors import Prior
from choicezoo.parameters.reading import as_pandas, is_covariance, read_labelled, read_matrix
from choicezoo.parameters.stage import COMPONENT_COV, COMPONENT_MEAN, COMPONENT_SHARE, Theta
from choicezoo.support.messages import quoted

AT_THE_CENTRE = " at the centre of the data"
_PARTIAL = "household_corr_partial"
_SCALE = 8  # in squared units, which gives each standard deviation a median of 1.3 units
_NO_SPREAD = 1e-12  # stands for 0 in a user's ``params``, as a covariance must be definite


class Covariance(Parameter):
    """``household_cov``, and its ``<stage>_sd``. Its ``theta`` is the Cholesky factor.

    The default prior is an inverse-Wishart with K + 3 degrees of freedom, whose diagonal scale is
    itself estimated. With many coefficients, any fixed scale pulls their deviations far toward it.
    It applies to the coefficients that the columns far from 0 would have, if they were centred,
    and treats the base as any other brand: see ``default_priors``.

    In a mixture each component has that prior, and this is the whole population's covariance.
    """

    name = "household_cov"
    level = "population"
    #: The free variable, under an inverse-Wishart prior.
    packed = "household_cov_packed"
    dims = ("household_term", "other_household_term")

    def __init__(self, stages: Sequence[Coefficients], heterogeneity: str, components: int) -> None:
        #: What each component adds to the names of its free variables.
        self.suffixes = [f"_{c + 1}" for c in range(components)] if components > 1 else [""]
        self.heterogeneity = heterogeneity
        self._stages = stages
        self.deviations = {f"{each.name}_sd": _Deviations(each) for each in stages}
        self.aliases = tuple(self.deviations)
        self.labels = [
            f"{each.name}[{label}]" if len(stages) > 1 else label
            for each in stages
            for label in each.stage.free_labels[each.stage.varies]
        ]
        K = len(self.labels)
        sizes = [int(each.stage.varies.sum()) for each in stages]
        for each, size, end in zip(stages, sizes, itertools.accumulate(sizes), strict=True):
            each.columns = slice(end - size, end)
        blocks = {"full": [K], "by_stage": sizes, "diagonal": [1] * K}[heterogeneity]
        self._block = np.repeat(np.arange(len(blocks)), blocks)
        #: None under separate priors on the deviations and the correlations.
        self.wishart: InverseWishart | None = self._default()
        self._eta = 2.0
        self._chosen = set[str]()

    def _default(self) -> InverseWishart:
        stages, K = self._stages, len(self.labels)
        units = np.concatenate([each.free_units for each in stages])
        plain = InverseWishart(K + 3, _SCALE * np.diag(units**2), self._block, adapts=True)
        scaled = np.concatenate([x.is_scaled & x.stage.varying_link.is_plain for x in stages])
        plain = plain._replace(is_scaled=scaled if scaled.any() else None)
        if self.heterogeneity == "diagonal":
            return plain
        parts = [each.covariance_axes() for each in stages]
        axes = block_diag(*(np.hstack(own) for own in parts))
        sizes = [each.shape[1] for own in parts for each in own]
        lengths = np.linalg.norm(axes, axis=1)
        if max(sizes) == 1 and np.allclose(abs(axes) / lengths, np.eye(K)):
            return plain
        group = np.repeat(np.arange(len(sizes)), sizes)
        scale = _SCALE * np.diag(lengths**2)
        return plain._replace(scale=scale, shear=axes / lengths, group=group)

    @property
    def needs_unit(self) -> bool:
        return self.wishart is not None and self.wishart.is_scaled is not None

    @property
    def size(self) -> int:
        """The number of its free entries."""
        return int(np.tril(self._block[:, None] == self._block).sum())

    @property
    def free_names(self) -> list[str]:
        """Those of one component's variables, without the suffix."""
        if self.wishart:
            return [self.packed]
        has_correlations = self.size > len(self.labels)
        return [x.free_name for x in self.deviations.values()] + [_PARTIAL] * has_correlations

    def _far(self) -> list[str]:
        """The terms whose columns lie far from 0."""
        is_far = np.concatenate([x.far(signed=False)[x.stage.varies] for x in self._stages])
        return np.array(self.labels)[is_far].tolist()

    def set_prior(self, name: str, prior: Any) -> None:
        family = prior.distribution if isinstance(prior, Prior) else None
        given = prior.parameters if isinstance(prior, Prior) else {}
        if name in self.deviations:
            self.deviations[name].set_prior(name, prior)
        elif family == "InverseWishart":
            self.wishart = self._read_wishart(prior)
        elif family in ("LKJCorr", "LKJCholeskyCov") and self._is_lkj(given):
            self._eta = float(given["eta"])
            for sd in self.deviations.values() if "sd_dist" in given else ():
                sd.set_prior(sd.name, given["sd_dist"])
        else:
            raise ValueError(
                f"The prior of {name} must be like cz.Prior('LKJCorr', eta=2) or "
                f"cz.Prior('InverseWishart', nu={len(self.labels) + 3}, scale=1), not {prior!r}."
            )
        self._chosen.add(
            "sd" if name in self.deviations else "joint" if "eta" not in given else "lkj"
        )
        self._chosen |= {"joint", "lkj"} if "sd_dist" in given else set()
        if {"sd", "joint"} <= self._chosen:
            raise ValueError(
                "The prior of household_cov already sets that of the standard deviations. Drop "
                "theirs, or give household_cov cz.Prior('LKJCorr', eta=2)."
            )
        if self._chosen != {"joint"}:
            self.wishart = None

    def _is_lkj(self, given: Mapping[str, Any]) -> bool:
        eta = given.get("eta", 0)
        K = len(self.labels)
        return np.ndim(eta) == 0 and 0 < eta < np.inf and given.get("n", K) == K

    def _read_wishart(self, prior: Prior) -> InverseWishart:
        K = len(self.labels)
        nu = prior.parameters.get("nu", 0)
        scale = np.asarray(prior.parameters.get("scale", 0), float)
        if scale.shape in ((), (K,)):
            scale = scale * np.eye(K)
        if np.ndim(nu) or not (
            K - 1 < nu < np.inf and scale.shape == (K, K) and is_covariance(scale)
        ):
            raise ValueError(
                f"{prior} needs `nu` above {K - 1}, and a `scale` that is a positive number, {K} "
                f"of them, or a positive definite {K} by {K} matrix."
            )
        return InverseWishart(float(nu), scale, self._block)

    def priors(self) -> dict[str, Any]:
        if self.wishart is None:
            lkj = {self.name: Prior("LKJCorr", eta=self._eta)}
            sds = {k: v for each in self.deviations.values() for k, v in each.priors().items()}
            return sds if self.heterogeneity == "diagonal" else sds | lkj
        scale = self.wishart.scale
        if np.array_equal(scale, np.diag(diagonal := np.diag(scale))):
            scale = diagonal if np.ptp(diagonal) else diagonal[0]
        if self.wishart.adapts:
            unknown = Prior("Exponential", scale=scale)
            words = f"InverseWishart(nu={self.wishart.nu}, scale=diag({unknown}))"
            if self.needs_unit:
                words += " * unit**2"
            if self.wishart.shear is not None and (far := self._far()):
                words += f", as if {quoted(far)} were centred"
            if len(set(self.wishart.groups)) < len(self.labels):
                words += ", with the brands alike"
            return {self.name: words}
        return {self.name: Prior("InverseWishart", nu=self.wishart.nu, scale=scale)}

    def scaled_with(self, stage: str) -> dict[str, tuple[Any, Any]]:
        """The spread of a logarithm stays as it is."""
        rows = [(x.name == stage) & x.stage.varying_link.is_multiplied for x in self._stages]
        return self.scaled_rows(np.concatenate(rows))

    def scaled_rows(self, rows: np.ndarray) -> dict[str, tuple[Any, Any]]:
        """As ``scaled_with``, for a factor on some (K,) of the standard deviations."""
        if self.wishart is None:
            pairs = zip(self.deviations.values(), self._stages, strict=True)
            own = {sd.free_name: (rows[x.columns], np.False_) for sd, x in pairs}
        else:
            packed = self.wishart.in_numbers()
            is_own, is_diagonal = rows[packed.rows], packed.rows == packed.columns
            own = {self.packed: (is_own & ~is_diagonal, is_own & is_diagonal)}
        own = {name: each for name, each in own.items() if (each[0] | each[1]).any()}
        return {name + suffix: each for name, each in own.items() for suffix in self.suffixes}

    def record(self) -> dict[str, Any]:
        wishart = self.wishart and self.wishart._asdict()
        sds = {name: each.record() for name, each in self.deviations.items()}
        return {"wishart": wishart, "eta": self._eta, "deviations": sds}

    def restore(self, record: dict[str, Any]) -> None:
        saved = record["wishart"]
        self.wishart = saved and InverseWishart(**saved | {"block": self._block})
        self._eta = record["eta"]
        for name, each in self.deviations.items():
            each.restore(record["deviations"][name])

    def declare(self, theta: Theta, design: Design) -> Tensor:
        if len(self.suffixes) > 1:
            share, chols = theta[COMPONENT_SHARE], theta[COMPONENT_COV]
            gaps = theta[COMPONENT_MEAN] - share @ theta[COMPONENT_MEAN]
            within = sum(share[c] * chols[c] @ chols[c].T for c in range(len(self.suffixes)))
            whole = within + (share * gaps.T) @ gaps
            return pt.linalg.cholesky(pm.Deterministic(self.name, whole, dims=self.dims))
        chol = self.declare_factor(theta, design, "")
        for sd, each in zip(self.deviations.values(), self._stages, strict=True):
            if self.wishart and each.stage.is_linear:  # else the stage adds them, in its own units
                pm.modelcontext(None).add_coord(sd.dim, sd.labels)
                variances = (chol[each.columns] ** 2).sum(axis=1)
                pm.Deterministic(sd.name, pt.sqrt(variances), dims=sd.dim)
        pm.Deterministic(self.name, chol @ chol.T, dims=self.dims)
        return chol

    def declare_factor(self, theta: Theta, design: Design, suffix: str) -> Tensor:
        """The free variables of one component, and its Cholesky factor."""
        pm.modelcontext(None).add_coords(dict.fromkeys(self.dims, self.labels))
        if self.wishart:
            return self.wishart.declare(
                self.packed + suffix, theta.unit if self.needs_unit else 1.0
            )
        sds = pt.concatenate([x.declare(theta, design, suffix) for x in self.deviations.values()])
        chol = sds[:, None] * self._declare_correlation(suffix)
        return pt.specify_shape(chol, 2 * (len(self.labels),))

    def _declare_correlation(self, suffix: str) -> Tensor:
        """The Cholesky factor of a correlation matrix that is LKJ within each block."""
        K = len(self.labels)
        (rows, columns) = np.tril_indices(len(self.labels), -1)
        free = np.flatnonzero(self._block[rows] == self._block[columns])
        if not len(free):
            return np.eye(K)
        sizes = np.bincount(self._block).tolist()
        shapes = np.concatenate([correlation.lkj_shapes(size, self._eta) for size in sizes])
        partial = pm.Beta(_PARTIAL + suffix, shapes, shapes)
        return correlation.to_cholesky(pt.full(len(rows), np.float64(0.5))[free].set(partial), K)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        """The matrix, or else its deviations alone, which mean no correlation."""
        sds = {
            name: each.read(params, design)
            for name, each in self.deviations.items()
            if name in params
        }
        value = params.get(self.name)
        if value is None:
            if missing := [name for name in self.deviations if name not in sds]:
                raise ValueError(f"`params` has no value for {quoted(missing)}. Add each.")
            return np.diag(np.concatenate(list(sds.values())) ** 2)

        added = [self.labels[x.columns.start + k] for x in self._stages for k in x.added_varying]
        named = {text(label) for label in getattr(as_pandas(value), "keys", tuple)()}
        is_given = np.array([label in named or label not in added for label in self.labels])
        matrix = np.diag(np.full(len(self.labels), _NO_SPREAD**2))
        given = read_matrix(self.name, value, [*itertools.compress(self.labels, is_given)])
        is_number = np.ndim(value) == 0 and not isinstance(value, Mapping)
        matrix[np.ix_(is_given, is_given)] = np.diag(np.diag(given)) if is_number else given
        if not is_covariance(matrix) or matrix[self._block[:, None] != self._block].any():
            raise ValueError(
                f"{self.name} must be symmetric and positive definite, with the zeros of "
                f"heterogeneity='{self.heterogeneity}'."
            )
        for name, each in zip(self.deviations, self._stages, strict=True):
            variances = np.diag(matrix)[each.columns]
            # Loosely, as the posterior mean of a deviation is not the root of that of its square.
            if name in sds and not np.allclose(sds[name] ** 2 / variances, 1, 0.25):
                raise ValueError(f"{name} disagrees with {self.name}. Give only one of them.")
        return matrix

    def for_likelihood(self, value: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(value)

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        return {name: each.shown(posterior) for name, each in self.deviations.items()}

    def also_judged(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        is_free = (self._block[:, None] == self._block) | (len(self.suffixes) > 1)
        pairs = np.nonzero(np.triu(is_free, 1))
        corr = correlations(posterior[self.name]).rename("household_corr")
        return {"household_corr": entries(corr, *pairs)} if len(pairs[0]) else {}


def correlations(covariance: xr.DataArray) -> xr.DataArray:
    """Draws (chain, draw, K, K), from those of a covariance."""
    sd = np.sqrt(np.diagonal(covariance.to_numpy(), axis1=2, axis2=3))
    return covariance / (sd[..., None] * sd[..., None, :])


class _Deviations(Vector):
    """A stage's ``<stage>_sd``. Its priors, and what it reads and declares, are of free values."""

    def __init__(self, mean: Coefficients) -> None:
        self._mean = mean
        self._stage = stage = mean.stage
        defaults = {
            label: Prior("HalfNormal", sigma=2.5 * unit)
            for label, unit in zip(stage.free_labels[stage.varies], mean.free_units, strict=True)
        }
        groups = list(itertools.compress(mean.groups, stage.varies))
        super().__init__(f"{stage.name}_sd", stage.varying_dim, defaults, groups, positive=True)

    def set_prior(self, name: str, prior: Any) -> None:
        if isinstance(prior, Mapping):
            labels = dict(zip(self._stage.labels, self._stage.free_labels, strict=True))
            prior = {labels.get(key, key): each for key, each in prior.items()}
        super().set_prior(name, prior)

    @property
    def free_name(self) -> str:
        return self.name if self._stage.is_linear else f"{self.name}_free"

    def declare(self, theta: Theta, design: Design, suffix: str = "") -> Tensor:
        return self.declare_as(self.free_name + suffix)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        """Users give them in the coefficients' own units, and may leave the shared ones out."""
        stage = self._stage
        unnamed = dict.fromkeys(self._mean.added, _NO_SPREAD)
        unnamed |= dict.fromkeys(itertools.compress(stage.labels, ~stage.varies), 0.0)
        sds = read_labelled(self.name, params[self.name], stage.labels, unnamed)
        if not np.array_equal(np.sign(sds), stage.varies):
            raise ValueError(f"{self.name} must be positive, and 0 or left out for a shared term.")
        if not stage.link.is_identity:
            if stage.name not in params:
                raise ValueError(
                    f"With `signs`, `order` or `money`, {self.name} needs '{stage.name}' in "
                    "`params` too."
                )
            sds = stage.link.free_sds(self._mean.read(params, design), sds)
        return sds[stage.varies]

    def shown(self, posterior: xr.Dataset) -> xr.DataArray:
        """Those that vary. Beside a column far from 0, a constant's is for an ordinary product.

        The constant itself then describes a product unlike any on offer, such as a free one. The
        choices say little of how households differ in their liking for that.
        """
        mean, varies = self._mean, self._stage.varies
        values = posterior[self.name].to_numpy()[..., varies]
        labels = [*itertools.compress(self._stage.labels, varies)]
        centres = mean.own.at_the_centre() if mean.far(signed=True).any() else {}
        if centres := {k: weights for k, weights in centres.items() if varies[k]}:
            covariance = self._covariance(posterior)
        for k, weights in centres.items():
            place = varies[:k].sum()
            own = np.pad(weights, (0, len(varies) - len(weights)))
            own = (own * (self._stage.link.to_lambda == 0))[varies]  # in money, all pay one price
            values[..., place] = np.sqrt(covariance @ own @ own)
            labels[place] += AT_THE_CENTRE
        coords = {dim: posterior[self.name][dim] for dim in ("chain", "draw")}
        coords[f"{self.name}_term"] = labels  # type: ignore[assignment]
        return xr.DataArray(values, coords, list(coords))

    def _covariance(self, posterior: xr.Dataset) -> np.ndarray:
        """Draws of that of the coefficients that vary, where a signed one is log-normal."""
        share, means, free = self._mean.components_in(posterior)
        own = self._stage.varies
        means, free = means[..., own], free[..., own, :][..., own]
        gaps = means - (share[..., None] * means).sum(axis=-2, keepdims=True)
        squares = (
            self._stage.varying_link.covariance(means, free) + gaps[..., None] * gaps[..., None, :]
        )
        return (share[..., None, None] * squares).sum(axis=-3)
