"""How tastes are spread over the households."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from choicezoo.fit.front import posterior_of
from choicezoo.plots import marks
from choicezoo.posterior.prediction import thin
from choicezoo.support.messages import unknown

_DRAWS, _BINS, _MOST_PANELS = 400, 50, 24
_TAIL = 0.005  # of the draws, that the axis leaves out at each end


def tastes(fit: Any, terms: Sequence[str] | None = None, *, stage: str = "utility") -> Any:
    """Each coefficient's distribution over the households, in a panel of its own.

    The shaded histogram pools their posterior draws, and so estimates the population. The outline
    is that of their posterior means, which is narrower, as each is drawn toward the middle. Returns
    the array of axes. ``terms`` are labels such as ``"price"``, by default all that vary.
    """
    import matplotlib.pyplot as plt

    posterior = posterior_of(fit)
    if stage not in (stages := posterior.model.stages):
        raise unknown("stage", stage, stages)
    own = stages[stage]
    if not own.by_household:
        raise ValueError(f"This model pools `{stage}`. Fit it with heterogeneity='full'.")
    varying = [label for label, varies in zip(own.labels, own.varies, strict=True) if varies]
    labels = varying if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for label in set(labels).difference(varying):
        raise unknown(f"term that varies in `{stage}`,", label, varying)
    if not 0 < len(labels) <= _MOST_PANELS:
        raise ValueError(f"Name from 1 to {_MOST_PANELS} `terms` to draw, not {len(labels)}.")

    draws = thin(posterior.draws, _DRAWS)[own.variable].to_numpy()
    columns = min(len(labels), 3)
    rows = -(-len(labels) // columns)
    size = max(2.5 * columns, 5), 0.5 + 1.9 * rows
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for ax in axes.flat[len(labels) :]:
        ax.remove()
    weights = posterior.model.design.household_weight
    for ax, label in zip(axes.flat, labels, strict=False):
        _histograms(ax, np.concatenate(draws[..., own.labels.index(label)]), weights)
        ax.set_xlabel(marks.plain(label))
    legend = axes.flat[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=2, frameon=False)
    return axes.ravel()[: len(labels)]


def _histograms(ax: Any, values: np.ndarray, weights: np.ndarray) -> None:
    """values: (draw, household)."""
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    edges = np.linspace(low, high, _BINS + 1)
    pooled = np.histogram(values, edges, weights=weights + 0 * values, density=True)
    means = np.histogram(values.mean(axis=0), edges[::2], weights=weights, density=True)
    ax.stairs(*pooled, fill=True, color=marks.look(0)["color"], alpha=0.4, label="Households")
    ax.stairs(*means, color=marks.look(1)["color"], label="Their posterior means")
    if edges[0] < 0 < edges[-1]:
        ax.axvline(0, color=marks.GREY, linewidth=1, zorder=0)
    ax.set_yticks([])
    ax.spines[["top", "right", "left"]].set_visible(False)
