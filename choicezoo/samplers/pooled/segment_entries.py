"""Where a mixture's segments are, in the unconstrained vector of a ``Density``."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm


class SegmentEntries(NamedTuple):
    entries: np.ndarray  # (S, K): each segment's values. A shared one is the same entry in all.
    logits: np.ndarray  # (S − 1,): those of the shares

    @classmethod
    def of(cls, graph: pm.Model, within: Mapping[str, np.ndarray], share: str) -> "SegmentEntries":
        """``within`` has their numbers within each free variable. ``share`` is a name."""
        point = graph.initial_point(0)
        sizes = [point[each.name].size for each in graph.value_vars]
        starts = {rv.name: sum(sizes[:k]) for k, rv in enumerate(graph.free_RVs)}
        entries = np.hstack([starts[name] + each for name, each in within.items()])
        return cls(entries, starts[share] + np.arange(len(entries) - 1))

    def log_shares(self, x: np.ndarray) -> np.ndarray:
        """Up to a constant. PyMC's simplex transform centres them, and leaves out the last."""
        logits = x[self.logits]
        return np.concatenate([logits, -logits.sum(axis=0, keepdims=True)])

    def shares(self, x: np.ndarray) -> np.ndarray:
        odds = np.exp(self.log_shares(x))
        return odds / odds.sum()

    @staticmethod
    def logit_slopes(slopes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """From a function's slopes in the logarithms of the shares."""
        free = slopes - shares * slopes.sum()
        return free[:-1] - free[-1]
