"""Plots of who weighs what: screens, the sizes of sets, and the brands tried."""

from typing import Any

import numpy as np

from choicezoo.data.labels import text
from choicezoo.fit.fit import Fit
from choicezoo.fit.front import posterior_of
from choicezoo.models.experiential.reports import ExperientialFit, tried_at_last
from choicezoo.plots import marks
from choicezoo.posterior.tables import intervals
from choicezoo.support.messages import unknown


def screening(fit: Any, *, ax: Any = None) -> Any:
    """Figure 3 of Gilbride and Allenby, from a fit or the table of its ``screening``."""
    table = marks.table_of(fit, "screening", "share")
    ax = marks.axes(ax, len(table))
    marks.rows(ax, list(table.index), *marks.ends(table, "share"))
    ax.set(xlabel="Households that screen on it", xlim=(0, None))
    marks.percent(ax.xaxis)
    return ax


def cutoff_distribution(
    fit: Any, screen: str | None = None, *, ax: Any = None, **options: Any
) -> Any:
    """Figure 2 of Gilbride and Allenby. Pass what ``fit.cutoff_distribution`` takes or gives."""
    table = marks.table_of(fit, "cutoff_distribution", "share", screen, **options).sort_index()
    ax = marks.axes(ax)
    marks.band(ax, table.index, marks.ends(table, "share"))
    ax.set(xlabel=marks.plain(table.index.name), ylabel="Households that rule it out")
    ax.set_ylim(bottom=0)
    marks.percent(ax.yaxis)
    return ax


def set_sizes(fit: Any, data: Any = None, *, ax: Any = None) -> Any:
    """``fit.set_sizes``, as in Figure 1 of Bronnenberg and Vanhonacker."""
    if not isinstance(fit, Fit):
        raise TypeError("Pass a fit, such as one of SalienceLogit.")
    draws = fit.set_sizes(data, draws=True)
    ax = marks.axes(ax)
    sizes = draws["size"].to_numpy()
    count = draws.sizes["segment"]
    for n, segment in enumerate(draws["segment"].to_numpy()):
        middle, *ends = marks.ends(intervals(draws.sel(segment=segment), "share"), "share")
        x = sizes + 0.8 * ((n + 0.5) / count - 0.5)
        style = {"color": marks.look(n)["color"], "hatch": ["", "//", "..", "xx"][n % 4]}
        label = f"mean size {sizes @ middle:.2f}"
        label = f"Segment {segment}: {label}" if count > 1 else label
        ax.bar(x, middle, 0.8 / count, edgecolor="white", label=label, **style)
        ax.vlines(x, *ends, color="black")
    ax.set(xlabel="Brands in the set", ylabel="Occasions", xticks=sizes[:: 1 + len(sizes) // 20])
    marks.percent(ax.yaxis)
    ax.legend()
    return ax


def brand_intercepts(fit: Any, *, ax: Any = None) -> Any:
    """Figure 2 of Katsumata and Abe: the constants of the households that have tried each brand.

    The boxes are of their posterior means, as in the paper. The thin line under each spans 95% of
    those households' draws, so it adds their uncertainty. A label gives their share of all.
    """
    if not isinstance(fit, ExperientialFit):
        raise TypeError("Pass a fit of ExperientialProbit.")
    draws = fit.households(draws=True)
    design = posterior_of(fit).model.design
    names = [f"utility[alternative[{text(label)}]]" for label in design.inside]
    if not set(names) <= set(draws["parameter"].to_numpy()):
        raise ValueError("This model has no brand constants. Add `alternative` to `utility`.")
    ax = marks.axes(ax, len(names) + 3)
    tried = tried_at_last(design)
    for j, name in enumerate(names):
        if (values := draws.sel(parameter=name).to_numpy()[..., tried[:, j]]).size:
            ax.hlines(j + 0.35, *np.quantile(values, [0.025, 0.975]), marks.look(0)["color"], lw=1)
            ax.boxplot(
                values.mean(axis=(0, 1)),
                positions=[j],
                orientation="horizontal",
                widths=0.45,
                medianprops={"color": marks.look(1)["color"], "linewidth": 2},
                flierprops={"markersize": 3},
            )
    shares = zip(design.inside, tried.mean(axis=0), strict=False)
    marks.name_rows(ax, [f"{label} ({share:.0%})" for label, share in shares])
    ax.set_xlabel("Constant. Boxes: households' means. Lines: 95% of their draws")
    return ax


def brand_rates(fit: Any, rate: str = "rejected", *, ax: Any = None, **options: Any) -> Any:
    """One panel of Figure 4 of Katsumata and Abe, from a fit or the table of its ``brand_rates``.

    ``rate`` is ``"rejected"`` or ``"first_choice"``.
    """
    words = {"rejected": "reject it", "first_choice": "prefer it"}
    if rate not in words:
        raise unknown("rate", rate, words)
    table = marks.table_of(fit, "brand_rates", "experienced", **options)
    ax = marks.axes(ax)
    x = marks.ends(table, "experienced")
    y = marks.ends(table, rate)
    marks.crosses(ax, x, y)
    ax.set(xlabel="Households that have tried it", ylabel=f"Of those, the share that {words[rate]}")
    marks.percent(ax.xaxis, ax.yaxis)
    marks.name_points(ax, table.index, x[0], y[0])
    return ax
