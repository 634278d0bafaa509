"""A picture of a model's variables."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pymc.model_graph import ModelGraph

from choicezoo.core.front import specification_of
from choicezoo.plots import marks

# The graph holds some variables twice: as the equations have them, and as the samplers move them.
_SAME = {
    r"_\d+$": "",
    "_(packed|free|partial|location|centre|shared)$": "",
    "_weight$": "_share",
    "_variance$": "_sd",
}
_SAME |= {
    "_(level|value|used)$": "_household",
    "ignoring_rarity": "ignoring_share",
    "_rarity$": "_use",
    "_slopes$": "_demographics",
}


def graph(model: Any, *, ax: Any = None) -> Any:
    """The variables of a model that lead to the choice, each below those that it depends on."""
    parents = _ancestry(model)

    @functools.cache
    def height(name: str) -> int:
        return 1 + max((height(k) for k in parents if name in parents[k]), default=-1)

    rows = pd.Series({name: height(name) for name in sorted(parents)})
    ax = marks.axes(ax, 2 * rows.max())
    ax.set(xlim=(0, 1), ylim=(-0.4, rows.max() + 0.4))
    ax.set_axis_off()
    boxes: dict[str, Any] = {}
    for y, row in rows.groupby(rows):
        names = sorted(row.index, key=lambda name: _middle(name, parents, boxes))
        for k, name in enumerate(names):
            look = {"boxstyle": "round", "facecolor": "white" if y else "0.85"}
            x = (k + 0.5) / len(names)
            boxes[name] = ax.text(
                x, y, marks.plain(name), ha="center", va="center", bbox=look, fontsize=9
            )
    for name, box in boxes.items():
        for parent in parents[name]:
            ends = {"xycoords": box, "textcoords": boxes[parent], "zorder": 1}
            bend = 0.6 if _is_blocked(boxes[parent], box, boxes.values()) else 0
            arrow = {"arrowstyle": "->", "connectionstyle": f"arc3,rad={bend}"}
            ax.annotate("", (0.5, 1.3), (0.5, -0.3), arrowprops=arrow, **ends)
    return ax


def _is_blocked(top: Any, bottom: Any, boxes: Iterable[Any]) -> bool:
    """Whether a straight arrow would pass behind the middle of another box."""
    xs, ys = zip(bottom.get_position(), top.get_position(), strict=True)
    places = (box.get_position() for box in boxes)
    return any(ys[0] < y < ys[1] and abs(x - np.interp(y, ys, xs)) < 0.03 for x, y in places)


def _ancestry(model: Any) -> dict[str, list[str]]:
    def merged(name: str) -> str:
        return functools.reduce(lambda x, pair: re.sub(pair[0], pair[1], x), _SAME.items(), name)

    graph = ModelGraph(specification_of(model).built.graph).make_compute_graph()
    edges = {(merged(child), merged(parent)) for child in graph for parent in graph[child]}
    parents, waiting = {}, ["choice"]
    for name in waiting:
        parents[name] = sorted(b for a, b in edges if a == name != b)
        waiting += [each for each in parents[name] if each not in waiting]
    return parents


def _middle(name: str, parents: Mapping[str, list[str]], boxes: Mapping[str, Any]) -> float:
    below = [box.get_position()[0] for child, box in boxes.items() if name in parents[child]]
    return float(np.mean(below or [0.5]))
