"""Plots of which model to prefer, and whether to trust it."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.plots import marks
from choicezoo.studies.calibration import KEPT, Calibration
from choicezoo.studies.null_check import NullCheck
from choicezoo.support.messages import unknown


def comparison(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Each model's distance from the best, ± 2 standard errors, from the table of ``compare``."""
    if not (isinstance(table, pd.DataFrame) and {"behind_best", "dse"} <= set(table)):
        raise TypeError("Pass the table of `cz.compare`.")
    ax = marks.axes(ax, len(table))
    gap = -table["behind_best"]
    error = 2 * table["dse"]
    doubts = table.attrs.get("unreliable", ())
    labels = [f"{name} (unreliable)" if name in doubts else str(name) for name in table.index]
    ax.axvline(0, color=marks.GREY, linewidth=1)
    marks.rows(ax, labels, gap, gap - error, gap + error)
    ax.set_xlabel("Log predictive probability less the best model's, ± 2 standard errors")
    ax.set_title(table.attrs.get("method", ""), fontsize="medium")
    return ax


def predictive_checks(fit: Any, *, ax: Any = None) -> Any:
    """Simulated less observed statistics, from a fit or the table of its ``predictive_checks``.

    A label gives the observed value. A cross marks a statistic whose interval misses it.
    """
    table = marks.table_of(fit, "predictive_checks", "observed")
    ax = marks.axes(ax, len(table))
    observed = table["observed"]
    middle, lower, upper = marks.ends(table, "predicted") - observed.to_numpy()
    ax.axvline(0, color=marks.GREY, linewidth=1)
    marks.rows(ax, [f"{k} = {v:.3g}" for k, v in observed.items()], middle, lower, upper)
    missed = np.flatnonzero((lower > 1e-12) | (upper < -1e-12))
    ax.plot(middle[missed], missed, "X", color=marks.look(1)["color"], markersize=10)
    ax.set_xlabel("Simulated less observed")
    return ax


def calibration(result: Calibration, quantity: str | None = None, *, ax: Any = None) -> Any:
    """Rank plots. A right sampler stays inside the grey band 99 times in 100.

    By default, each quantity has a line: its ranks' distribution function, less the uniform one.
    With a ``quantity``, the plot is the histogram of its ranks.
    """
    if not isinstance(result, Calibration):
        raise TypeError("Pass the result of `cz.calibrate`.")
    if quantity not in (None, *result.ranks):
        raise unknown("quantity", quantity, result.ranks)
    ax = marks.axes(ax)
    ranks = np.arange(KEPT + 1)
    size = len(result.ranks)
    counts = {k: np.bincount(v, minlength=KEPT + 1) for k, v in result.ranks.items()}
    uniform = np.random.default_rng(0).multinomial(size, np.full(KEPT + 1, 1 / (KEPT + 1)), 100_000)
    grey = {"color": marks.GREY, "alpha": 0.25, "linewidth": 0}
    ax.set(xlabel=f"Rank of the truth among {KEPT} draws", xticks=ranks)
    if quantity is not None:
        ax.bar(ranks, counts[quantity], color=marks.look(0)["color"])
        ends = np.quantile(uniform.min(axis=1), 0.005), np.quantile(uniform.max(axis=1), 0.995)
        ax.axhspan(*ends, zorder=0, **grey)
        ax.set(ylabel="Replications", title=marks.plain(quantity))
        return ax

    share = (ranks[:-1] + 1) / (KEPT + 1)

    def excess(counts: np.ndarray) -> np.ndarray:
        return counts.cumsum(axis=-1)[..., :-1] / size - share

    sd = np.sqrt(share * (1 - share))
    width = sd * np.quantile(abs(excess(uniform) / sd).max(axis=1), 1 - 0.01 / len(counts))
    ax.fill_between(ranks[:-1], -width, width, **grey)
    worst = list(result.summary()["p_value"].nsmallest(3).index)
    for name in [each for each in counts if each not in worst]:
        ax.plot(excess(counts[name]), color=marks.GREY, linewidth=0.6)
    lines = [
        ax.plot(excess(counts[k]), markersize=4, **marks.look(n))[0] for n, k in enumerate(worst)
    ]
    ax.legend(lines, [marks.plain(name) for name in worst], title="Least uniform", fontsize="small")
    ax.set_ylabel("Share of ranks up to this one, less the uniform share")
    return ax


def null_check(result: NullCheck, finding: str | None = None, *, ax: Any = None) -> Any:
    """Each row of a null check's table: the real panel's value, among the null panels'.

    Rows have different units, so each is scaled to the span of its points, whose ends are written
    beside it. With a ``finding``, the plot is the histogram of that one row.
    """
    if not isinstance(result, NullCheck):
        raise TypeError("Pass the result of `cz.null_check`.")
    if result.panels.empty:
        raise ValueError("This check has no null panel yet. Call its `extend()` first.")
    if finding not in (None, *result.panels):
        raise unknown("finding", finding, result.panels)
    ax = marks.axes(ax, None if finding else len(result.found) + 2)
    colour = marks.look(1)["color"]
    if finding:
        ax.hist(result.panels[finding], color=marks.GREY, label="Null panels")
        ax.axvline(result.found[finding], color=colour, linewidth=2, label="Your data")
        ax.set(xlabel=marks.plain(finding), ylabel="Panels")
    else:
        values = np.vstack([result.found, result.panels])
        low, high = values.min(axis=0), values.max(axis=0)
        real, *nulls = (values - low) / np.where(high > low, high - low, 1)
        rows = np.arange(len(real))
        grey = {"color": marks.GREY, "alpha": 0.5, "markeredgewidth": 0}
        ax.plot(np.ravel(nulls), np.tile(rows, len(nulls)), "o", label="Null panels", **grey)
        ax.plot(real, rows, "D", color=colour, label="Your data")
        for row, ends in enumerate(zip(low, high, strict=True)):
            for x, end, side in zip((-0.04, 1.04), ends, ("right", "left"), strict=True):
                ax.text(x, row, f"{end:.3g}", ha=side, va="center", fontsize="small")
        marks.name_rows(
            ax, [textwrap.fill(x, 32, break_long_words=False) for x in result.found.index]
        )
        ax.set(xlim=(-0.25, 1.25), xticks=[])
        ax.spines["bottom"].set_visible(False)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    ax.set_title(f"{result.verdict} (p = {result.p_value:.2g})", loc="right", fontsize="medium")
    return ax
