"""The GHK simulator for a block of orthants, one in each vector lane.

Each is P(z > 0), for z ~ N(mean, cov) in the first ``size`` coordinates. ``ghk`` fills the block.
"""

from typing import Any, NamedTuple

import numpy as np

from choicezoo.ops import lanes, normal_lanes
from choicezoo.ops.jit import helper, inline, kernel
from choicezoo.ops.lanes import WIDTH, like, load, maximum, store

_CHUNK = 8  # points at a time: independent work for the processor, and few enough for its cache


class Block(NamedTuple):
    """Every array has the lanes as a last axis. Of a matrix, only the lower triangle counts."""

    mean: np.ndarray  # (J,)
    matrix: np.ndarray  # (J, J): the covariance, and then its Cholesky factor
    points: np.ndarray  # (J, R), uniforms, of which the last coordinate needs none
    value: np.ndarray  # (1,): these three are the results
    d_mean: np.ndarray  # (J,)
    d_matrix: np.ndarray  # (J, J)
    inverse: np.ndarray  # (J,), of the factor's diagonal
    bound: np.ndarray  # (J, _CHUNK): these five by coordinate and point
    mills: np.ndarray
    draw: np.ndarray
    d_draw: np.ndarray
    adjoint: np.ndarray
    latest: np.ndarray  # (3, _CHUNK): the probability below a draw, its factor and its power
    share: np.ndarray  # (2, _CHUNK): each point's factor and power. The first becomes its weight.


@kernel
def new_block(J: int, R: int, dtype: Any) -> Block:
    """The simulator works in the precision of ``dtype``."""
    rows, squares = lanes.zeros((4, J, WIDTH), dtype), lanes.zeros((2, J, J, WIDTH), dtype)
    points, paths = lanes.zeros((J, R, WIDTH), dtype), lanes.zeros((5, J, _CHUNK, WIDTH), dtype)
    bound, mills, draw, d_draw, adjoint = paths[0], paths[1], paths[2], paths[3], paths[4]
    by_point = lanes.zeros((3, _CHUNK, WIDTH), dtype), lanes.zeros((2, _CHUNK, WIDTH), dtype)
    given, results = (rows[0], squares[0], points), (rows[1], rows[2], squares[1])
    return Block(*given, *results, rows[3], bound, mills, draw, d_draw, adjoint, *by_point)


@helper
def simulate_block(b: Block, size: int, weights: np.ndarray) -> None:
    """The log probabilities, and their derivatives in mean and covariance. weights: (R,)."""
    _factor(b, size)
    peak, total = like(b.mean, -np.inf), like(b.mean, 0.0)
    _scale_derivatives(b, size, total)
    for first in range(0, len(weights), _CHUNK):
        count, old_peak = min(_CHUNK, len(weights) - first), peak
        _forward(b, size, first, count)
        for r in range(count):
            peak = maximum(load(b.share, (1, r)), peak)
        if first:  # the sums so far are relative to the largest term so far
            shrink = lanes.exp(old_peak - peak)
            total *= shrink
            _scale_derivatives(b, size, shrink)
        for r in range(count):
            weight = load(b.share, (0, r)) * lanes.exp(load(b.share, (1, r)) - peak)
            weight *= weights[first + r]
            store(b.share, (0, r), weight)
            total += weight
        _backward(b, size, count)
    store(b.value, (0,), peak + lanes.log(total))
    _scale_derivatives(b, size, 1 / total)
    _back_through_factor(b, size)


@inline
def _factor(b: Block, size: int) -> None:
    for i in range(size):
        for j in range(i + 1):
            rest = load(b.matrix, (i, j))
            for k in range(j):
                rest -= load(b.matrix, (i, k)) * load(b.matrix, (j, k))
            if j < i:
                store(b.matrix, (i, j), rest * load(b.inverse, (j,)))
            else:
                store(b.inverse, (i,), 1 / lanes.sqrt(rest))


@inline
def _scale_derivatives(b: Block, size: int, factor: Any) -> None:
    """A factor of 0 clears them, even of NaN."""
    for j in range(size):
        store(b.d_mean, (j,), lanes.if_less(0, factor, factor * load(b.d_mean, (j,)), 0))
        for k in range(j + 1):
            scaled = factor * load(b.d_matrix, (j, k))
            store(b.d_matrix, (j, k), lanes.if_less(0, factor, scaled, 0))


@inline
def _forward(b: Block, size: int, first: int, count: int) -> None:
    for j in range(size):
        for r in range(count):
            if j > 0 or r == 0:  # the first coordinate's bound is the same at every point
                center = load(b.mean, (j,))
                for k in range(j):
                    center += load(b.matrix, (j, k)) * load(b.draw, (k, r))
                bound = center * load(b.inverse, (j,))
                p, factor, power, mills = normal_lanes.cdf(bound)
            store(b.bound, (j, r), bound)
            store(b.mills, (j, r), mills)
            store(b.latest, (0, r), p * load(b.points, (j, first + r)))
            store(b.latest, (1, r), factor * load(b.points, (j, first + r)))
            store(b.latest, (2, r), power)
            store(b.share, (0, r), load(b.share, (0, r)) * factor if j else factor)
            store(b.share, (1, r), load(b.share, (1, r)) + power if j else power)
        for r in range(count if j < size - 1 else 0):  # two short loops run faster than one
            rank = load(b.latest, (0, r)), load(b.latest, (1, r)), load(b.latest, (2, r))
            below, slope = normal_lanes.quantile(*rank)
            store(b.draw, (j, r), 0 - below)
            store(b.d_draw, (j, r), slope)


@inline
def _backward(b: Block, size: int, count: int) -> None:
    """Add the points' weighted derivatives. ``adjoint`` is that of each bound's numerator."""
    for j in range(size - 1, -1, -1):
        by_mean = by_scale = like(b.mean, 0.0)
        for r in range(count):
            by_log_p = load(b.share, (0, r))
            for i in range(j + 1, size):  # through the draw
                by_log_p -= (
                    load(b.adjoint, (i, r)) * load(b.matrix, (i, j)) * load(b.d_draw, (j, r))
                )
            own = by_log_p * load(b.mills, (j, r)) * load(b.inverse, (j,))
            store(b.adjoint, (j, r), own)
            by_mean += own
            by_scale -= own * load(b.bound, (j, r))
        store(b.d_mean, (j,), load(b.d_mean, (j,)) + by_mean)
        store(b.d_matrix, (j, j), load(b.d_matrix, (j, j)) + by_scale)
        for k in range(j):
            total = load(b.d_matrix, (j, k))
            for r in range(count):
                total += load(b.adjoint, (j, r)) * load(b.draw, (k, r))
            store(b.d_matrix, (j, k), total)


@inline
def _back_through_factor(b: Block, size: int) -> None:
    slopes, chol = b.d_matrix, b.matrix
    for j in range(size - 1, -1, -1):
        for i in range(size - 1, j - 1, -1):
            slope = load(slopes, (i, j)) * load(b.inverse, (j,)) * (1.0 if i > j else 0.5)
            store(slopes, (i, j), slope)
            if i > j:
                store(slopes, (j, j), load(slopes, (j, j)) - slope * load(chol, (i, j)))
            for k in range(j):
                store(slopes, (i, k), load(slopes, (i, k)) - slope * load(chol, (j, k)))
                store(slopes, (j, k), load(slopes, (j, k)) - slope * load(chol, (i, k)))
