"""Households' cutoffs and their populations: equations 18, 20 and 21 of Gilbride and Allenby."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.checks.outliers import tamed
from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.data.screens import Cutoff
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Parameter, Vector
from choicezoo.parameters.cutoff_use import Rate, Use, UseNames
from choicezoo.parameters.priors import Prior
from choicezoo.parameters.reading import as_pandas, read_labelled, read_table
from choicezoo.parameters.scalars import Proportion
from choicezoo.parameters.stage import Theta
from choicezoo.support.messages import unknown

_FAR = 1e6  # below any utility: where a compensatory cutoff starts
_UNBOUNDED = 1000  # standard deviations beyond the data: the cutoff of a household that has none


class CutoffNames(NamedTuple):
    """What these parameters are called in a graph. A model has those that its cutoffs need."""

    level: str = "cutoff_level"  # (H, G): each household's place on each grid
    value: str = "cutoff_value"  # (H, C): its continuous cutoffs
    rule: str = "conjunctive_household"  # (H,): whether it follows the first of two rules
    weight: str = "cutoff_weight"  # in proportion to the shares of the grids' points
    mean: str = "cutoff_mean"  # (C,)
    sd: str = "cutoff_sd"  # (C,)
    share: str = "conjunctive_share"  # of the households that follow the first rule
    used: str = "cutoff_used"  # (H, C): whether it has each continuous cutoff at all
    uses: UseNames = UseNames()


NAMES = CutoffNames()


def list_parameters(cutoffs: Sequence[Cutoff], design: Design) -> list[Parameter]:
    """The populations that these cutoffs need, and then the households' own values."""
    use = Use(cutoffs)
    parameters: list[Parameter] = [Rate(use), use]
    if on_grid := [each for each in cutoffs if each.grid]:
        parameters.append(Shares(on_grid, use))
    means = {}
    sds = {}
    starts = []
    unbounded = []
    for m, each in enumerate(cutoffs):
        if not each.grid:
            center = 0.0
            scale = 2.0
            lenient = -_FAR
            if "screen" in design.terms:
                x = design.terms["screen"][design.offered, m]
                usual = tamed(x)
                center = each.sign * usual.mean()
                scale = usual.std()
                lenient = x.min() - scale
            means[each.label] = Prior("Normal", mu=center, sigma=3 * scale)
            sds[each.label] = Prior("LogNormal", mu=np.log(scale), sigma=0.75)
            starts.append(each.sign * lenient)
            unbounded.append(each.sign * (lenient - _UNBOUNDED * scale))
    if means:
        screens = [each.screen for each in cutoffs if not each.grid]
        parameters += [Means(means, screens, use), Deviations(sds, screens, use)]
    if len({each.rule for each in cutoffs}) > 1:
        parameters += [RuleShare(), HouseholdRules()]
    return [*parameters, HouseholdCutoffs(cutoffs, use, np.array(starts), np.array(unbounded))]


def _by_label(value: Any, labels: Sequence[str], screens: Sequence[str]) -> Any:
    """In a mixed model, a screen's name alone stands for its cutoffs under both rules."""
    value = as_pandas(value)
    if not isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return value
    given = {text(key): each for key, each in value.items()}
    shared = {k: given[s] for k, s in zip(labels, screens, strict=True) if s in given}
    return shared | {key: each for key, each in given.items() if key not in screens}


class Shares(Parameter):
    """``cutoff_share``: θ of every grid in turn, each under a Dirichlet prior.

    For an optional screen, that prior divides only the share ``cutoff_use``, among the cutoffs
    that exclude something.
    """

    name = "cutoff_share"
    level = "population"

    def __init__(self, cutoffs: Sequence[Cutoff], use: Use) -> None:
        self._cutoffs = cutoffs
        self._use = use
        self._labels = [f"{each.label}: {words}" for each in cutoffs for words in each.passes]
        self._grid = np.repeat(np.arange(len(cutoffs)), [len(each.grid) for each in cutoffs])
        self._priors = {each.label: Prior("Dirichlet", a=1) for each in cutoffs}

    def _by_label(self, value: Any) -> Any:
        return _by_label(value, list(self._priors), [each.screen for each in self._cutoffs])

    def set_prior(self, name: str, prior: Any) -> None:
        sizes = {each.label: len(each.grid) for each in self._cutoffs}
        given = self._by_label(prior) if isinstance(prior, Mapping) else dict.fromkeys(sizes, prior)
        for label, each in given.items():
            if label not in sizes:
                raise unknown("screen with a grid in `priors`,", label, sizes)
            is_dirichlet = getattr(each, "distribution", None) == "Dirichlet"
            a = np.asarray(each.parameters.get("a", 0) if is_dirichlet else 0)
            if a.shape not in ((), (sizes[label],)) or not ((a > 0) & (a < np.inf)).all():
                raise ValueError(
                    f"The prior of {name}[{label}] must be like cz.Prior('Dirichlet', a=1), with "
                    f"one positive number or {sizes[label]}, not {each!r}."
                )
            self._priors[label] = each
        self._use.leave_out(given)

    def priors(self) -> dict[str, Any]:
        return {
            f"{self.name}[{label}]": (
                f"1 - cutoff_use for 'all', and the rest by {prior}"
                if label in self._use.labels
                else prior
            )
            for label, prior in self._priors.items()
        }

    def record(self) -> dict[str, Prior]:
        return self._priors

    def restore(self, record: dict[str, Prior]) -> None:
        self._priors = record

    def declare(self, theta: Theta, design: Design) -> Tensor:
        pm.modelcontext(None).add_coord("cutoff", self._labels)
        alpha = [
            np.broadcast_to(self._priors[each.label].parameters["a"], len(each.grid))
            for each in self._cutoffs
        ]
        # Independent gammas, divided by their sum, are Dirichlet: one variable holds every grid.
        weights = pm.Gamma(NAMES.weight, np.concatenate(alpha, dtype=float), 1.0, dims="cutoff")
        labels = [each.label for each in self._cutoffs for _ in each.grid]
        is_idle = np.isin(labels, self._use.labels) & (np.diff(self._grid, prepend=-1) > 0)
        totals = pt.dot(1.0 * (self._grid[:, None] == self._grid) * ~is_idle, weights)
        shares = weights / totals
        if is_idle.any():
            use = self._use.of(labels, theta)
            shares = pt.where(is_idle, 1 - use, use * shares)
        return pm.Deterministic(self.name, shares, dims="cutoff")

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        """By label, or for each screen a list from the most lenient cutoff to the strictest."""
        given = self._by_label(params[self.name])
        for each in self._cutoffs if isinstance(given, dict) else ():
            if each.label in given:
                if np.shape(shares := given.pop(each.label)) != (len(each.grid),):
                    raise ValueError(
                        f"Give {self.name}['{each.label}'] as a list of {len(each.grid)} shares, "
                        f"for the cutoffs that pass: {', '.join(each.passes)}."
                    )
                given |= {f"{each.label}: {k}": v for k, v in zip(each.passes, shares, strict=True)}
        values = read_labelled(self.name, given, self._labels)
        totals = np.bincount(self._grid, values)
        if (values < 0).any() or not np.allclose(totals, 1, atol=0.01):
            raise ValueError(f"Each screen's {self.name} must be 0 or more, and sum to 1.")
        return values / totals[self._grid]


class Means(Vector):
    """``cutoff_mean``, of each continuous cutoff."""

    level = "population"
    _name = "cutoff_mean"
    _is_positive = False

    def __init__(self, defaults: dict[str, Prior], screens: Sequence[str], use: Use) -> None:
        super().__init__(self._name, "continuous_screen", defaults, screens, self._is_positive)
        self._use = use

    def set_prior(self, name: str, prior: Any) -> None:
        super().set_prior(name, prior)
        self._use.leave_out(set(self.labels) - set(self.default_entries()))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        value = _by_label(params[self.name], self.labels, self.groups)
        return super().read({self.name: value}, design)


class Deviations(Means):
    """``cutoff_sd``. Its prior may be given as that of ``cutoff_variance``."""

    _name = "cutoff_sd"
    _is_positive = True
    _free = "cutoff_sd"
    prior_names = ("cutoff_variance",)

    def set_prior(self, name: str, prior: Any) -> None:
        if name != self.name and isinstance(prior, Mapping):
            raise ValueError(f"Give {name} one prior for all screens, or use {self.name}.")
        super().set_prior(name, prior)
        self._free = name

    def priors(self) -> dict[str, Prior]:
        return {k.replace(self.name, self._free, 1): v for k, v in super().priors().items()}

    def declare(self, theta: Theta, design: Design) -> Tensor:
        free = self.declare_as(self._free)
        if self._free == self.name:
            return free
        return pm.Deterministic(self.name, pt.sqrt(free), dims=self.dim)


class RuleShare(Proportion):
    """φ: the share of households that follow the conjunctive rule."""

    def __init__(self) -> None:
        super().__init__(NAMES.share, Prior("Beta", alpha=1, beta=1), level="population")

    def doubt(self, posterior: xr.Dataset) -> str | None:
        if 0.05 < (share := posterior[self.name].mean()) < 0.95:
            return None
        rule = "conjunctive" if share < 0.5 else "disjunctive"
        return (
            f"Almost no household follows the {rule} rule, so its cutoffs follow their prior. Do "
            f'not report them. To learn what that rule would say, fit `rule="{rule}"` alone.'
        )


class HouseholdRules(Parameter):
    """``conjunctive_household``: 1 for the conjunctive rule, and 0 for the disjunctive."""

    name = NAMES.rule
    level = "household"

    def declare(self, theta: Theta, design: Design) -> Tensor:
        return pm.Bernoulli(self.name, theta[NAMES.share], dims="household")

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        values = read_labelled(self.name, params[self.name], list(map(text, design.households)))
        if not np.isin(values, (0, 1)).all():
            raise ValueError(f"{self.name} must be 1 (conjunctive) or 0 (disjunctive).")
        return values.astype(np.int64)


class HouseholdCutoffs(Parameter):
    """``cutoff_household``: γ_h, in each screen's own units.

    They start where they pass everything, which no choice can contradict under any rule.
    """

    name = "cutoff_household"
    level = "household"

    def __init__(
        self, cutoffs: Sequence[Cutoff], use: Use, starts: np.ndarray, unbounded: np.ndarray
    ) -> None:
        self._cutoffs = cutoffs
        self._use = use
        self._unbounded = unbounded
        self._starts = starts
        self._labels = [each.label for each in cutoffs]

    def declare(self, theta: Theta, design: Design) -> Tensor:
        graph = pm.modelcontext(None)
        H = len(design.households)
        graph.add_coord("screen", self._labels)
        on_grid = np.array([bool(each.grid) for each in self._cutoffs])
        labels = np.array(self._labels)
        values = pt.zeros((H, len(on_grid)))
        if on_grid.any():
            graph.add_coord("grid_screen", labels[on_grid].tolist())
            grids = [each.grid for each in self._cutoffs if each.grid]
            sizes = np.array([len(each) for each in grids])
            first = np.cumsum(sizes) - sizes
            rows, columns = np.nonzero(np.arange(sizes.max()) < sizes[:, None])
            shares = pt.zeros((len(grids), sizes.max()))[rows, columns].set(theta["cutoff_share"])
            start = np.zeros((H, len(grids)), np.int8)
            level = _starting_at(start, NAMES.level, pm.Categorical.dist, [shares], "grid_screen")
            # PyMC's own steps propose levels beyond the grid, which the prior then refuses.
            place = first + pt.minimum(pt.maximum(level, 0), sizes - 1)  # ``clip`` loops in Python
            chosen = pt.as_tensor(np.concatenate(grids, dtype=float))[place]
            values = values[:, np.flatnonzero(on_grid)].set(chosen)
        if not on_grid.all():
            graph.add_coord("continuous_screen", labels[~on_grid].tolist())
            normal = [theta["cutoff_mean"], theta["cutoff_sd"]]
            start = np.tile(self._starts, (H, 1))
            drawn = _starting_at(start, NAMES.value, pm.Normal.dist, normal, "continuous_screen")
            if self._use.name in theta and set(labels[~on_grid]) & set(self._use.labels):
                use = self._use.of(labels[~on_grid].tolist(), theta)
                used = pm.Bernoulli(NAMES.used, use, dims=("household", "continuous_screen"))
                drawn = pt.where(used, drawn, self._unbounded)
            values = values[:, np.flatnonzero(~on_grid)].set(drawn)
        return pm.Deterministic(self.name, values, dims=("household", "screen"))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        value = _by_label(params[self.name], self._labels, [c.screen for c in self._cutoffs])
        return read_table(self.name, value, list(design.households), self._labels)


def _starting_at(
    start: np.ndarray, name: str, dist: Callable[..., Tensor], inputs: list[Tensor], dim: str
) -> Tensor:
    """A variable with a row per household. ``initval`` would break ``compute_log_likelihood``."""
    inputs = [pt.as_tensor(each) for each in inputs]
    axes = ",".join("(m,p)" if each.ndim == 2 else "(m)" for each in inputs)
    return pm.CustomDist(
        name,
        *inputs,
        dist=lambda *args: dist(*args[:-1], size=start.shape).astype(start.dtype.name),
        logp=lambda value, *args: pm.logp(dist(*args, size=start.shape), value),
        support_point=lambda *_: pt.as_tensor(start),
        signature=f"{axes}->(h,m)",
        dims=("household", dim),
    )
