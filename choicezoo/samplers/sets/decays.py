"""Estimated decays, for ``ConsiderationSetGibbs``."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from choicezoo.data.design import Design
from choicezoo.samplers.sets.regression import Regression
from choicezoo.samplers.slice import Slice
from choicezoo.support.graphs import Compiled


class Decays:
    """Keeps the terms of some ``regressions`` at the current decays, and moves those."""

    def __init__(self, graph: pm.Model, design: Design, regressions: Sequence[Regression]) -> None:
        self._design = design
        self._regressions = regressions
        self._names = design.decays
        x = pt.vector("decays")
        logp = sum(pm.logp(graph[name], x[k]) for k, name in enumerate(self._names))
        self._log_prior = Compiled([x], logp + pt.log(x * (1 - x)).sum())  # of their logits
        self.values: dict[str, np.ndarray] = {}

    def set(self, values: Mapping[str, np.ndarray]) -> None:
        self.values = {name: np.array(values[name]) for name in self._names}
        for regression in self._regressions:
            if self._design.decaying[stage := regression.stage.name]:
                regression.set_terms(self._design.terms_at(stage, self.values))

    def draw(
        self, log_likelihood: Callable[[Sequence[np.ndarray]], float], rng: np.random.Generator
    ) -> None:
        """``log_likelihood`` takes each stage's means, (N, J)."""

        def logp(logits: np.ndarray) -> float:
            self.set(dict(zip(self._names, special.expit(logits), strict=True)))
            means = [each.linear(each.value) for each in self._regressions]
            return log_likelihood(means) + self._log_prior(special.expit(logits))

        start = special.logit([self.values[name] for name in self._names])
        logp(Slice(np.full(len(start), 0.1)).draw(logp, start, rng, tune=False))
