"""``Draws``: a model with its posterior, and the part of it that serves some data."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.panel import NO_CHOICE
from choicezoo.posterior import households
from choicezoo.posterior.prediction import Predictor, thin
from choicezoo.support import compat

if TYPE_CHECKING:
    from choicezoo.models.base import ChoiceModel


class Draws:
    """What all the reports of a :class:`Fit` stand on."""

    def __init__(self, model: "ChoiceModel", idata: Any) -> None:
        self.model = model
        self.idata = idata

    @property
    def _posterior(self) -> xr.Dataset:
        return compat.group(self.idata, "posterior")

    def _draws(
        self, data: ChoiceData | None, design: Design, most: int | None = None
    ) -> xr.Dataset:
        """The draws that a prediction averages over, with the values of the design's households."""
        limit = self.model._prediction_draws
        if limit and self._new_households(data, design).any():
            limit *= 5  # their coefficients range over the whole population
        posterior = thin(thin(self._posterior, limit), most)
        return posterior if data is None else households.extend(self.model, posterior, data, design)

    def _new_households(self, data: ChoiceData | None, design: Design) -> np.ndarray:
        """Which of the design's households need values that the fit does not have."""
        has_own = data is not None and bool(self.model._names("household"))
        return (households.places(self.model, design) < 0) & has_own

    def _matrix(self, values: xr.DataArray, draws: bool) -> Any:
        return values if draws else values.mean(("chain", "draw"), skipna=False).to_pandas()

    def _design(self, data: ChoiceData | None, needs_choices: str | None = None) -> Design:
        design = self.model._design if data is None else self.model._design_of(data)
        if needs_choices and (design.choice == NO_CHOICE).any():
            raise ValueError(f"{needs_choices} needs data with choices. Read them with `choice=`.")
        return design

    def _report(
        self, data: ChoiceData | None, design: Design, quantity: Callable[..., Any], draws: bool
    ) -> Any:
        predictor = Predictor(self.model, design, quantity)
        return (predictor.draws if draws else predictor.mean)(self._draws(data, design))
