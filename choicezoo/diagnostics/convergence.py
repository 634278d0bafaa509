"""Whether the chains can be trusted, in words."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.samplers.cutoffs.umbrella import STALL
from choicezoo.support.messages import listing, warn

UNCONVERGED = "The chains have not converged: do not report these numbers yet."

# The limits that Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) advise for four chains.
MAX_R_HAT = 1.01
MIN_ESS = 400
# Thousands of households' values are tested at once, so only gross disagreement counts.
_STUCK_R_HAT = 1.2
_MAY_BE_CERTAIN = ("cutoff_household", "conjunctive_household", "ignores_household")
_WASTEFUL = 10  # steps for each draw that is kept.


class ConvergenceWarning(UserWarning):
    """The draws do not yet describe the posterior."""


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """A verdict on a fit. Print it, or read ``converged`` and ``findings``."""

    converged: bool
    findings: tuple[str, ...]
    #: Whether a finding calls for a warning even if the chains have converged.
    doubts: bool = False
    #: The verdict on whether consideration is limited, in words, if the model has sets.
    lead: str | None = None

    @property
    def opening(self) -> str:
        """Whether the chains have converged and, if so, the first finding: how well."""
        if self.converged:
            return " ".join(["The chains have converged.", *self.findings[:1]])
        return UNCONVERGED

    @property
    def listed(self) -> tuple[str, ...]:
        """The findings that are not in the ``opening``."""
        return self.findings[1:] if self.converged else self.findings

    @property
    def paragraphs(self) -> list[str]:
        """What comes before the list."""
        return [self.lead, self.opening] if self.lead else [self.opening]

    def __repr__(self) -> str:
        return "\n".join([*self.paragraphs, *(f"- {each}" for each in self.listed)])

    def adding(self, *findings: str, doubts: bool = False) -> "Diagnosis":
        return replace(self, findings=(*self.findings, *findings), doubts=self.doubts or doubts)


def warn_if_in_doubt(diagnosis: Diagnosis) -> None:
    if diagnosis.doubts or not diagnosis.converged:
        warn(str(diagnosis), ConvergenceWarning)


def diagnose(table: pd.DataFrame, stats: xr.Dataset) -> Diagnosis:
    """Judge ArviZ's summary ``table``, with the step methods' statistics."""
    r_hat = table["r_hat"]
    ess = table["ess_bulk"]
    tail = table["ess_tail"]
    faults = []
    if stats.sizes["chain"] < 2:
        faults.append("One chain cannot show convergence. Fit again with `chains=4`.")
    elif (stuck := r_hat.isna() | ess.isna()).any():
        names = listing(table.index[stuck], stuck.sum())
        faults.append(f"There are too few distinct draws to judge {names}.")
    if (r_hat > MAX_R_HAT).any():
        worst = _name(r_hat[r_hat > MAX_R_HAT].sort_values(ascending=False), ".3f")
        faults.append(f"The chains disagree: R-hat is above {MAX_R_HAT} for {worst}.")
    if (ess < MIN_ESS).any():
        worst = _name(ess[ess < MIN_ESS].sort_values(), ".0f")
        faults.append(f"The effective sample size is below {MIN_ESS} for {worst}.")
    if (is_rough := (tail < MIN_ESS) & (ess >= MIN_ESS)).any():
        worst = _name(tail[is_rough].sort_values(), ".0f")
        faults.append(f"Intervals are unreliable: the tail ESS is below {MIN_ESS} for {worst}.")
    if "rival_weight" in stats and (fault := _unweighed_modes(stats)):
        faults.append(fault)
    if "stalled" in stats and stats["stalled"].mean() > 0.2:
        faults.append(
            "At many draws almost nothing is likely to be considered, and sampled sets move "
            "slowly there. Look for outliers, or tighten the prior on `consideration`."
        )
    if not faults:
        detail = (
            f"R-hat is at most {r_hat.max():.3f}, bulk ESS at least {ess.min():,.0f}, and tail ESS "
            f"at least {tail.min():,.0f}."
        )
        return Diagnosis(True, (detail, *_wasted_steps(stats)))

    times = np.clip(np.ceil(2 * MIN_ESS / max(np.fmin(ess.fillna(0), tail).min(), 1)), 2, 10)
    draws = max(int((times - 1) * stats.sizes["draw"]), 1000)
    cure = (
        f"Run the chains further, with `fit = fit.extend(draws={draws})`. If that does not "
        "help, the data say little about these parameters: simplify the model or tighten priors."
    )
    return Diagnosis(False, (*faults, cure, *_wasted_steps(stats)))


def shortfall(table: pd.DataFrame) -> float:
    """About how many times as long the chains must be, for R-hat and ESS. NaN if it is unknown."""
    times = MIN_ESS / table[["ess_bulk", "ess_tail"]].to_numpy().min()
    return float(np.maximum(times, 2) if (table["r_hat"] > MAX_R_HAT).any() else times)


def stuck_households(draws: xr.Dataset) -> str | None:
    """A finding, if half-chains disagree on some households' values, or a chain left them still."""
    if not draws or (half := draws.sizes["draw"] // 2) < 10:
        return None
    labels = draws["household"].to_numpy()
    is_stuck = np.zeros(len(labels), bool)
    for name, values in draws.items():
        parts = [x[k : k + half] for x in values.to_numpy() for k in (0, half)]
        within = np.array([part.var(axis=0, ddof=1) for part in parts])
        between = np.var([part.mean(axis=0) for part in parts], axis=0, ddof=1)
        flags = between > (_STUCK_R_HAT**2 - 1) * within.mean(axis=0) + 1e-20
        if name not in _MAY_BE_CERTAIN:
            flags |= np.any([np.ptp(part, axis=0) == 0 for part in parts], axis=0)
        is_stuck |= flags.reshape(len(labels), -1).any(axis=1)
    if not is_stuck.any():
        return None
    return (
        f"The draws of household {listing(labels[is_stuck], is_stuck.sum())} are stuck, or have an "
        f"R-hat above {_STUCK_R_HAT}. Do not report their own values. Look for errors in their "
        "rows, and fit again with more `tune` and `draws`."
    )


def _name(values: pd.Series, style: str) -> str:
    return listing((f"{name} ({value:{style}})" for name, value in values.items()), len(values))


def _wasted_steps(stats: xr.Dataset) -> list[str]:
    """A finding, if a chain of the mixed rule has measured its valley badly."""
    if "umbrella_steps" not in stats:
        return []
    if stats["umbrella_steps"].max() > STALL:
        return [
            "A chain stalled between the modes of the mixed rule, and measured their valley again "
            "before it went on. With more `tune` that is less likely."
        ]
    steps = float(stats["umbrella_steps"].mean("draw").max())
    if not steps > _WASTEFUL:
        return []
    return [
        f"A chain took {steps:.0f} steps for each draw that it kept. That biases nothing, but "
        "with more `tune` the fit may well be faster."
    ]


def _unweighed_modes(stats: xr.Dataset) -> str | None:
    """R-hat cannot see a mode that no chain reached, but the mode search knows of it."""
    rival = float(stats["rival_weight"].max())
    crossings = int((stats["mode"].diff("draw") != 0).sum()) if "mode" in stats else 0
    jumps = float(stats["jumped"].mean()) if "jumped" in stats else 0.0
    if rival < 0.02 or crossings >= 20 or jumps > 0.1:
        return None
    cure = "" if "jumped" in stats else " Sampled sets cannot cross: if you can, integrate them."
    return (
        f"The posterior has more than one mode, and the lesser ones may hold {rival:.0%} of it. "
        f"The chains crossed between them too seldom to weigh them.{cure}"
    )
