"""Plots for a decision: a price, a promotion, and what people value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import text
from choicezoo.market.pricing import BestPrice
from choicezoo.plots import marks


def best_price(result: BestPrice, *, ax: Any = None) -> Any:
    """Expected profit by price, from the result of ``fit.best_price``."""
    if not isinstance(result, BestPrice):
        raise TypeError("Pass the result of `fit.best_price`.")
    ax, curve = marks.axes(ax), result.curve
    marks.band(ax, curve.index, marks.ends(curve, "profit"))
    best = curve.loc[result.price]
    note = ", at a bound" if result.at_bound else ""
    words = f"Best: {result.price:.4g}{note}, share {best['share']:.1%}"
    ax.plot(result.price, best["profit"], linestyle="", label=words, **marks.look(1))
    ax.axvline(result.price, color=marks.GREY, linewidth=1, linestyle=":")
    ax.set_xlabel(marks.plain(f"{curve.index.name} of {result.alternative}"))
    ax.set_ylabel("Expected profit for each occasion")
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    return ax


def lift(
    fit: Any, alternative: Any = None, change: Any = None, *, ax: Any = None, **options: Any
) -> Any:
    """The gain on the occasion of a change, and on each one after it.

    Parameters
    ----------
    fit, alternative, change, **options
        As in :meth:`Fit.lift`, or its table alone. A dict of fits or tables by name draws them
        together. The legend has the sum of each one's later gains.
    """
    sources = fit if isinstance(fit, Mapping) else {"": fit}
    ax = marks.axes(ax)
    ax.axhline(0, color=marks.GREY, linewidth=1)
    lines, labels = [], []
    for n, (name, source) in enumerate(sources.items()):
        table = marks.table_of(source, "lift", "lift", alternative, change, **options)
        middle, *ends = 100 * np.array(marks.ends(table, "lift"))
        x = table.index + 0.08 * (n - (len(sources) - 1) / 2)
        ax.vlines(x, *ends, color=marks.look(n)["color"])
        lines += ax.plot(x, middle, **marks.look(n))
        prefix = f"{name}: " if name else ""
        labels.append(marks.plain(f"{prefix}{np.nansum(middle[1:]):.1f} later"))
        ax.set_xticks(table.index)
    ax.set(xlabel="Occasions after the change", ylabel="Gain in share points")
    ax.legend(lines, labels)
    return ax


def part_worths(fit: Any, *, ax: Any = None, **options: Any) -> Any:
    """From a fit or the table of its ``part_worths``. By household, each row is a box plot."""
    table = marks.table_of(fit, "part_worths", "part_worth", **options)
    ax = _by_row(table, "part_worth", ax)
    ax.axvline(0, color=marks.GREY, linewidth=1, zorder=0)
    attributes = table.index.droplevel("household") if table.index.nlevels > 2 else table.index
    names = attributes.unique().get_level_values("attribute")
    for row in np.flatnonzero(names[1:] != names[:-1]):
        ax.axhline(row + 0.5, color=marks.GREY, linewidth=0.5, alpha=0.5)
    ax.set_xlabel("Part-worth, against the mean level of its attribute")
    return ax


def importances(fit: Any, *, ax: Any = None, **options: Any) -> Any:
    """From a fit or the table of its ``importances``. By household, each row is a box plot."""
    table = marks.table_of(fit, "importances", "importance", **options)
    ax = _by_row(_highest_first(table, "importance", "attribute"), "importance", ax)
    ax.set(xlabel="Share of the range of a household's utility", xlim=(0, None))
    marks.percent(ax.xaxis)
    return ax


def item_shares(fit: Any, *, ax: Any = None, **options: Any) -> Any:
    """From a fit or the table of its ``item_shares``. By household, each row is a box plot."""
    table = marks.table_of(fit, "item_shares", "share", **options)
    ax = _by_row(_highest_first(table, "share", "item"), "share", ax)
    ax.set(xlabel="Share of preference, of 100", xlim=(0, None))
    return ax


def _highest_first(table: pd.DataFrame, column: str, level: str) -> pd.DataFrame:
    means = table[column].groupby(level, observed=True).transform("mean")
    return table.iloc[(-means.to_numpy()).argsort(kind="stable")]


def _by_row(table: pd.DataFrame, column: str, ax: Any) -> Any:
    levels: Any = [name for name in table.index.names if name != "household"]
    rows = dict(list(table[column].groupby(levels if levels[1:] else levels[0], sort=False)))
    labels = [": ".join(map(text, key)) if isinstance(key, tuple) else text(key) for key in rows]
    ax = marks.axes(ax, len(labels))
    if "household" not in table.index.names:
        marks.rows(ax, labels, *marks.ends(table, column))
        return ax
    median = {"color": marks.look(1)["color"], "linewidth": 2}
    style = {"orientation": "horizontal", "medianprops": median, "flierprops": {"markersize": 3}}
    ax.boxplot(list(rows.values()), positions=range(len(rows)), widths=0.6, **style)
    marks.name_rows(ax, labels)
    ax.set_title("The households' posterior means", fontsize="medium")
    return ax
