"""From the values that are given, a user's or a posterior draw's, to all that a rule needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.parameters.base import Parameter, in_order
from choicezoo.parameters.stage import Theta
from choicezoo.support.graphs import Compiled
from choicezoo.support.messages import quoted, unknown

Values = dict[str, np.ndarray]  # by posterior variable, each like one draw


def new_graph(design: Design) -> pm.Model:
    coords = {
        "observation": range(len(design.choice)),
        "alternative": design.alternatives,
        "household": design.households,
    }
    return pm.Model(coords=coords, model=None)


def read(parameters: Mapping[str, Parameter], params: Any, design: Design) -> Values:
    """The values that a user's ``params`` gives."""
    owners = {name: each for each in parameters.values() for name in (each.name, *each.aliases)}
    if not isinstance(params, Mapping):
        raise TypeError(f"`params` must be a dict with keys from {quoted(owners)}.")
    for name in params:
        if name not in owners:
            raise unknown("parameter", name, owners)
    for each in parameters.values():
        params = each.spell_out(params)
    return {owners[name].name: owners[name].read(params, design) for name in params}


def require(values: Values, names: Sequence[str]) -> None:
    if missing := [name for name in names if name not in values]:
        raise ValueError(f"`params` has no value for {quoted(missing)}. Add each.")


class Drawer:
    """Draws some parameters as the graph would, given values shaped like ``example``."""

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        names: Sequence[str],
        example: Values,
        design: Design,
        rng: np.random.Generator,
    ) -> None:
        self._given = {name: parameters[name] for name in example}
        self._names = names
        inputs = {k: pt.tensor(k, shape=v.shape, dtype=v.dtype) for k, v in example.items()}
        theta = _Theta({}, inputs)
        with new_graph(design) as graph:
            for name in in_order(parameters, names):
                theta[name] = parameters[name].declare(theta, design)
        outputs = [graph[name] for name in names]
        self._function = Compiled(list(inputs.values()), outputs, rng.integers(2**31))

    def __call__(self, values: Values) -> Values:
        given = (each.for_likelihood(values[name]) for name, each in self._given.items())
        return dict(zip(self._names, self._function(*given), strict=True))


class _Theta(Theta):
    def __missing__(self, name: str) -> Any:
        either = " or each stage's '<stage>_sd'" if name == "household_cov" else ""
        raise ValueError(
            f"`params` has no value for '{name}'{either}, from which to draw the households. Add "
            "it, or give the households' own values."
        )
