"""What gradient-based steps see of the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Step
from choicezoo.samplers.households.frame import Frame


class Likelihood(NamedTuple):
    """The log-likelihood as vectors, in terms of the graph's value variables."""

    terms: list[Tensor]
    owners: list[np.ndarray]  # the household of each entry
    covers: set[str]  # the variables whose densities it includes, or has integrated out
    parameters: tuple[str, ...] = ()  # those of what it has integrated out
    latent: Sequence[Tensor] = ()  # its inputs that are not in the graph, to be added to the point
    refresh: Step | None = None  # the step that adds them
    informed: np.ndarray | None = None  # (H, K): the coefficients that enter it, if not all
    frame: Frame | None = None  # in which it tells the coefficients, if it has error scales
    why_general: str = ""  # what keeps it from the fast route, if it is not the graph's own
