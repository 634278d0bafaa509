"""A family's kernel on arrays with a row for each occasion, and as an op of the graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from choicezoo.ops import lanes
from choicezoo.ops.base import PythonOp, Tensor
from choicezoo.ops.families.base import Family, log_probability, new_scratch
from choicezoo.ops.jit import kernel
from choicezoo.ops.lanes import WIDTH, load, store
from choicezoo.ops.precision import IN_FORCE, Precision
from choicezoo.support.interrupts import plain_interrupts

_MOST_PARTS = 3  # all calls are filled up to as many, so that numba compiles one version
_NO_PART = np.zeros((1, 0))
ALL = np.zeros((0, 0), bool)  # as ``members``: the set is all that the products allow


def evaluate(
    family: type[Any],
    parts: Sequence[np.ndarray],
    members: np.ndarray,
    choice: np.ndarray,
    precision: Precision,
) -> tuple[np.ndarray, ...]:
    """log P(choice) (N,), and its slopes (N, width) in each part of the products.

    The first part has the utilities (N, J). A later one may have a single row, for all occasions.
    """
    N, J = parts[0].shape
    rows = {len(each) for each in parts[1:]} | {len(choice)}
    if not rows <= {1, N} or len(choice) != N or members.shape not in (ALL.shape, (N, J)):
        shapes = [each.shape for each in (*parts, members, choice)]
        raise ValueError(f"{family.__name__} needs a row for each occasion, and got {shapes}.")
    own: Family = family(J)
    members = ALL if members.all() else members
    arrays = [each if each.flags.carray else each.copy() for each in (*parts, members, choice)]
    filled = (*arrays[:-2], *[_NO_PART] * (_MOST_PARTS - len(parts)))
    is_by_alternative = all(each.shape[1] == J for each in parts)
    leaves_out = is_by_alternative and J > 2 and len(members) > 0
    with plain_interrupts:
        value, slopes = _by_occasion(own, filled, *arrays[-2:], own.working(precision), leaves_out)
    return value, *slopes[: len(parts)]


@kernel
def _by_occasion(
    family: Family,
    parts: tuple[np.ndarray, ...],
    members: np.ndarray,
    choice: np.ndarray,
    precision: Precision,
    leaves_out: bool,
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """If it ``leaves_out`` what is not in a set, sets of one size go together, which saves work."""
    N, J = parts[0].shape
    value = np.full(N, -np.inf)
    slopes = np.zeros((N, J)), np.zeros((N, parts[1].shape[1])), np.zeros((N, parts[2].shape[1]))
    order, first_of_size = _by_size(members, choice, J, leaves_out)
    products = lanes.zeros((J + parts[1].shape[1] + parts[2].shape[1], WIDTH))
    rows, chosen, results = np.zeros(WIDTH, np.uint64), np.zeros(WIDTH), np.zeros(WIDTH)
    columns = np.zeros((len(products) + 1, WIDTH), np.uint64)  # of each lane's products
    for c in range(len(columns)):
        for w in range(WIDTH):
            columns[c, w] = c

    for size in range(1, J + 1):
        first, last = first_of_size[size], first_of_size[size + 1]
        if first == last:
            continue
        scratch = new_scratch(size, precision)
        for start in range(first, last, WIDTH):
            for w in range(WIDTH):
                rows[w] = n = order[min(start + w, last - 1)]  # copies fill the last block
                chosen[w], k = choice[n], 0
                for j in range(J if leaves_out else 0):
                    columns[k, w], chosen[w] = j, k if j == choice[n] else chosen[w]
                    k += members[n, j]

            C = 0
            for part in parts:
                has_rows = np.uint64(len(part) > 1)
                for c in range(part.shape[1] * size // J):
                    for w in range(WIDTH):
                        products[C, w] = part[rows[w] * has_rows, columns[c, w]]
                    C += 1
            for j in range(0 if leaves_out else members.shape[1]):
                for w in range(WIDTH):
                    products[j, w] = products[j, w] if members[rows[w], j] else -np.inf
            found = log_probability(family, products[:C], load(chosen, (0,)), scratch)
            store(results, (0,), found)

            for w in range(WIDTH):
                if results[w] > -np.inf:  # and so no NaN
                    value[rows[w]], C = results[w], 0
                    for slope in slopes:
                        for c in range(slope.shape[1] * size // J):
                            slope[rows[w], columns[c, w]] = products[C, w]
                            C += 1
    return value, slopes


@kernel
def _by_size(
    members: np.ndarray, choice: np.ndarray, J: int, leaves_out: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order of size, and where each size begins. An impossible choice has size 0."""
    N = len(choice)
    sizes, order, first = np.empty(N, np.int64), np.empty(N, np.int64), np.zeros(J + 3, np.int64)
    for n, d in enumerate(choice):
        size = 0 if leaves_out else J
        for j in range(J if leaves_out else 0):
            size += members[n, j]
        is_barred = d < 0 or (d < members.shape[1] and not members[n, d]) or (leaves_out and d >= J)
        sizes[n] = 0 if is_barred else size
        first[sizes[n] + 2] += 1
    for size in range(J + 1):
        first[size + 2] += first[size + 1]
    for n in range(N):
        order[first[sizes[n] + 1]] = n
        first[sizes[n] + 1] += 1
    return order, first


class FamilyOp(PythonOp):
    """From the choice, the members, and the parts of the products, to what ``evaluate`` gives."""

    __props__ = ("family",)

    def __init__(self, family: type[Any]) -> None:
        self.family = family

    def __str__(self) -> str:
        return f"log_{self.family.__name__.lower()}"

    def make_node(self, choice: Tensor, members: Tensor, *parts: Tensor) -> Apply:
        self.register()
        choice, members = pt.as_tensor(choice).astype("int64"), pt.as_tensor(members).astype("bool")
        tensors = [pt.atleast_2d(each).astype("float64") for each in parts]
        N = tensors[0].type.shape[0]
        slopes = [pt.tensor(shape=(N, each.type.shape[1])) for each in tensors]
        return Apply(self, [choice, members, *tensors], [pt.tensor(shape=(N,)), *slopes])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Sequence[list]) -> None:
        choice, members, *parts = inputs
        results = evaluate(self.family, parts, members, choice, IN_FORCE.get())
        for cell, result in zip(storage, results, strict=True):
            cell[0] = result

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        gradients = [each.zeros_like(dtype="float64") for each in inputs[:2]]
        is_first_order = all(isinstance(x.type, DisconnectedType) for x in cotangents[1:])
        for k, (part, slope) in enumerate(zip(inputs[2:], outputs[1:], strict=True), 2):
            if not is_first_order:
                gradients.append(grad_not_implemented(self, k, part))
            elif part.type.shape[0] == 1:
                gradients.append(pt.dot(cotangents[0], slope)[None])
            else:
                gradients.append(cotangents[0][:, None] * slope)
        return gradients
