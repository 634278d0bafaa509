"""The parameters of the utility errors: their scales, and their covariance with that of buying."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import support_point
from pymc.distributions.transforms import log
from pytensor.raise_op import CheckAndRaise

from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Vector
from choicezoo.parameters.joint import Joint, Part
from choicezoo.parameters.priors import Prior, distribution_of
from choicezoo.parameters.reading import read_labelled
from choicezoo.parameters.stage import Theta
from choicezoo.support.graphs import Compiled

_CANDIDATES = 5000  # for one draw from a restricted prior
# Of each log scale. Heavier tails would let one brand's error vanish, where the likelihood is flat.
_LOG_SD, _NU = 0.45, 10.0


class ErrorScales(Vector):
    """The standard deviation of each alternative's utility error. The base's is 1.

    ``outside`` is whether the outside option has an error of its own. If it has none, as in Chib,
    Seetharaman and Strijnev (2004), the prior may be given for the variances, as theirs is.
    ``least`` is how many alternatives it takes to identify them.

    By default every alternative's logarithm, the base's too, is normal, and the base's is then
    subtracted from all. So the prior does not depend on which is the base.
    """

    by_alternative = True
    sets_unit = True
    #: Set where the free variable is one with ρ's.
    tied_to: "IncidenceCovariance | None" = None

    def __init__(self, design: Design, base: Any, outside: bool = True, least: int = 3) -> None:
        self._labels = [text(x) for x in (design.alternatives if outside else design.inside)]
        if len(self._labels) < least:
            raise ValueError(
                f"With two {'alternatives' if outside else 'brands'}, unequal error scales cannot "
                "be told from the size of the coefficients. Pass heteroskedastic=False."
            )
        self._base = text(base)
        self._outside = outside
        self._prior_of = "error_sd"
        self._free = [j for j, label in enumerate(self._labels) if label != self._base]
        self.prior_names = () if outside else ("error_variance",)
        defaults = {self._labels[j]: Prior("LogNormal", mu=0, sigma=0.5) for j in self._free}
        super().__init__("error_sd", "free_alternative", defaults, positive=True)
        self._log_sd: float | None = _LOG_SD

    def make_independent(self) -> None:
        self._log_sd = None

    def _joint(self) -> Joint | None:
        """The prior of the logarithms, unless the user has given one of their own."""
        M = len(self.labels)
        if not self._log_sd or self.tied_to or len(self.default_entries()) < M:
            return None
        axes = self._log_sd * np.hstack([np.eye(M), -np.ones((M, 1))])
        return Joint.of(self.labels, np.zeros(M), [Part(axes, _NU)], np.zeros(M, bool))

    def record(self) -> Any:
        return super().record(), self._log_sd

    def restore(self, record: Any) -> None:
        entries, self._log_sd = record
        super().restore(entries)

    def set_prior(self, name: str, prior: Any) -> None:
        if name == "error_variance":  # the defaults, restated
            self._defaults = dict.fromkeys(self.labels, Prior("LogNormal", mu=0, sigma=1))
        super().set_prior(name, prior)
        self._prior_of = name

    def priors(self) -> dict[str, Any]:
        if joint := self._joint():
            return {f"log({self.name}[{k}])": text for k, text in joint.describe().items()}
        return {k.replace(self.name, self._prior_of, 1): v for k, v in super().priors().items()}

    def defaults(self) -> dict[str, Prior]:
        return super().defaults() if self._prior_of == self.name and not self._joint() else {}

    def scaled_with(self, stage: str) -> dict[str, tuple[bool, bool]]:
        is_own = stage == "utility" and not self.tied_to
        return {f"{self._prior_of}_free": (True, False)} if is_own else {}

    def from_prior(self, values: Tensor) -> Tensor:
        """Standard deviations, from values of what the prior describes."""
        return values if self._prior_of == self.name else pt.sqrt(values)

    def declare(self, theta: Theta, design: Design) -> Tensor:
        if self.tied_to:
            free = pt.exp(self.tied_to.declare_restricted()[: len(self._free)])
        elif joint := self._joint():
            pm.modelcontext(None).add_coord(self.dim, self.labels)
            M = len(self.labels)
            free = pm.CustomDist(
                f"{self.name}_free",
                dist=lambda _: pt.specify_shape(pt.exp(joint.draw()), M),
                logp=lambda value: joint.logp(pt.log(value)) / M - pt.log(value),  # in equal parts
                support_point=lambda *_: pt.ones(M),
                default_transform=log,
                dims=self.dim,
            )
        else:
            free = self.declare_as(f"{self._prior_of}_free")
        dim = "alternative" if self._outside else "inside_alternative"
        pm.modelcontext(None).add_coord(dim, design.alternatives[: len(self._labels)])
        scales = pt.ones(len(self._labels))[self._free].set(self.from_prior(free))
        return pm.Deterministic(self.name, scales, dims=dim)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        scales = read_labelled(self.name, params[self.name], self._labels, {self._base: 1})
        if (scales <= 0).any() or scales[self._labels.index(self._base)] != 1:
            raise ValueError(f"error_sd must be positive, and 1 for the base, '{self._base}'.")
        return scales

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        return {self.name: posterior[self.name][..., self._free]}


class IncidenceCovariance(Vector):
    """ρ, by brand other than the base. Ω† is positive definite if R² = ρ'Σ†⁻¹ρ is below 1.

    By default ρ, given the scales, has a density in proportion to (1 − R²)^(eta − 1), as a row of a
    correlation matrix has under LKJ. That treats all brands alike, the base included. Any other
    prior is restricted, together with that of the scales, to where R² < 1, as in equation A15.
    """

    by_alternative = True

    def __init__(self, design: Design, base: Any, scales: ErrorScales | None) -> None:
        labels = [text(label) for label in design.inside]
        self._free = [j for j, label in enumerate(labels) if label != text(base)]
        self._scales = scales
        self._base = text(base)
        self._eta: float | None = 2.0
        defaults = {labels[j]: Prior("Normal", mu=0, sigma=1) for j in self._free}
        super().__init__("incidence_cov", "free_alternative", defaults)

    def set_prior(self, name: str, prior: Any) -> None:
        if getattr(prior, "distribution", None) == "LKJCorr":
            if set(prior.parameters) != {"eta"} or not 0 < prior.parameters["eta"] < np.inf:
                raise ValueError(f"For {name}, LKJCorr takes only a positive `eta`, not {prior}.")
            self._eta = float(prior.parameters["eta"])
            return
        super().set_prior(name, prior)
        self._eta = None
        if self._scales:
            self._scales.tied_to = self

    def priors(self) -> dict[str, Any]:
        if self._eta is not None:
            return {self.name: Prior("LKJCorr", eta=self._eta)}
        return {k: f"{v}, where Ω† is positive definite" for k, v in super().priors().items()}

    def defaults(self) -> dict[str, Prior]:
        return {}  # ρ is bounded

    def record(self) -> dict[str, Any]:
        return {"eta": self._eta, "entries": super().record()}

    def restore(self, record: dict[str, Any]) -> None:
        self._eta = record["eta"]
        super().restore(record["entries"])

    def declare(self, theta: Theta, design: Design) -> Tensor:
        graph = pm.modelcontext(None)
        M = len(self.labels)
        graph.add_coord(self.dim, self.labels)
        if self._eta is None:
            free = graph["errors_free"] if self._scales else self.declare_restricted()
            return pm.Deterministic(self.name, free[-M:], dims=self.dim)
        # t / √(1 + t't) has that density in the unit ball, if t is a multivariate Student t.
        t = _student_t(f"{self.name}_free", 2 * self._eta, M)
        sd = theta["error_sd"][self._free] if self._scales else np.ones(M)
        # Σ† = diag(sd²) + 11' has the root diag(sd) (I + aa' / (1 + √(1 + a'a))), with a = 1 / sd.
        rho = sd * t + (t / sd).sum() / (1 + pt.sqrt(1 + (sd**-2).sum()))
        return pm.Deterministic(self.name, rho / pt.sqrt(1 + (t**2).sum()), dims=self.dim)

    def prior_mass(self) -> float:
        if self._eta is not None:
            return 1.0
        allowed = Compiled([], self._is_definite(pt.stack(self._parts(100_000), axis=1)).mean(), 0)
        return float(np.mean([allowed() for _ in range(20)]))

    def _parts(self, *size: int) -> list[Tensor]:
        """The unrestricted priors of the scales, if they are free, and then of ρ."""
        owners = [self._scales, self] if self._scales else [self]
        return [distribution_of(prior, size) for each in owners for prior in each.entry_priors()]

    def _is_definite(self, x: Tensor) -> Tensor:
        M = len(self.labels)
        scales = self._scales
        return _explained(scales.from_prior(x[..., :M]) if scales else 1.0, x[..., -M:]) < 1

    def declare_restricted(self) -> Tensor:
        """One free variable: the logs of what the scales' prior describes, if free, and then ρ."""
        M = len(self.labels)
        parts = self._parts
        is_definite = self._is_definite

        def pack(x: Tensor) -> Tensor:
            return pt.specify_shape(x[:-M].set(pt.log(x[:-M])), 2 * M if self._scales else M)

        def logp(value: Tensor) -> Tensor:
            x = value[:-M].set(pt.exp(value[:-M]))
            total = sum(pm.logp(rv, x[k]) for k, rv in enumerate(parts())) + value[:-M].sum()
            return pt.where(is_definite(x), total, -np.inf)

        def draw(size: Tensor) -> Tensor:
            candidates = pt.stack(parts(_CANDIDATES), axis=1)
            allowed = is_definite(candidates)
            return pack(
                CheckAndRaise(ValueError, fault)(candidates[allowed.argmax()], allowed.any())
            )

        fault = (
            "The prior of incidence_cov lies mostly where Ω† is not positive definite. Draw it "
            "toward 0, or leave it at its default."
        )
        typical = pt.stack([support_point(rv) for rv in parts()])
        if not Compiled([], is_definite(typical))():
            raise ValueError(fault)
        return pm.CustomDist(
            "errors_free",
            dist=draw,
            logp=logp,
            support_point=lambda *_: pack(typical),
            signature="->(p)",
        )

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        labels = [*self.labels, self._base]
        M = len(self.labels)
        rho = read_labelled(self.name, params[self.name], labels, {self._base: 0})
        if rho[M]:
            raise ValueError(
                f"{self.name} is relative to the base, '{self._base}': leave that out."
            )
        if self._scales and "error_sd" not in params:
            raise ValueError("`params` has no value for 'error_sd'. Add it.")
        sd = self._scales.read(params, design)[self._free] if self._scales else 1.0
        if (share := _explained(sd, rho[:M])) >= 1 - 1e-12:
            raise ValueError(
                f"With these error scales, {self.name} makes Ω† indefinite: it is not positive "
                f"definite, as the brands' errors would explain {share:.0%} of the variance of "
                f"buying. Bring {self.name} nearer to 0, or raise error_sd."
            )
        return rho[:M]


def _explained(sd: Tensor, rho: Tensor) -> Tensor:
    """ρ'Σ†⁻¹ρ along the last axis, by the Sherman–Morrison formula."""
    weight = sd**-2 + 0 * rho
    return (weight * rho**2).sum(-1) - (weight * rho).sum(-1) ** 2 / (1 + weight.sum(-1))


def _student_t(name: str, nu: float, size: int) -> Tensor:
    """A normal vector over the root of a chi-square with ``nu`` degrees of freedom."""
    constant = pt.gammaln((nu + size) / 2) - pt.gammaln(nu / 2) - size * np.log(np.pi) / 2
    return pm.CustomDist(
        name,
        dist=lambda _: pm.Normal.dist(size=size) / pt.sqrt(pm.ChiSquared.dist(nu)),
        logp=lambda value: constant - (nu + size) / 2 * pt.log1p((value**2).sum()),
        support_point=lambda *_: pt.zeros(size),
        signature="->(p)",
    )
