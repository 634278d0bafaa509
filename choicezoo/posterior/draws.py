"""What a ``Fit`` holds: a model with its draws, and the part of those that serves some data."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from choicezoo.core.specification import Specification
from choicezoo.data.panel import NO_CHOICE, Panel
from choicezoo.posterior import households
from choicezoo.posterior.known_choices import with_earlier_choices
from choicezoo.posterior.prediction import Predictor, thin
from choicezoo.support import compat


class Posterior:
    """The reports call one of these ``fit``. ``idata`` is ArviZ's container."""

    def __init__(self, model: Specification, idata: Any) -> None:
        self.model = model
        self.idata = idata

    @property
    def draws(self) -> xr.Dataset:
        return compat.group(self.idata, "posterior")

    @property
    def stats(self) -> xr.Dataset:
        return compat.group(self.idata, "sample_stats")

    @property
    def segments(self) -> range:
        """Their labels. A model without any has one."""
        return range(1, self.model.segments + 1)

    def on(self, panel: Panel | None, needs_choices: str | None = None) -> "PosteriorOnData":
        """None is the estimation data. ``needs_choices`` names a caller that does."""
        if needs_choices and panel:
            panel.check_actual(needs_choices)
            self.model.check_answers(panel)
        applied = PosteriorOnData(self, panel)
        if needs_choices and (applied.design.choice == NO_CHOICE).any():
            raise ValueError(f"{needs_choices} needs data with choices. Read them with `choice=`.")
        return applied


class PosteriorOnData:
    """Some data's design, with draws for its households."""

    def __init__(self, fit: Posterior, panel: Panel | None) -> None:
        self.fit = fit
        self.model = model = fit.model
        self.panel = panel or model.panel
        self._is_own = panel is None
        self.design = model.design if panel is None else model.design_of(panel)
        if model.segments > 1:
            self.design = with_earlier_choices(model, self.design, panel)

    @property
    def new_households(self) -> np.ndarray:
        """(H,): those that need values that the fit does not have."""
        return (households.places(self.model, self.design) < 0) & (not self.model.is_pooled)

    def draws(self, most: int | None = None) -> xr.Dataset:
        """Those that a prediction averages over."""
        limit = self.model.plan.prediction_draws
        if limit and self.new_households.any():
            limit *= 5  # their coefficients range over the whole population
        draws = thin(thin(self.fit.draws, limit), most)
        if self._is_own:
            return draws
        return households.extend(self.model, draws, self.panel, self.design)

    def predictor(self, quantity: Callable[[Any], Any]) -> Predictor:
        return Predictor(self.model, self.design, quantity)

    def table(self, quantity: Callable[[Any], Any], draws: bool) -> Any:
        """A quantity (N, J) of the rule: its posterior mean, or else its draws."""
        predictor = self.predictor(quantity)
        return (predictor.draws if draws else predictor.mean)(self.draws())

    def labelled(
        self, quantity: Callable[[Any], Any], axes: Mapping[str, Any], most: int | None = None
    ) -> xr.DataArray:
        """The draws of a quantity with any axes."""
        return self.predictor(quantity).labelled(self.draws(most), axes)
