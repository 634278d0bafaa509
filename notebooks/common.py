"""What the notebooks share: how things print, a picture of a graph, and tables side by side."""

import functools
import re
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from pymc.model_graph import ModelGraph

#: For ``fit``. Leave ``progressbar`` out to watch the chains.
RUN: dict[str, Any] = {"random_seed": 1, "progressbar": False}

pd.set_option("display.precision", 3, "display.max_rows", 70)
plt.rcParams["figure.constrained_layout.use"] = True
plt.rcParams["figure.dpi"] = 90
plt.style.use("tableau-colorblind10")

# The graph holds some variables twice: as the equations have them, and as the samplers move them.
_SAME = {"_(packed|free|partial|location|shared)$": "", "_weight$": "_share", "_variance$": "_sd"}
_SAME |= {"_(level|value)$": "_household", "_slopes$": "_demographics"}


@functools.cache
def _say_once(words: str) -> None:
    print(words, file=sys.stderr)


warnings.showwarning = lambda text, kind, *_, **__: _say_once(f"{kind.__name__}: {text}")


def draw_graph(model: Any) -> None:
    """The variables that lead to the choice, each below its parents."""
    parents = _ancestry(model)

    @functools.cache
    def height(name: str) -> int:
        return 1 + max((height(k) for k in parents if name in parents[k]), default=-1)

    rows = pd.Series({name: height(name) for name in sorted(parents)})
    ax = plt.subplots(figsize=(8, 0.8 * (1 + rows.max())))[1]
    ax.set(xlim=(0, 1), ylim=(-0.4, rows.max() + 0.4))
    ax.set_axis_off()
    boxes: dict[str, Any] = {}
    for y, row in rows.groupby(rows):
        names = sorted(row.index, key=lambda name: _middle(name, parents, boxes))
        for k, name in enumerate(names):
            look = {"boxstyle": "round", "facecolor": "white" if y else "0.85"}
            x = (k + 0.5) / len(names)
            boxes[name] = ax.text(x, y, name, ha="center", va="center", bbox=look, fontsize=9)
    for name, box in boxes.items():
        for parent in parents[name]:
            ends = {"xycoords": box, "textcoords": boxes[parent], "zorder": 1}
            ax.annotate("", (0.5, 1.3), (0.5, -0.3), arrowprops={"arrowstyle": "->"}, **ends)


def _ancestry(model: Any) -> dict[str, list[str]]:
    def merged(name: str) -> str:
        return functools.reduce(lambda x, pair: re.sub(*pair, x), _SAME.items(), name)

    graph = ModelGraph(model.graph).make_compute_graph()
    edges = {(merged(child), merged(parent)) for child in graph for parent in graph[child]}
    parents, waiting = {}, ["choice"]
    for name in waiting:
        parents[name] = sorted(b for a, b in edges if a == name != b)
        waiting += [each for each in parents[name] if each not in waiting]
    return parents


def _middle(name: str, parents: Mapping[str, list[str]], boxes: Mapping[str, Any]) -> float:
    below = [box.get_position()[0] for child, box in boxes.items() if name in parents[child]]
    return float(np.mean(below or [0.5]))


def named(variable: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Values by term, as the rows of a summary name them."""
    return {f"{variable}[{term}]": value for term, value in values.items()}


def recovery(summary: pd.DataFrame, truth: Mapping[Any, float], title: str = "") -> pd.DataFrame:
    """The truth beside the posterior. ``z`` is their gap, in posterior standard deviations."""
    table = summary.loc[list(truth), ["mean", "sd"]]
    table.insert(0, "truth", list(truth.values()))
    table["z"] = (table["mean"] - table["truth"]) / table["sd"]
    near = (table["z"].abs() < 2).sum()
    print(f"{title}{': ' * bool(title)}{near} of {len(table)} lie within two standard deviations.")
    return table
