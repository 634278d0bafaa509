"""Maximum likelihood, for the tables of papers that use it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from scipy import special
from threadpoolctl import threadpool_limits

from choicezoo.core.graph import Built
from choicezoo.core.segments import labels_of
from choicezoo.core.specification import Specification
from choicezoo.core.steps import whole_likelihood
from choicezoo.diagnostics import signs
from choicezoo.diagnostics.scores import null_log_likelihood
from choicezoo.parameters.draws import as_draws, as_rows
from choicezoo.posterior.draws import Posterior
from choicezoo.rules.sets import STATED
from choicezoo.samplers.density import Density, NaturalValues
from choicezoo.samplers.pooled.maximum import Peak, find_maximum
from choicezoo.support.graphs import Compiled
from choicezoo.support.messages import check_count, listing, warn

_STEP = 1e-3  # in standard errors, for the delta method


@dataclass(frozen=True, repr=False, eq=False)
class Maximum:
    """The result of ``model.maximize()``.

    Attributes
    ----------
    params, standard_errors
        By posterior variable, as ``model.probabilities`` and ``model.simulate`` take them. The
        errors come from the observed information, or with survey weights from the sandwich.
    null_log_likelihood
        LL₀: that of equal shares among the available alternatives.
    n_parameters
        k, with any decay that is estimated.
    n_occasions
        n, which BIC takes as the size of the sample.
    at_infinity
        The rows of :meth:`summary` that have no best value inside their range. Their estimates
        are where the climb stopped, and their standard errors are NaN.
    """

    params: dict[str, Any]
    standard_errors: dict[str, Any]
    log_likelihood: float
    null_log_likelihood: float
    n_parameters: int
    n_occasions: int
    at_infinity: tuple[str, ...]
    _table: pd.DataFrame = field(repr=False)
    _outcomes: tuple[Any, ...] = field(repr=False)
    _model: tuple[str, int] = field(repr=False)  # its class, and its number of segments
    _is_weighted: bool = field(default=False, repr=False)

    @property
    def aic(self) -> float:
        """2k − 2 LL. The criterion in Bronnenberg and Vanhonacker's Table 2 is −½ of this."""
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """k log n − 2 LL."""
        return float(self.n_parameters * np.log(self.n_occasions) - 2 * self.log_likelihood)

    @property
    def rho_squared(self) -> float:
        """1 − LL / LL₀."""
        return 1 - self.log_likelihood / self.null_log_likelihood

    @property
    def adjusted_rho_squared(self) -> float:
        """1 − (LL − k) / LL₀."""
        return 1 - (self.log_likelihood - self.n_parameters) / self.null_log_likelihood

    def summary(self) -> pd.DataFrame:
        """The ``estimate`` and ``standard_error`` of each row of ``fit.summary()``."""
        return self._table.copy()

    def horowitz(self, other: "Maximum") -> pd.Series:
        """Horowitz's (1983) test between two models that are not nested.

        ``advantage`` is this one's LL − k/2 less the other's. ``p_value`` is Φ(−√|2 advantage|),
        a bound on the chance that the wrong model would lead by so much. It refuses a model that is
        the other with terms left out: use :meth:`likelihood_ratio` there.
        """
        self._check_same_outcomes(other)
        if _contains(self, other) or _contains(other, self):
            raise ValueError(
                "These models are nested: one is the other with terms left out. Horowitz's p-value "
                "would be no bound, and could be far too small. Use `likelihood_ratio`."
            )
        gain = self.log_likelihood - other.log_likelihood
        advantage = gain - (self.n_parameters - other.n_parameters) / 2
        p_value = special.ndtr(-np.sqrt(2 * abs(advantage)))
        return pd.Series({"advantage": advantage, "p_value": p_value})

    def likelihood_ratio(self, other: "Maximum") -> pd.Series:
        """The likelihood-ratio test between two nested models, in either order.

        ``statistic`` is twice the larger model's gain in LL, ``df`` its extra parameters, and
        ``p_value`` the chi-square tail. That does not hold for a different number of segments.
        """
        self._check_same_outcomes(other)
        small, large = sorted([self, other], key=lambda each: each.n_parameters)
        df = large.n_parameters - small.n_parameters
        statistic = 2 * (large.log_likelihood - small.log_likelihood)
        if df == 0 or statistic < -1e-4:
            raise ValueError(
                "Of two nested models, one has more parameters and fits at least as well. If these "
                "are nested, `maximize` the larger from more `starts`. If not, use `horowitz`."
            )
        if not _contains(large, small):
            warn(
                "The larger model does not have all the terms of the smaller. The p-value holds "
                "only if fixing some of its parameters, inside their range, gives the smaller. It "
                "does not hold for a different number of segments."
            )
        p_value = special.chdtrc(df, max(statistic, 0))
        return pd.Series({"statistic": max(statistic, 0), "df": df, "p_value": p_value})

    def _check_same_outcomes(self, other: "Maximum") -> None:
        if not isinstance(other, Maximum):
            raise TypeError("Pass the result of another model's `maximize()`.")
        if self._is_weighted or other._is_weighted:  # noqa: SLF001
            raise ValueError(
                "This test does not hold for a likelihood with survey weights. Read the data "
                "without `weights=`, or judge by the standard errors."
            )
        if self._outcomes != other._outcomes:  # noqa: SLF001
            raise ValueError(
                f"The two models explain different outcomes, on {self.n_occasions:,} and "
                f"{other.n_occasions:,} occasions. Give both the same data and initialization, "
                "and stated sets to both or neither."
            )

    def __repr__(self) -> str:
        lines = [
            f"Maximum likelihood of {self.n_occasions:,} occasions, {self.n_parameters} parameters",
            f"LL {self.log_likelihood:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}, "
            f"rho-squared {self.rho_squared:.3f}, adjusted {self.adjusted_rho_squared:.3f}",
            self._table.to_string(float_format="{:.4g}".format),
        ]
        return "\n".join([*lines, _at_infinity(self)] if self.at_infinity else lines)


def _contains(large: Maximum, small: Maximum) -> bool:
    """Whether one model is the other with more terms, as far as their names tell."""
    are_alike = large._model == small._model  # noqa: SLF001
    return are_alike and set(small.summary().index) < set(large.summary().index)


def _at_infinity(result: Maximum) -> str:
    return (
        "The maximum lies at infinity, or at the end of a parameter's range: the likelihood is "
        f"flat or still rising along {listing(result.at_infinity)}. Those estimates are only "
        "where the climb stopped. Simplify the model, or use `fit()`, whose priors bound them."
    )


def maximize(model: Specification, starts: int, random_seed: Any) -> Maximum:
    check_count("starts", starts, 1)
    if not model.is_pooled:
        raise ValueError(
            "`maximize` is for households that are pooled or in segments, and these have values of "
            "their own. Use `fit()`, or pass heterogeneity=None to a model without screens. For "
            "a two-stage model as its paper has it, pass attention_only=True too."
        )
    if model.plan.is_simulated:
        raise ValueError(
            "There are too many correlated sets to sum over, so the likelihood cannot be "
            "maximized. Use `fit()`, or pass correlated=False."
        )
    model = model.with_default_priors()  # a user's could bound the parameters
    built = model.integrated()
    graph = built.graph
    is_weighted = "weights" in model.panel.roles
    scale = built.design.weight.mean()  # the climb's tolerances are for weights of about 1
    by_household = _weighted_terms(built) / scale if is_weighted else None
    density = Density(graph, graph.observedlogp if by_household is None else by_household.sum())
    rng = np.random.default_rng(random_seed)
    with threadpool_limits(1):
        peak = find_maximum(graph, density, labels_of(built), starts, rng)

    if by_household is not None:
        terms = Compiled(graph.value_vars, by_household)
        root = _sandwich(lambda x: terms(*density.point(x).values()).copy(), peak)
        peak = peak._replace(root=root)
    natural = NaturalValues(graph)

    def at(points: Any) -> xr.Dataset:
        return as_draws(graph, [natural.from_point(density.point(x)) for x in points])

    estimates = at([peak.x])
    probes = at(peak.probes)
    shifts = _STEP * peak.root.T
    shifts = np.vstack([shifts, 0 * peak.x])  # lest there be none
    slopes = (at(peak.x + shifts) - at(peak.x - shifts)) / (2 * _STEP)
    is_firm = probes.isel(draw=0) == probes.isel(draw=1)
    errors = ((slopes**2).sum("draw") ** 0.5).where(is_firm).expand_dims("draw", axis=1)

    columns = {"estimate": estimates, "standard_error": errors}
    table = pd.DataFrame({k: as_rows(model.estimated(v)).iloc[0] for k, v in columns.items()})
    names = [x for each in model.parameters.values() for x in (each.name, *each.aliases)]
    has_sets = STATED in graph.named_vars
    outcomes = built.observed.outcomes
    result = Maximum(
        params={name: _labelled(estimates[name][0, 0]) for name in names},
        standard_errors={name: _labelled(errors[name][0, 0]) for name in names},
        log_likelihood=float(scale * peak.height),
        null_log_likelihood=null_log_likelihood(outcomes, has_sets, outcomes.weight),
        n_parameters=len(peak.x),
        n_occasions=len(built.design.choice),
        at_infinity=tuple(table.index[table["standard_error"].isna()]),
        _table=table,
        _outcomes=(has_sets, *outcomes.outcomes().items()),
        _model=(model.name, model.segments),
        _is_weighted=is_weighted,
    )
    if result.at_infinity:
        warn(_at_infinity(result))
    if doubt := signs.finding(Posterior(model, {"posterior": estimates})):
        warn(doubt)
    return result


def _weighted_terms(built: Built) -> Any:
    """(H,): each household's log-likelihood, times its weight."""
    likelihood, weights = whole_likelihood(built), built.design.household_weight
    pairs = zip(likelihood.terms, likelihood.owners, strict=True)
    return weights * sum(pt.zeros(len(weights))[owner].inc(terms) for terms, owner in pairs)


def _sandwich(terms: Callable[[np.ndarray], np.ndarray], peak: Peak) -> np.ndarray:
    """A root of H⁻¹ (Σ_h g_h g_h') H⁻¹, where the g_h are the slopes of the households' terms."""
    shifts = _STEP * peak.root.T
    if not len(shifts):
        return peak.root
    slopes = np.array([terms(peak.x + x) - terms(peak.x - x) for x in shifts]) / (2 * _STEP)
    return peak.root @ np.linalg.qr(slopes.T, mode="r").T


def _labelled(values: xr.DataArray) -> Any:
    return values.to_pandas() if values.ndim else float(values)
