"""Draws from a multivariate normal, given that every coordinate is positive."""

import math

import numpy as np

from choicezoo.ops.jit import kernel
from choicezoo.ops.normal import draw_below
from choicezoo.ops.triangular import factor_each, invert_lower

_TRIES = 3000
_SCANS = 100


@kernel
def draw_positive(
    mean: np.ndarray, kind: np.ndarray, covs: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each row's draw from N(mean, covs[kind]), given that it is positive. mean: (P, J).

    A coordinate whose mean is +inf is free. Returns the draws less their means.

    The least likely sign is imposed, and the draw rejected unless the others hold too. That is
    exact, and takes at most J tries on average over the model's own outcomes. An outcome so rare
    that all tries fail gets many scans of Gibbs sampling instead.
    """
    (P, J), chols = mean.shape, factor_each(covs)
    errors, noise, bounds = np.empty((P, J)), np.empty(J), np.empty(J)
    for p, c in enumerate(kind):
        for j in range(J):
            bounds[j] = mean[p, j] / math.sqrt(covs[c, j, j])
        first = bounds.argmin()
        for _ in range(_TRIES):
            for j in range(J):
                noise[j], errors[p, j] = rng.standard_normal(), 0.0
                for k in range(j + 1):
                    errors[p, j] += chols[c, j, k] * noise[k]
            gap = 0.0
            if errors[p, first] <= -mean[p, first]:  # redraw it, and the others follow
                gap = -draw_below(bounds[first], rng) * math.sqrt(covs[c, first, first])
                gap -= errors[p, first]
            wrong = 0
            for j in range(J):
                errors[p, j] += gap * covs[c, j, first] / covs[c, first, first]
                wrong += errors[p, j] < -mean[p, j]
            if not wrong:
                break
        else:
            _scan(mean[p], chols[c], errors[p], rng)
    return errors


@kernel
def _scan(mean: np.ndarray, chol: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> None:
    J, whiten = len(mean), invert_lower(chol)
    precision = whiten.T @ whiten
    for _ in range(_SCANS):
        for j in range(J):
            center, sd = errors[j], 1 / math.sqrt(precision[j, j])
            for k in range(J):
                center -= precision[j, k] * errors[k] / precision[j, j]
            errors[j] = center - sd * draw_below((mean[j] + center) / sd, rng)
