"""Coordinates in which a segment's values spread alike, whatever its share.

As a segment shrinks, its households say less about it, until only the prior is left. So segment s,
with the share ψ_s, has the values

    x_s = centre + unit · sinh(z_s) / √(ψ_s² + floor²)

Spread would grow as 1 / √ψ if the households were known to be its own. As they are not, it is
nearer 1 / ψ. The sinh draws in the long tails of a likelihood that levels off.
"""

import numpy as np

from choicezoo.samplers.coordinates import Mapped
from choicezoo.samplers.pooled.modes import Mode
from choicezoo.samplers.pooled.segment_entries import SegmentEntries

_FLOOR = 0.03  # a share below which the prior, and not the households, sets the spread
_STRAIGHT = 2  # spreads from the centre, within which the sinh is nearly a straight line


class Funnel:
    """It takes its centre and units from a mode. Shares and shared values stay as they are."""

    def __init__(self, segments: SegmentEntries, mode: Mode) -> None:
        self._segments = segments
        self._own = segments.entries[:, segments.entries[0] != segments.entries[1]]
        shares, values = segments.shares(mode.center), mode.center[self._own]
        self._centre = shares @ values
        spreads = np.hypot(np.linalg.norm(mode.chol, axis=1)[self._own], values - self._centre)
        self._unit = _STRAIGHT * np.median(spreads * np.hypot(shares, _FLOOR)[:, None], axis=0)

    def inverse(self, x: np.ndarray) -> np.ndarray:
        z, size = x.copy(), np.hypot(self._segments.shares(x), _FLOOR)
        z[self._own] = np.arcsinh((x[self._own] - self._centre) * size[:, None] / self._unit)
        return z

    def forward(self, z: np.ndarray) -> Mapped:
        shares, own = self._segments.shares(z), z[self._own]
        size = np.hypot(shares, _FLOOR)
        scale = self._unit / size[:, None]
        away, stretch = scale * np.sinh(own), scale * np.cosh(own)
        x = z.copy()
        x[self._own] = self._centre + away

        def pull_back(gradient: np.ndarray) -> np.ndarray:
            result, slope = gradient.copy(), gradient[self._own]
            result[self._own] = slope * stretch + away / stretch
            by_log_share = (slope * away + 1).sum(axis=1) * -((shares / size) ** 2)
            result[self._segments.logits] += self._segments.logit_slopes(by_log_share, shares)
            return result

        return Mapped(x, np.log(stretch).sum(), pull_back)
