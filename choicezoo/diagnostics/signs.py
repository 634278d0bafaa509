"""Whether the data push hard against a sign that the user imposed."""

from collections.abc import Iterator

import numpy as np

from choicezoo.parameters.segments import BySegment
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import each_draw, thin
from choicezoo.support.messages import listing

_DRAWS = 8
_SIZES = (0.03, 0.1, 0.3, 1, 3)  # of the coefficients that are tried, in their units
_GAIN = 4.5  # in log-likelihood: that of an estimate three standard errors on the wrong side


def finding(fit: Posterior) -> str | None:
    """At a few draws, it tries each signed coefficient with the other sign."""
    if not (names := list(_contradicted(fit))):
        return None
    return (
        f"The data push hard against the sign of {listing(names)}: the other sign would fit them "
        "much better. The estimate then says only that it is near 0, and the other terms make up "
        "for it. Check that column and its coding, or drop it from `signs`."
    )


def _contradicted(fit: Posterior) -> Iterator[str]:
    model = fit.model
    if not (signed := [stage for stage in model.stages.values() if stage.link.signs.any()]):
        return
    applied = fit.on(None)
    likelihood = applied.predictor(lambda rule: rule.log_probability(applied.design.choice).sum())
    draws = list(each_draw(thin(fit.draws, _DRAWS), likelihood.names))
    fitted = np.array([likelihood.at(each) for each in draws])

    def gain(name: str, place: tuple, value: float) -> float:
        tried = []
        for each in draws:
            changed = each[name].copy()
            changed[place] = value
            tried.append(likelihood.at(each | {name: changed}))
        with np.errstate(invalid="ignore"):  # only a draw of the prior excludes a choice
            return float(np.median(tried - fitted))

    for stage in signed:
        parameter = model.parameters[stage.name]
        for k in np.flatnonzero(stage.link.signs):
            apart = isinstance(parameter, BySegment) and parameter.varies[k]
            places: list[tuple] = [(s, k) for s in range(model.segments)] if apart else [(..., k)]
            values = [-stage.link.signs[k] * size * stage.units[k] for size in _SIZES]
            if any(gain(stage.variable, at, x) > _GAIN for at in places for x in values):
                yield f"{stage.name}[{stage.labels[k]}]"
