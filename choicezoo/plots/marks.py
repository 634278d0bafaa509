"""What the plots are made of. matplotlib is imported only when one is drawn."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.fit.fit import Fit

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv"
_DASHES = ("-", "--", ":", "-.")
GREY = "#767676"


def look(n: int) -> dict[str, Any]:
    """Of the n-th series."""
    return {"color": _COLOURS[n % len(_COLOURS)], "marker": _MARKERS[n % len(_MARKERS)]}


def plain(label: Any) -> str:
    """matplotlib would typeset what lies between two dollar signs."""
    return str(label).replace("$", r"\$")


def table_of(source: Any, method: str, needs: str, *arguments: Any, **options: Any) -> Any:
    """What a fit's ``method`` gives. A table that it gave before, with column ``needs``, passes."""
    if isinstance(source, Fit):
        if not hasattr(source, method):
            raise TypeError(f"A fit of {type(source.model).__name__} has no `{method}` to plot.")
        return getattr(source, method)(*arguments, **options)
    if not (isinstance(source, pd.DataFrame) and needs in source):
        raise TypeError(f"Pass a fit, or the table of its `{method}`.")
    if options or any(each is not None for each in arguments):
        raise TypeError(f"This table is already computed. Give the other arguments to `{method}`.")
    return source


def axes(ax: Any, rows: int | None = None) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        height = 4.8 if rows is None else 1.3 + 0.3 * rows
        ax = plt.subplots(figsize=(6.8, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def percent(*which: Any) -> None:
    from matplotlib.ticker import PercentFormatter

    for axis in which:
        axis.set_major_formatter(PercentFormatter(1))


def round_logarithms(*which: Any) -> None:
    """matplotlib's own labels collide on an axis of about one decade."""
    from matplotlib.ticker import LogLocator, NullFormatter

    for axis in which:
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def ends(table: pd.DataFrame, name: str) -> list[np.ndarray]:
    """A column, and the ends of its interval. Without one, they are the column itself."""
    prefix = "" if "lower" in table else f"{name}_"
    columns = [table.get(each, table[name]) for each in (name, f"{prefix}lower", f"{prefix}upper")]
    return [each.to_numpy(float) for each in columns]


def name_rows(ax: Any, labels: Sequence[Any]) -> None:
    """From the top down."""
    ax.set_yticks(range(len(labels)), [plain(each) for each in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)


def rows(ax: Any, labels: Sequence[Any], middle: Any, lower: Any, upper: Any) -> None:
    ax.hlines(range(len(labels)), lower, upper, color=look(0)["color"], linewidth=2)
    ax.plot(middle, range(len(labels)), linestyle="", **look(0))
    name_rows(ax, labels)


def band(ax: Any, x: Any, values: Sequence[np.ndarray], n: int = 0, label: str = "") -> None:
    colour = look(n)["color"]
    (middle, lower, upper) = values
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    dashes = _DASHES[n % len(_DASHES)]
    marker = "o" if len(x) == 1 else ""
    ax.plot(x, middle, color=colour, linestyle=dashes, marker=marker, label=label)


def crosses(ax: Any, x: Sequence[np.ndarray], y: Sequence[np.ndarray], n: int = 0) -> Any:
    """Points with an interval each way."""
    faint = {"color": look(n)["color"], "alpha": 0.4, "linewidth": 1}
    ax.hlines(y[0], *x[1:], **faint)
    ax.vlines(x[0], *y[1:], **faint)
    return ax.plot(x[0], y[0], linestyle="", **look(n))[0]


def name_points(ax: Any, labels: Iterable[Any], x: np.ndarray, y: np.ndarray) -> None:
    """Each label takes the nearest place that covers no point or label. Call this last."""
    from matplotlib.transforms import Bbox

    ax.margins(0.12)
    ax.figure.draw_without_rendering()
    points = np.column_stack([x, y])
    pixels = ax.figure.dpi / 72
    places = ax.transData.transform(np.vstack([line.get_xydata() for line in ax.lines]))
    taken = [Bbox([at - 4 * pixels, at + 4 * pixels]) for at in places if np.isfinite(at).all()]
    turns = np.radians([45, -45, 135, -135, 0, 180, 90, -90])
    for label, point in zip(labels, points, strict=True):
        if not np.isfinite(point).all():
            continue
        note = ax.annotate(plain(label), point, (0, 0), textcoords="offset points", fontsize=9)
        note.set(ha="center", va="center", in_layout=False)
        box = note.get_window_extent().padded(pixels)
        for gap, turn in itertools.product(range(6, 90, 8), turns):
            way = np.array([np.cos(turn), np.sin(turn)]).round(6)
            shift = gap * pixels * way + np.sign(way) * box.size / 2
            moved = box.translated(*shift)
            if not moved.count_overlaps(taken) and ax.bbox.count_contains(moved.corners()) == 4:
                break
        note.xyann = shift / pixels
        taken.append(moved)
        if gap > 6:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "shrinkA": 0}
            ax.annotate("", point, gap * way, textcoords="offset points", arrowprops=line)
