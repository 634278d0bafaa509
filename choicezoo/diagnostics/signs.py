"""Whether the data push hard against a sign or an order that the user imposed."""

from collections.abc import Iterator

import numpy as np

from choicezoo.parameters.link import Link
from choicezoo.parameters.segments import BySegment
from choicezoo.parameters.stage import Stage
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import each_draw, thin
from choicezoo.support.messages import listing

_DRAWS = 8
_SIZES = (0.03, 0.1, 0.3, 1, 3)  # of the coefficients that are tried, in their units
_GAIN = 4.5  # in log-likelihood: that of an estimate three standard errors on the wrong side


def finding(fit: Posterior) -> str | None:
    """At a few draws, it tries each signed coefficient, and each step, with the other sign."""
    found, words = list(_contradicted(fit)), []
    if names := [f"{x.name}[{x.labels[k]}]" for x, k in found if not x.link.steps[k]]:
        given = [f"`{x}`" for x in ("signs", "order", "money") if fit.model.options.get(x)]
        words.append(
            f"The data push hard against the sign of {listing(names)}: the other sign would fit "
            "them much better. The estimate then says only that it is near 0, and the other terms "
            "make up for it. Check that column and its coding, or drop it from "
            f"{' or '.join(given)}."
        )
    if steps := [x.link.steps[k] for x, k in found if x.link.steps[k]]:
        words.append(
            f"The data push hard against the order of the levels: {listing(steps)} would fit them "
            "much better below 0. The estimates then say only that those levels are nearly alike. "
            "Check the levels' order and its direction, or drop that attribute from `order`."
        )
    return " ".join(words) or None


def _contradicted(fit: Posterior) -> Iterator[tuple[Stage, int]]:
    model = fit.model
    if not (signed := [stage for stage in model.stages.values() if stage.link.signs.any()]):
        return
    applied = fit.on(None)
    likelihood = applied.predictor(lambda rule: rule.log_probability(applied.design.choice).sum())
    draws = list(each_draw(thin(fit.draws, _DRAWS), likelihood.names))
    fitted = np.array([likelihood.at(each) for each in draws])

    def gain(stage: Stage, place: tuple, value: float, direction: np.ndarray) -> float:
        """From moving the coefficients in a direction, until the part at a place has a value."""
        link, tried = stage.link, []
        for each in draws:
            beta = link.in_utility(each[stage.variable]).copy()
            beta[place[:-1]] += (value - link.in_parts(beta)[place])[..., None] * direction
            tried.append(likelihood.at(each | {stage.variable: link.in_money(beta)}))
        with np.errstate(invalid="ignore"):  # only a draw of the prior excludes a choice
            return float(np.median(tried - fitted))

    for stage in signed:
        parameter = model.parameters[stage.name]
        for k in np.flatnonzero(stage.link.signs).tolist():
            apart = isinstance(parameter, BySegment) and parameter.varies[k]
            places: list[tuple] = [(s, k) for s in range(model.segments)] if apart else [(..., k)]
            values = [-stage.link.signs[k] * size * stage.units[k] for size in _SIZES]
            tries = ((at, x, y) for at in places for x in values for y in _ways(stage.link, k))
            if any(gain(stage, *each) > _GAIN for each in tries):
                yield stage, k


def _ways(link: Link, k: int) -> list[np.ndarray]:
    """Changes of the coefficients that raise part k by 1.

    A step may carry all the later levels along, or move only the levels on its two sides.
    """
    weights = link.in_parts(np.eye(len(link.signs)))[:, k]
    return [link.sums[:, k], *([weights / (weights @ weights)] if link.steps[k] else [])]
