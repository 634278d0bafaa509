"""Choice rules: how utilities and sets turn into probabilities, and into PyMC distributions.

A model states its rule once. Its likelihood, its predictions and its simulations all follow.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.panel import NO_CHOICE
from choicezoo.models.decays import faded
from choicezoo.models.parameters import Theta
from choicezoo.ops.base import Tensor
from choicezoo.ops.equal_probit import log_equal_probit
from choicezoo.ops.households import household_linear
from choicezoo.ops.logit import log_logit
from choicezoo.ops.plain_probit import log_plain_probit
from choicezoo.ops.plain_shares import plain_shares
from choicezoo.ops.probit import inclusion, log_probit, probit
from choicezoo.ops.rows import take_rows
from choicezoo.ops.set_draws import draw_sets
from choicezoo.ops.sets import log_set_probability
from choicezoo.ops.sparse import sparse_product


class Rule(Protocol):
    """A tuple of tensors. Vectors are shared, and the others have a row per occasion."""

    def __iter__(self) -> Iterator[Tensor]: ...

    def log_probability(self, choice: Tensor) -> Tensor:
        """(N,), of the column chosen on each occasion."""

    def probabilities(self) -> Tensor:
        """(N, J)."""

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        """(N, J): P(each alternative is in the set), also given the choice if there is one."""


def linear(stage: str, design: Design, theta: Theta, rows: Any = slice(None)) -> Tensor:
    """A stage's x'β for each occasion and alternative, with the household's own β if it has one.

    That of incidence has one column.
    """
    terms = design.terms[stage][rows]
    terms = terms if terms.ndim == 3 else terms[:, None, :]
    N, J, K = terms.shape

    def part(columns: Any) -> Tensor:
        x = terms[:, :, columns]
        if (own := theta.get(f"{stage}_household")) is None:
            return _product(x.reshape(N * J, -1), pt.as_tensor(theta[stage])[columns]).reshape(
                (N, J)
            )
        own = pt.specify_shape(pt.as_tensor(own)[:, columns], (len(design.households), x.shape[2]))
        return household_linear(x, own, design.household[rows])

    if not (groups := design.decaying[stage]):
        return part(slice(None))
    parts = [part(each.columns) * faded(each, design, theta)[rows, :J] for each in groups]
    fixed = [k for k in range(K) if not any(k in each.columns for each in groups)]
    return sum(parts, part(fixed) if fixed else 0)


def _product(matrix: np.ndarray, vector: Tensor) -> Tensor:
    if np.count_nonzero(matrix) > matrix.size / 8:
        return pt.dot(np.asfortranarray(matrix), vector)  # which BLAS multiplies faster
    rows, columns = map(np.ascontiguousarray, np.nonzero(matrix))  # many alternatives' constants
    return sparse_product(vector, matrix[rows, columns], columns, rows, np.array([len(matrix)]))


def linear_at(stage: str, design: Design, theta: Theta, cells: np.ndarray) -> Tensor:
    """``linear(...)[cells]``, at a cost that follows the terms that are not 0 in those cells."""
    terms, own = design.terms[stage][cells], theta.get(f"{stage}_household")
    (M, K), (rows, columns) = terms.shape, np.nonzero(cells)
    coefficients = pt.as_tensor(theta[stage] if own is None else own).ravel()
    first = K * design.household[rows] * (own is not None)

    def part(places: list[int]) -> Tensor:
        m, k = np.nonzero(terms * np.isin(range(K), places))
        return sparse_product(coefficients, terms[m, k], first[m] + k, m.copy(), np.array([M]))

    groups = design.decaying[stage]
    parts = [part(x.columns) * faded(x, design, theta)[rows, columns] for x in groups]
    return sum(parts, part([k for k in range(K) if not any(k in x.columns for x in groups)]))


def certain(members: Tensor) -> Tensor:
    """The consideration index of a known set: +inf inside, and −inf outside."""
    return pt.where(members, np.float64(np.inf), np.float64(-np.inf))


def screened(passed: Tensor, available: np.ndarray, design: Design) -> Tensor:
    """The set: what passes and the outside option, or else everything. It takes arrays too."""
    members = (passed | design.is_outside) & available
    if design.has_outside:
        return members
    return members | (~members.any(axis=1, keepdims=True) & available)


class Logit(NamedTuple):
    """The best available alternative wins, under independent Gumbel errors. Arrays are (N, J)."""

    utility: Tensor
    available: Tensor

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_logit(*self, choice)

    def probabilities(self) -> Tensor:
        return pt.special.softmax(pt.where(self.available, self.utility, -np.inf), axis=-1)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return pt.as_tensor(self.available).astype("float64")


class Probit(NamedTuple):
    """The best alternative in the set wins, under independent normal errors.

    The set comes from a mixture of S components: see ``ops.probit``.
    """

    utility: Tensor  # (N, J)
    error_sd: Tensor  # (J,)
    index: Tensor  # (N, S, J)
    log_weight: Tensor  # (N, S)

    @classmethod
    def independent(cls, utility: Tensor, error_sd: Tensor, index: Tensor) -> "Probit":
        """Each alternative enters the set on its own, with probability Φ(index)."""
        return cls(utility, error_sd, index[:, None, :], pt.zeros((index.shape[0], 1)))

    @classmethod
    def over_sets(
        cls, utility: Tensor, error_sd: Tensor, sets: Tensor, log_weight: Tensor
    ) -> "Probit":
        """The set is one of ``sets`` (N, S, J), with odds in proportion to exp(log_weight)."""
        return cls(utility, error_sd, certain(sets), pt.special.log_softmax(log_weight, axis=-1))

    def given(self, known: np.ndarray, sets: Tensor) -> "Probit":
        """The same rule, with the set of each ``known`` occasion fixed at its row of ``sets``."""
        index = pt.where(known[:, None, None], certain(sets)[:, None, :], self.index)
        first = pt.log(pt.eq(pt.arange(index.shape[1]), 0).astype("float64"))
        return self._replace(
            index=index, log_weight=pt.where(known[:, None], first, self.log_weight)
        )

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_probit(*self, choice)

    def probabilities(self) -> Tensor:
        return probit(*self)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        if choice is not None:
            return log_probit.all_outputs(*self, choice)[-1]
        return inclusion(self.index, self.log_weight)


class EqualProbit(NamedTuple):
    """``Probit.independent`` with equal error scales, whose likelihood is faster to compute."""

    utility: Tensor  # (N, J)
    index: Tensor  # (N, J)

    @property
    def _general(self) -> Probit:
        return Probit.independent(self.utility, pt.ones(self.index.shape[1]), self.index)

    def given(self, known: np.ndarray, sets: Tensor) -> "EqualProbit":
        return self._replace(index=pt.where(known[:, None], certain(sets), self.index))

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_equal_probit(*self, choice)

    def probabilities(self) -> Tensor:
        return self._general.probabilities()

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return self._general.inclusion(choice)


class PlainProbit(NamedTuple):
    """A :class:`Probit` with a known set and equal error scales, which is faster to compute."""

    utility: Tensor  # (N, J)
    members: Tensor  # (N, J)

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_plain_probit(*self, choice)

    def probabilities(self) -> Tensor:
        return plain_shares(*self)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return pt.as_tensor(self.members).astype("float64")


def observe_choice(rule: Rule, design: Design, pooled: bool = False) -> Tensor:
    """Add ``choice`` to the graph: the column of the alternative chosen on each occasion.

    ``pooled`` promises that occasions with the same data have the same rule. Their likelihood is
    then computed once, which halves the work on a typical scanner panel.
    """
    kind: Any = type(rule)

    def logp(choice: Tensor, *inputs: Tensor) -> Tensor:
        if not (pooled and np.array_equal(getattr(choice, "data", ()), design.choice)):
            return kind(*inputs).log_probability(choice)
        outcomes = (design.choice, design.stated, design.considered)
        first, copy_of = design.distinct(design.terms, *outcomes)
        if len(first) > 0.8 * len(copy_of):
            return kind(*inputs).log_probability(choice)
        distinct = kind(*(x if x.ndim == 1 else take_rows(x, first) for x in inputs))
        return take_rows(distinct.log_probability(choice[first]), copy_of)

    return pm.CustomDist(
        "choice",
        *map(pt.as_tensor, rule),
        dist=lambda *inputs: pm.Categorical.dist(p=kind(*inputs[:-1]).probabilities()),
        logp=logp,
        observed=None if (design.choice == NO_CHOICE).any() else design.choice,
        dims="observation",
    )


def consideration_set(name: str, index: Tensor, chol: Tensor | None, **kwargs: Any) -> Tensor:
    """Add sets to the graph: rows of 0 and 1 from a multivariate probit, none of them empty."""

    def draw(index: Tensor, *chol_and_size: Tensor) -> Tensor:
        seed = pm.DiscreteUniform.dist(0, 2**31 - 1, shape=1)
        factor = pt.eye(index.shape[1]) if chol is None else chol_and_size[0]
        return draw_sets(index, factor, seed).astype("int8")

    return pm.CustomDist(
        name,
        *([index] if chol is None else [index, chol]),
        dist=draw,
        logp=log_set_probability,
        support_point=lambda rv, size, index, *_: (index > -np.inf).astype("int8"),
        signature="(n,j)->(n,j)" if chol is None else "(n,j),(j,j)->(n,j)",
        **kwargs,
    )
