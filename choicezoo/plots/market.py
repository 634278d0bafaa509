"""Plots of what a price change does."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from choicezoo.data.labels import text
from choicezoo.plots import marks
from choicezoo.support.messages import unknown


def response_curves(
    fit: Any,
    column: str | None = None,
    alternative: Any = None,
    *,
    responding: Any = None,
    given_consideration: bool = False,
    ax: Any = None,
    **options: Any,
) -> Any:
    """One panel of Figures 2 to 4 of van Nierop et al.

    Parameters
    ----------
    fit, column, alternative, **options
        As in :meth:`Fit.response_curves`. Or pass its table alone, to draw several panels from it.
    responding
        A rival, for the cross effect in place of the own.
    """
    table = marks.table_of(fit, "response_curves", "overall", column, alternative, **options)
    column, changed, shown = (table.attrs[k] for k in ("column", "alternative", "merchandising"))
    labels = {text(each): each for each in table.index.unique("alternative")}
    if (name := text(changed if responding is None else responding)) not in labels:
        raise unknown("alternative", responding, labels)

    ax = marks.axes(ax)
    curves = table.xs(labels[name], level="alternative")
    measure = "given_consideration" if given_consideration else "overall"
    is_split = table.index.get_level_values("previous").any()
    for (previous, is_on), curve in curves.groupby(["previous", "merchandising"]):
        words = f"{changed} {'bought' if previous else 'not bought'} last" if is_split else changed
        if shown:
            state = f"with {' and '.join(shown)}" if is_on else f"no {' or '.join(shown)}"
            words = f"{words}, {state}"
        curve = curve.sort_index(level="value")
        x = curve.index.get_level_values("value")
        marks.band(ax, x, marks.ends(curve, measure), 2 * previous + is_on, marks.plain(words))
    ax.set_xlabel(marks.plain(f"{column} of {changed}"))
    note = ", if considered" if given_consideration else ""
    ax.set_ylabel(marks.plain(f"Probability of {name}{note}"))
    ax.set_ylim(bottom=0)
    if is_split or shown:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize="small")
    return ax


def competition(fit: Any, column: str | None = None, *, ax: Any = None, **options: Any) -> Any:
    """Clout and vulnerability: Figure 2 of Bronnenberg and Vanhonacker, and 1 of Chib et al.

    To keep the brands apart, the scales are logarithmic if no value is 0, and the frame follows the
    points and their intervals.

    Parameters
    ----------
    fit, column, **options
        As in :meth:`Fit.competition`, or its table alone. A dict of fits or tables by name draws
        them together, and joins each brand's points.
    """
    sources = fit if isinstance(fit, Mapping) else {"": fit}
    tables = [
        marks.table_of(x, "competition", "clout", column, **options) for x in sources.values()
    ]
    ax = marks.axes(ax)
    first = tables[0][["vulnerability", "clout"]]
    points = []
    for n, table in enumerate(tables):
        x, y = (marks.ends(table, name) for name in first)
        points.append(marks.crosses(ax, x, y, n))
        for label in first.index.intersection(table.index) if n else ():
            way = np.transpose([first.loc[label], table.loc[label, first.columns]])
            ax.plot(*way, color=marks.GREY, linestyle=":", linewidth=1)
    if all((table > 0).all(axis=None) for table in tables):
        values = np.hstack([[np.ravel(marks.ends(x, name)) for name in first] for x in tables])
        xlim, ylim = np.transpose([values.min(axis=1) / 1.3, values.max(axis=1) * 1.3])
        ax.set(xscale="log", yscale="log", xlim=xlim, ylim=ylim)
        marks.round_logarithms(ax.xaxis, ax.yaxis)
    ax.set(xlabel="Vulnerability", ylabel="Clout")
    if isinstance(fit, Mapping):
        ax.legend(points, [marks.plain(name) for name in sources])
    marks.name_points(ax, first.index, *first.to_numpy().T)
    return ax
