"""The nested logit's λ: an incidence coefficient that is also a posterior variable of its own."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.ops.base import Tensor
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.priors import Prior
from choicezoo.parameters.reading import as_pandas
from choicezoo.parameters.stage import Theta

NAME = "inclusive_value"


class WithInclusiveValue(Coefficients):
    """The formula's coefficients, and then λ."""

    aliases = (NAME,)

    def __init__(self, formula: Formula, design: Design, utility: Coefficients) -> None:
        if NAME in formula.labels:
            raise ValueError(f"The model adds '{NAME}' to `incidence` itself. Drop or rename it.")
        # The intercept must be able to offset the level of the utilities too.
        super().__init__(formula, design, sigma=5, offset=utility.offset)
        self.add(NAME, Prior("Normal", mu=0.5, sigma=1), unit=0.25)

    def set_prior(self, name: str, prior: Any) -> None:
        if name == NAME:
            self._defaults[NAME] = prior
            prior = {NAME: prior}
            if isinstance(self._priors, dict):
                prior = self._priors | prior
            else:
                prior = dict.fromkeys(self.labels, self._priors) | prior
        elif isinstance(prior, Prior) and not any(map(np.ndim, prior.parameters.values())):
            prior = dict.fromkeys(self.labels[:-1], prior)
        super().set_prior(self.name if name == NAME else name, prior)

    def declare(self, theta: Theta, design: Design) -> Tensor:
        coefficients = super().declare(theta, design)
        pm.Deterministic(NAME, coefficients[-1])
        return coefficients

    def spell_out(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        """Add λ to ``incidence`` and ``incidence_household``, if they lack it."""
        if NAME not in params:
            if isinstance(params.get(self.name), numbers.Number):
                raise ValueError(f"`params` has no value for '{NAME}'. Add it.")
            return params
        result = {name: value for name, value in params.items() if name != NAME}
        if np.ndim(weight := params[NAME]) or not np.isfinite(weight := float(weight)):
            raise ValueError(f"{NAME} must be one finite number, not {params[NAME]!r}.")
        for name in {self.name, f"{self.name}_household"} & set(params):
            value = params[name]
            value = as_pandas(value)
            if not isinstance(value, Mapping | pd.Series | pd.DataFrame):
                value = dict.fromkeys(self.labels[:-1], value)
            result[name] = {NAME: weight, **dict(value.items())}
            if name == self.name and not np.allclose(result[name][NAME], weight):
                raise ValueError(f"{NAME} disagrees with {name}[{NAME}]. Give only one of them.")
        return result

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        own = posterior[self.name].isel({self.dim: slice(-1)})
        return {self.name: own.rename({self.dim: "formula_term"}), NAME: posterior[NAME]}
