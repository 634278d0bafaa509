"""Switches, by which a household sets some coefficients of a stage to 0."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.cutoff_use import MaybeNone, UseNames
from choicezoo.parameters.reading import read_table
from choicezoo.parameters.stage import Stage, Theta


class IgnoringShare(MaybeNone):
    """The share that ignores each attribute. In ``params`` it is 0 unless it is named."""

    name = "ignoring_share"
    names = UseNames("ignoring_rate", "ignoring_rarity", "ignorable")

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = list(labels)


class Switches(Parameter):
    """``ignores_household`` (H, A): 1 where a household ignores an attribute.

    Parameters
    ----------
    columns
        (A, K): the stage's coefficients that each attribute's switch sets to 0.
    """

    name = "ignores_household"
    level = "household"

    def __init__(self, stage: Stage, share: IgnoringShare, columns: np.ndarray) -> None:
        self.stage = stage
        self.labels = share.labels
        self.columns = columns

    def heeded(self, theta: Mapping[str, Any]) -> Tensor:
        """(H, K): 1 for each coefficient that is switched on."""
        return 1.0 * pt.eq(pt.dot(theta[self.name], 1.0 * self.columns), 0)

    def applied(self, theta: Theta) -> Theta:
        """With the coefficients by which the households choose."""
        variable = self.stage.variable
        return theta.updated({variable: theta[variable] * self.heeded(theta)})

    def declare(self, theta: Theta, design: Design) -> Tensor:
        dims = ("household", IgnoringShare.names.dim)
        pm.modelcontext(None).add_coord(dims[1], self.labels)
        return pm.Bernoulli(self.name, theta[IgnoringShare.name], dims=dims)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        rows = list(design.households)
        values = read_table(self.name, params[self.name], rows, self.labels, self.labels)
        if not np.isin(values, (0, 1)).all():
            raise ValueError(f"Every value of {self.name} must be 0 or 1.")
        return values.astype("int64")
