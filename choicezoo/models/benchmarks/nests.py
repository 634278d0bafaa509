"""The equations of the nested logit whose nests are groups of alternatives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from choicezoo.core.equations import Equations
from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel
from choicezoo.parameters.base import Parameter, Vector
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.priors import Prior, distribution_of
from choicezoo.parameters.stage import Theta
from choicezoo.rules.nests import InNests
from choicezoo.support.graphs import Compiled
from choicezoo.support.messages import quoted, unknown


class NestedAlternatives(Equations):
    def __init__(self, nests: Any, panel: Panel) -> None:
        self._nests = _read(nests, panel)

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        return [Coefficients(terms["utility"], design, sigma=5), _NestScale(list(self._nests))]

    def rule(self, design: Design, theta: Theta) -> InNests:
        # With a scale of 1, a nest is the same as none. So all the rest can go into one.
        numbers = {label: g for g, own in enumerate(self._nests.values()) for label in own}
        nest = np.array([numbers.get(text(x), len(self._nests)) for x in design.alternatives])
        scale = pt.concatenate([theta[_NestScale.name], np.ones(nest.max() + 1 - len(self._nests))])
        return InNests(theta.linear("utility", design), design.available, scale, 1.0 * nest)


class _NestScale(Vector):
    """λ of each nest. Its default prior allows 1, which is the plain logit."""

    name = "nest_scale"
    by_alternative = True
    is_common = True

    def __init__(self, labels: list[str]) -> None:
        priors = {label: Prior("Beta", alpha=2, beta=1) for label in labels}
        super().__init__(self.name, "nest", priors, positive=True)

    def set_prior(self, name: str, prior: Any) -> None:
        super().set_prior(name, prior)
        for each in self.entry_priors():
            if np.isfinite(Compiled([], pm.logp(distribution_of(each), 1 + 1e-9))()):
                raise ValueError(f"{name} is at most 1, and {each} is not. Use one such as Beta.")

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        if ((values := super().read(params, design)) > 1).any():
            raise ValueError(f"Every value of {self.name} must be at most 1.")
        return values


def _read(nests: Any, panel: Panel) -> dict[str, list[str]]:
    """Those that have a scale: a lone alternative has none."""
    if not (isinstance(nests, Mapping) and all(map(pd.api.types.is_list_like, nests.values()))):
        raise TypeError(
            f"`nests` must be a dict of lists, like {{'public': ['bus', 'train']}}, not {nests!r}."
        )
    inside, found = [*map(text, panel.inside)], dict[str, str]()
    for name, labels in nests.items():
        for label in dict.fromkeys(map(text, labels)):
            if panel.outside is not None and label == text(panel.outside):
                if len(labels) == 1:
                    continue
                raise ValueError(
                    f"The outside option '{label}' is a nest of its own. Drop it from '{name}'."
                )
            if label not in inside:
                raise unknown(f"alternative in the nest '{name}',", label, inside)
            if label in found:
                raise ValueError(
                    f"'{label}' is in two nests, {quoted([found[label], text(name)])}. Keep it in "
                    "one of them."
                )
            found[label] = text(name)
    members = {name: [x for x in found if found[x] == name] for name in found.values()}
    members = {name: labels for name, labels in members.items() if len(labels) > 1}
    if not members:
        raise ValueError("No nest has two alternatives. Add one, or use MultinomialLogit.")
    for name, labels in members.items():
        _check_scale(
            name, panel.available[panel.scored], np.isin([*map(text, panel.alternatives)], labels)
        )
    return members


def _check_scale(name: str, available: np.ndarray, is_member: np.ndarray) -> None:
    """Only a choice among some members and something else can tell a scale from that of utility."""
    counts = available @ is_member.astype(int)
    if not ((counts > 1) & (counts < available.sum(axis=1))).any():
        raise ValueError(
            f"No occasion offers two alternatives of the nest '{name}' and one that is not in it, "
            "so the choices cannot tell its scale. Change that nest, or drop it."
        )
