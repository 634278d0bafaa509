"""The one owner of a stage's coefficients: which vary, what they are called, and their x'β."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.formulas import carry_over, history
from choicezoo.data.term_array import TermArray
from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.households import household_linear
from choicezoo.ops.pooled import pooled_linear
from choicezoo.ops.sparse import sparse_product
from choicezoo.parameters.link import Link

_RECURRENCES = {
    each: KernelOp(each, "i s #t #t #t #n #j", "m mi", derivatives=(0,))
    for each in (history.fade, carry_over.accumulate)
}

UTILITY_SCALE = "utility_scale"
COMPONENT_SHARE, COMPONENT_MEAN, COMPONENT_COV = (
    f"component_{x}" for x in ("share", "mean", "cov")
)
_MANY = 8  # alternatives, from which their constants are indexed in x'β too


class Stage:
    """The coefficients of one formula. Graphs and step methods get x'β from here alone.

    A coefficient has a *free* value, which is normal in a population: see ``Link``.
    """

    def __init__(self, name: str, labels: Sequence[str], units: np.ndarray) -> None:
        self.name = name
        self.labels = list(labels)
        #: The coefficient at which each column has an effect of 1.
        self.units = units
        self.link = Link.of_signs(np.zeros(len(labels)))
        #: Which differ by household.
        self.varies = np.zeros(len(labels), bool)
        #: Whether their population has several components.
        self.is_mixed = False

    @property
    def by_household(self) -> bool:
        return bool(self.varies.any())

    @property
    def is_linear(self) -> bool:
        """Whether ``variable`` is free, and x'β is a regression on it under one normal prior."""
        are_alike = bool(self.varies.all()) or not self.by_household
        return self.link.is_identity and are_alike and not self.is_mixed

    @property
    def variable(self) -> str:
        """The posterior variable that holds β as it is reported: (K,), or (H, K) by household."""
        return f"{self.name}_household" if self.by_household else self.name

    @property
    def free_variable(self) -> str:
        """That which holds the free values. By household, it has only those that vary."""
        return self.variable if self.is_linear else f"{self.variable}_free"

    @property
    def mean_variable(self) -> str:
        """That which holds the population's mean of those."""
        return self.name if self.is_linear else f"{self.name}_location"

    @property
    def centre_variable(self) -> str:
        """That which has the prior of that mean."""
        return f"{self.name}_centre" if self.is_mixed else self.mean_variable

    @property
    def free_variables(self) -> dict[str, np.ndarray]:
        """All those that hold free values or their mean, each with whose (K,) they are."""
        if not self.by_household:
            return {self.free_variable: ~self.varies}
        shared = {} if self.varies.all() else {f"{self.name}_shared": ~self.varies}
        return {self.free_variable: self.varies, self.centre_variable: self.varies, **shared}

    @property
    def free_labels(self) -> np.ndarray:
        return self.link.free_labels(self.labels)

    @property
    def varying_dim(self) -> str:
        return f"{self.name}_term" if self.is_linear else f"{self.name}_varying_term"

    @property
    def varying_link(self) -> Link:
        return self.link.only(self.varies)

    def to_free(self, reported: Tensor) -> Tensor:
        """The free values of those that vary, from all K reported ones along the last axis."""
        if self.is_linear:
            return reported
        return self.varying_link.inverse(reported[..., np.flatnonzero(self.varies)])

    def of_households(self, free: Tensor, pooled: Tensor) -> Tensor:
        """(H, K) as reported, from the households' free values and a vector of the shared ones."""
        own = self.varying_link.reported(free)
        if self.varies.all():
            return own
        return own @ np.eye(len(self.varies))[self.varies] + ~self.varies * pooled

    def product(self, design: Design, values: Mapping[str, Any], rows: Any) -> Tensor:
        """x'β for some occasions and every alternative. That of incidence has one column."""
        terms = TermArray.of(design.terms[self.name]).rows(rows)
        _, J, K = terms.shape
        beta = pt.as_tensor(values[self.variable])

        household = design.household[rows] if self.by_household else None

        def part(columns: Any) -> Tensor:
            x, places = terms.columns(columns), np.sort(np.arange(K)[columns])
            if J < _MANY:
                return _dense_product(x, self._take(beta, places, design), household)
            if household is None and (x.own == 1).all() and not _is_sparse(x.common):
                common, own = beta[places[x.is_common]], beta[places[~x.is_common]]
                return pooled_linear(x.common, common, _constants(x, own))
            parts = []
            for which, multiply in ((x.is_common, _dense_product), (~x.is_common, _own_product)):
                if which.any():
                    own = self._take(beta, places[which], design)
                    parts.append(multiply(x.columns(which), own, household))
            return sum(parts[1:], parts[0])

        if not (groups := design.decaying[self.name]):
            return part(slice(None))
        parts = [part(each.columns) * _faded(each, design, values)[rows, :J] for each in groups]
        fixed = self._without_decay(design, K)
        return sum(parts, part(fixed) if fixed else 0)

    def product_at(self, design: Design, values: Mapping[str, Any], cells: np.ndarray) -> Tensor:
        """``product(...)[cells]``, at a cost that follows the terms that are not 0 there."""
        m, k, value = self._entries(design, cells)
        rows, columns = np.nonzero(cells)
        M, K = len(rows), len(self.labels)
        beta = pt.as_tensor(values[self.variable]).ravel()
        first = K * design.household[rows] if self.by_household else np.zeros_like(rows)

        def part(places: list[int]) -> Tensor:
            own = np.isin(k, places)
            return sparse_product(beta, value[own], (first[m] + k)[own], m[own], np.array([M]))

        groups = design.decaying[self.name]
        parts = [part(x.columns) * _faded(x, design, values)[rows, columns] for x in groups]
        return sum(parts, part(self._without_decay(design, K)))

    def informed(self, design: Design, cells: np.ndarray) -> np.ndarray:
        """Which of each household's free values enter x'β in some cells (N, J)."""
        m, k, _ = self._entries(design, cells)
        is_used = np.zeros((len(design.households), len(self.labels)), bool)
        is_used[design.household[np.nonzero(cells)[0][m]], k] = True
        return is_used[:, self.varies]

    def _take(self, beta: Tensor, places: np.ndarray, design: Design) -> Tensor:
        some = beta if len(places) == len(self.labels) else beta[..., places]
        rows = (len(design.households),) if self.by_household else ()
        return pt.specify_shape(some, (*rows, len(places)))

    def _entries(self, design: Design, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of each term that is not 0 in some cells: the cell's number, the column and the value."""
        n, j, k, value = TermArray.of(design.terms[self.name]).entries()
        numbers = cells.cumsum().reshape(cells.shape) - 1
        is_in = cells[n, j]
        return numbers[n, j][is_in], k[is_in], value[is_in]

    def _without_decay(self, design: Design, count: int) -> list[int]:
        decaying = {k for each in design.decaying[self.name] for k in each.columns}
        return [k for k in range(count) if k not in decaying]


class Theta(dict[str, Any]):
    """Each parameter by name, in the form that the likelihood takes, with the stages' x'β."""

    def __init__(
        self, stages: Mapping[str, Stage], values: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(values or {})
        self.stages = stages

    def updated(self, values: Mapping[str, Any]) -> "Theta":
        return Theta(self.stages, {**self, **values})

    @property
    def unit(self) -> Tensor:
        """That in which default priors measure utility, where it is not 1.

        It has the errors' typical standard deviation: unlike the base's, which is 1 by convention,
        that does not depend on which brand is the base. It also has any ``utility_scale``.
        """
        typical = pt.exp(pt.log(self["error_sd"]).mean()) if "error_sd" in self else 1.0
        return typical * self.get(UTILITY_SCALE, 1.0)

    def linear(self, stage: str, design: Design, rows: Any = slice(None)) -> Tensor:
        """(N, J): x'β, with the household's own β if it has one, and with any offset."""
        product = self.stages[stage].product(design, self, rows)
        if (offset := design.offset(stage)) is None:
            return product
        return product + offset[rows, : design.terms[stage].shape[1]]

    def owners(self, stage: str, design: Design) -> np.ndarray:
        """(N,): a number that is the same on occasions that have the same β."""
        return design.household if self.stages[stage].by_household else 0 * design.household

    def linear_at(self, stage: str, design: Design, cells: np.ndarray) -> Tensor:
        """x'β in some cells (N, J) only, row by row."""
        product, offset = self.stages[stage].product_at(design, self, cells), design.offset(stage)
        return product if offset is None else product + offset[cells]


def _dense_product(terms: TermArray, beta: Tensor, household: np.ndarray | None) -> Tensor:
    """``household`` is None if β is pooled."""
    N, J, K = terms.shape
    if household is None:
        return _pooled_product(np.asarray(terms).reshape(N * J, K), beta).reshape((N, J))
    return household_linear(np.asarray(terms), beta, household)


def _own_product(terms: TermArray, beta: Tensor, household: np.ndarray | None) -> Tensor:
    """The same, for columns that each belong to one alternative."""
    N, J, K = terms.shape
    if household is None and (terms.own == 1).all():  # constants, which every occasion has
        return pt.broadcast_to(_constants(terms, beta), (N, J))
    n, j, k, value = terms.entries()
    source = k if household is None else K * household[n] + k
    return sparse_product(beta.ravel(), value, source, n * J + j, np.array([N * J])).reshape((N, J))


def _constants(terms: TermArray, beta: Tensor) -> Tensor:
    """(J,), from the coefficients of the columns that each belong to one alternative."""
    return pt.dot(beta, np.eye(terms.shape[1])[terms.alternative[~terms.is_common]])


def _is_sparse(array: np.ndarray) -> bool:
    return bool(np.count_nonzero(array) <= array.size / 8)


def _pooled_product(matrix: np.ndarray, vector: Tensor) -> Tensor:
    if not _is_sparse(matrix):
        return pt.dot(np.asfortranarray(matrix), vector)  # which BLAS multiplies faster
    rows, columns = map(np.ascontiguousarray, np.nonzero(matrix))  # a category's many levels
    return sparse_product(vector, matrix[rows, columns], columns, rows, np.array([len(matrix)]))


def _faded(group: history.Decaying, design: Design, values: Mapping[str, Any]) -> Tensor:
    """What multiplies some columns of a stage: (N, J), or (N, 1) for those of ``each()``."""
    product = 1
    for term, label in group.factors:
        decay, recurrence = pt.as_tensor(values[term.parameter]), type(term).recurrence
        memory = _RECURRENCES[recurrence](decay[None], term.source(design.terms), *design.purchases)
        product = product * memory.reshape(design.available.shape)[:, design.columns_of(label)]
    return product
