"""One labelling of a mixture's segments, so that draws can be compared and averaged.

Swapping labels changes no density. Of a point's S! copies, we keep the one whose memberships
overlap most with those at the highest mode, where the largest segment comes first. That divides
the posterior into S! equal parts, and the chains sample one of them.
"""

from collections import Counter
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.samplers.density import of_vector
from choicezoo.samplers.pooled.modes import Mode, lower_root
from choicezoo.samplers.pooled.segment_entries import SegmentEntries

_PROBES = 50  # draws that show which parts of a mode need other labels


class Labels:
    """Relabels the unconstrained vectors of a ``Density``. ``membership`` (H, S) is a tensor."""

    def __init__(self, graph: pm.Model, segments: SegmentEntries, membership: Any) -> None:
        self.segments = segments
        self._membership = of_vector(graph, membership)
        self._reference = np.zeros(0)

    def largest_first(self, x: np.ndarray) -> np.ndarray:
        return self._permute(x, np.argsort(-self.segments.log_shares(x)))

    def relabel(self, x: np.ndarray) -> np.ndarray:
        return self._permute(x, self._order(x))

    def keeps(self, x: np.ndarray) -> bool:
        """Whether x has the right labels."""
        return bool((np.diff(self._order(x)) > 0).all())

    def refer_to(self, x: np.ndarray) -> None:
        """Take the labels from x."""
        self._reference = self._membership(self.largest_first(x))

    def adopt(self, modes: list[Mode]) -> list[Mode]:
        """Take the labels from the first mode. Returns the distinct modes, under those labels.

        A mode that lies across a border comes back as several pieces.
        """
        self.refer_to(modes[0].center)
        noise = np.random.default_rng(0).standard_normal((_PROBES, len(modes[0].center)))
        result: list[Mode] = []
        for mode in modes:
            points = [mode.center, *(mode.center + noise @ mode.chol.T)]
            for order, count in Counter(tuple(self._order(x)) for x in points).items():
                piece = Mode(
                    self._permute(mode.center, np.array(order)),
                    lower_root(self._permute(mode.chol, np.array(order))),
                    mode.log_mass + np.log(count / len(points)),
                )
                if not any(map(piece.is_twin, result)):
                    result.append(piece)
        return sorted(result, key=lambda mode: -mode.log_mass)

    def _order(self, x: np.ndarray) -> np.ndarray:
        """The segment of x that matches each of the reference."""
        from scipy.optimize import linear_sum_assignment  # slow to import

        overlap = np.nan_to_num(self._reference.T @ self._membership(x))
        # Empty segments tie. They keep their labels.
        return linear_sum_assignment(overlap + 1e-12 * np.eye(len(overlap)), maximize=True)[1]

    def _permute(self, x: np.ndarray, order: np.ndarray) -> np.ndarray:
        """This is linear, so the columns of a matrix may stand for x."""
        entries, logits = self.segments
        result = x.copy()
        result[entries] = x[entries[order]]
        result[logits] = self.segments.log_shares(x)[order][:-1]
        return result
