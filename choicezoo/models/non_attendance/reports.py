"""What a fit says of ignored attributes."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.fit.fit import Fit
from choicezoo.parameters.stage import Theta
from choicezoo.parameters.switches import IgnoringShare, Switches
from choicezoo.posterior.prediction import Predictor, like, thin
from choicezoo.posterior.tables import intervals

_DRAWS = 200


class NonAttendanceFit(Fit):
    """The fit of a :class:`NonAttendanceLogit`."""

    _sheets = (("Ignored attributes", "non_attendance", "The share that ignores each."),)

    def non_attendance(self, *, draws: bool = False) -> Any:
        """A row for each attribute that may be ignored.

        ``share`` is that of the population which ignores it, and ``lower`` and ``upper`` are the
        ends of its central 95% interval. ``choices_changed`` is the share of all choices that would
        differ, under the same errors, if everyone heeded that one attribute too.
        """
        posterior = self._posterior.draws
        shares = posterior[IgnoringShare.name].rename({IgnoringShare.names.dim: "attribute"})
        if draws:
            labels = shares["attribute"].to_numpy()
            both = shares, like(posterior, self._changed(posterior), attribute=labels)
            measures = xr.Dataset(dict(zip(("share", "choices_changed"), both, strict=True)))
            return measures.to_dataarray("measure").transpose(..., "measure")
        changed = self._changed(thin(posterior, _DRAWS)).mean(axis=0)
        return intervals(shares, "share").assign(choices_changed=changed)

    def _changed(self, draws: xr.Dataset) -> np.ndarray:
        """(draw, attribute)."""
        model = self._posterior.model
        design, rule = model.design, model.equations.rule

        def changed(design: Design, theta: Theta) -> Any:
            own, ignores, parts = rule(design, theta), theta[Switches.name], []
            for others in 1 - np.eye(ignores.type.shape[1], dtype=int):
                heeding = rule(design, theta.updated({Switches.name: ignores * others}))
                parts.append(design.importance @ own.shortfall(heeding, design.offered)[1])
            return pt.stack(parts)

        return np.clip([*Predictor(model, design, lambda x: x, changed).each(draws)], 0, 1)
