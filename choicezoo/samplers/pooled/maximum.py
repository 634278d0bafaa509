"""The highest point of a log-likelihood, which may lie at infinity."""

from typing import NamedTuple

import numpy as np
import pymc as pm

from choicezoo.samplers.curvature import curvature
from choicezoo.samplers.density import Density
from choicezoo.samplers.pooled.labels import Labels
from choicezoo.samplers.pooled.modes import climb, find_modes, spread_starts

_FLAT = 1e-3  # curvature, in units of the default priors: a standard error of 30 of their spreads
_NEWTON_STEPS = 40


class Peak(NamedTuple):
    x: np.ndarray
    height: float
    root: np.ndarray  # of the covariance, in the directions that are curved
    probes: np.ndarray  # two ordinary points, apart only in the coordinates of the flat directions


def find_maximum(
    graph: pm.Model, density: Density, labels: Labels | None, count: int, rng: np.random.Generator
) -> Peak:
    """Climb from ``count`` starts, and from the posterior's modes, which are on no plateau."""
    posterior = Density(graph)
    seed = int(rng.integers(2**30))
    starts, scale = spread_starts(graph, posterior, count, seed)
    centers = [mode.center for mode in find_modes(graph, posterior, count, seed)]
    ends = [climb(density, start, scale, []) for start in (*centers, *starts)]
    x = max((end for end in ends if end is not None), key=lambda end: density(end)[0])
    x = labels.largest_first(x) if labels else x

    basis = np.eye(len(x))
    for _ in range(_NEWTON_STEPS):
        # Differences are taken along the last pass's axes, lest a steep one hide a flat one.
        inverse = np.linalg.inv(basis)
        along_axes = curvature(density.gradient, x, scale[:, None] * basis, 1e-4)
        values, vectors = np.linalg.eigh(inverse.T @ along_axes @ inverse)
        is_first = np.array_equal(basis, np.eye(len(x)))
        basis = vectors / np.sqrt(np.maximum(abs(values), 1))
        root = scale[:, None] * vectors / np.sqrt(np.maximum(abs(values), _FLAT / 100))
        height, gradient = density(x)
        tries = [x + root @ (gradient @ root) / 4**k for k in range(4)]
        best = max(tries, key=lambda each: density(each)[0])
        if density(best)[0] > height + 1e-8:
            x = best
        elif not is_first:
            break
    is_flat = values < _FLAT
    flat = vectors[:, is_flat]
    height = density(x)[0]
    for _ in range(_NEWTON_STEPS):  # a climb can run far along a plateau, so come back to its edge
        nearer = x - scale * (flat @ ((x - density.initial) / scale @ flat)) / 4
        x = nearer if density(nearer)[0] > height - 1e-7 else x
    is_firm = (flat**2).sum(axis=1) < 1e-3
    probes = density.initial + 0.1 * scale * rng.standard_normal((2, len(x)))
    probes[1, is_firm] = probes[0, is_firm]
    return Peak(x, density(x)[0], root[:, ~is_flat], probes)
