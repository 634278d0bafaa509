"""A learnt unit for the default priors of utility, where choices say little of its scale.

Small sets with sharp tastes look much like large sets with mild ones. Each mean and each spread
with a wide prior of its own would favour the larger scale, and together they would vote for small
sets, whatever the data. Measured in one unknown unit, they have one weak vote among them.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from choicezoo.parameters.base import Parameter
from choicezoo.parameters.priors import Prior, check_prior
from choicezoo.parameters.scalars import Scalar
from choicezoo.parameters.stage import UTILITY_SCALE


class UtilityScale(Scalar):
    """``utility_scale``. ``users`` are the parameters whose default priors it multiplies."""

    sets_unit = True

    def __init__(self, users: Sequence[Parameter]) -> None:
        # The priors that it multiplies are wide: ordinary panels have a value of 0.2 to 0.5.
        super().__init__(
            UTILITY_SCALE, Prior("LogNormal", mu=np.log(0.35), sigma=0.8), "population"
        )
        self._users = users

    @property
    def is_used(self) -> bool:
        return any(each.needs_unit for each in self._users)

    def scaled_with(self, stage: str) -> dict[str, tuple[bool, bool]]:
        return {self.name: (True, False)} if stage == "utility" else {}

    def set_prior(self, name: str, prior: Prior) -> None:
        super().set_prior(name, check_prior(prior, name, (), positive=True))

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        return {}
