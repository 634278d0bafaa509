"""A formula as labelled columns of a design array."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.formulas import identification, offsets
from choicezoo.data.formulas.carry_over import Stock
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.factors import Factor
from choicezoo.data.formulas.history import Decaying
from choicezoo.data.formulas.identification import Candidate
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.formulas.syntax import Written, key_of, parse, source_of
from choicezoo.data.formulas.tiers import Tiers
from choicezoo.data.labels import NOT_SHOWN, sorted_labels, text, texts
from choicezoo.data.panel import Panel, name_rows
from choicezoo.data.term_array import COMMON, TermArray
from choicezoo.support import limits
from choicezoo.support.messages import quoted, warn

_OPTIONAL = 1000  # the expendability of a column that the user did not write
_WITHOUT_OFFSETS = ("incidence", "demographics")


class Column(NamedTuple):
    """A product of factors, each with its level if it is a category."""

    parts: tuple[tuple[str, str | None], ...]

    @property
    def label(self) -> str:
        names = (name if level is None else f"{name}[{level}]" for name, level in self.parts)
        return ":".join(names) or "Intercept"

    @property
    def term(self) -> str:
        return ":".join(name for name, _ in self.parts) or "Intercept"


class Formula:
    """One stage's terms, as learnt from the estimation data.

    A category gives a column per level. That of its first level (for ``alternative``, of the
    base) is left out if the other columns make it redundant.

    Parameters
    ----------
    stage
        The argument that gave the formula, for messages.
    differences
        Whether only differences between the alternatives of an occasion matter.
    intercept
        Whether it has an intercept without saying so.
    further
        Terms that the user did not write. Each is added as far as the data can identify it.

    Attributes
    ----------
    added
        The labels of the columns that the user did not write.
    offsets
        The x of each ``offset(x)``, which is no column.
    left_out, left_out_terms
        The base's columns that the others made redundant, and their values.
    """

    has_threshold = False
    _levels: dict[str, list[str]]

    def __init__(
        self,
        stage: str,
        source: str,
        panel: Panel,
        base: Any,
        differences: bool,
        intercept: bool = False,
        further: Sequence[Sequence[Written]] = (),
    ) -> None:
        self.stage = stage
        self.source = source
        self.differences = differences
        self._factors: dict[str, Factor] = {}
        own = {key_of(term): term for term in parse(stage, source, intercept)}
        self.offsets = [] if stage in _WITHOUT_OFFSETS else self._take_offsets(own, panel)
        extra = {key_of(x): x for x in further if key_of(x) not in own}
        extra = {key: term for key, term in extra.items() if not offsets.inside_offset(term)}
        #: Each term's factors, by their names in any order. An added intercept comes first.
        self.written = {k: term for k, term in extra.items() if not term} | own | extra
        terms = [tuple(self._add_factor(x, panel) for x in term) for term in self.written.values()]
        #: Each term's name in labels, by the same keys.
        self.terms = {
            key: ":".join(term) or "Intercept"
            for key, term in zip(self.written, terms, strict=True)
        }
        optional = {self.terms[key] for key in extra}
        #: By term and factor, the level whose effect is minus the sum of the others'.
        self._balancing: dict[tuple[str, str], str] = {}
        cells = Cells(panel, panel.scored)
        values = self._values(cells)
        reference = self._find_levels(panel, values, base)
        sizes = [[len(self._levels.get(name, [None])) for name in term] for term in terms]
        counts = np.array([math.prod(each) for each in sizes], float)
        _check_size(stage, cells, counts.sum(), counts @ ["alternative" in term for term in terms])
        self.columns = [
            Column(tuple(zip(term, levels, strict=True)))
            for term in terms
            for levels in itertools.product(*(self._levels.get(name, [None]) for name in term))
        ]
        tiers = [name for name, each in self._factors.items() if isinstance(each.whole, Tiers)]
        lowest = [Column(((name, reference[name]),)) for name in tiers]
        self.columns = [column for column in self.columns if column not in lowest]
        candidates, array = self.columns, self._array(cells, values)
        expendability = [
            _expendability(column, reference) + _OPTIONAL * (column.term in optional)
            for column in candidates
        ]
        keep = self._select(cells, array, expendability)
        self.columns = list(itertools.compress(candidates, keep))
        for term in set(self.terms.values()) - optional - {each.term for each in self.columns}:
            raise identification.redundant(stage, term)
        self._forget_unused()
        self.added = [column.label for column in self.columns if column.term in optional]
        is_left_out = ~keep & [self._lacks_only_base(each, base) for each in candidates]
        array = TermArray.of(array)
        is_left_out[~array.is_common] &= array.own.any(axis=0)  # else it never occurs
        self.left_out = list(itertools.compress(candidates, is_left_out))
        self.left_out_terms = array.columns(is_left_out)
        self._balance(reference)
        if self._balancing:
            self.left_out = []  # a sum to 0 treats the brands alike in its own way
            self._select(cells, self._array(cells, values), [0] * len(self.columns))

    #: Combinations of levels that the estimation data lack, and that so have no coefficient.
    _prohibited: Sequence[Column] = ()

    @property
    def labels(self) -> list[str]:
        return [column.label for column in self.columns]

    @property
    def variables(self) -> set[str]:
        """The data columns that the formula reads."""
        return {name for x in (*self._factors.values(), *self.offsets) for name in x.columns}

    @property
    def categories(self) -> set[str]:
        """The data columns each of whose values is a level, with a coefficient of its own."""
        factors = [self._factors[name] for name in self._levels]
        return {name for each in factors if each.is_one_column for name in each.columns}

    def stated_levels(self, factor: str) -> tuple[str, ...] | None:
        """A category's levels in order, if its ``C()`` lists them."""
        return self._factors[factor].contrast.levels

    def slope(self, column: Column) -> float | None:
        """How much a column rises with the one data column that it reads, if that is constant."""
        ((name, level), *others) = column.parts
        factor = self._factors[name]
        if others or level is not None or len(factor.columns) != 1 or factor.panel_terms:
            return None
        points = np.array([-1e4, -1, 0, 0.5, 1, 3, 1e4])
        slopes = np.diff(factor.at(points).astype(float)) / np.diff(points)
        return float(slopes[0]) if slopes[0] and np.allclose(slopes / slopes[0], 1) else None

    def is_constant(self, column: Column) -> bool:
        """Whether a column is an alternative's constant, under any coding."""
        factors = [self._factors[name] for name, level in column.parts if level is not None]
        return len(factors) == len(column.parts) == 1 and factors[0].columns == {"alternative"}

    def reads(self, column: Column) -> set[str]:
        """The data columns that one column follows. Tiers are fixed, and follow none."""
        factors = [self._factors[name] for name, _ in column.parts]
        return {x for each in factors if not isinstance(each.whole, Tiers) for x in each.columns}

    def inputs(self, column: Column) -> set[Any]:
        """All that one column is computed from: the names of data columns, and panel terms."""
        return {x for name, _ in column.parts for x in self._factors[name].inputs}

    def at(self, which: Sequence[int], inputs: Mapping[Any, pd.Series]) -> Iterator[np.ndarray]:
        """Some columns, at any values of their ``inputs``. An unknown level gives NaN."""
        columns = [self.columns[k] for k in which]
        index, arrays = next(iter(inputs.values())).index, {}
        for name in {name for column in columns for name, _ in column.parts}:
            values = self._factors[name].compute(inputs, index)
            is_category = name in self._levels
            arrays[name] = (
                pd.Index(self._levels[name]).get_indexer(pd.Index(texts(values)))
                if is_category
                else values.to_numpy(float)
            )
        for column in columns:
            yield np.prod(
                [
                    arrays[name]
                    if level is None
                    else np.append(self._coding(column, name, level), np.nan)[arrays[name]]
                    for name, level in column.parts
                ],
                axis=0,
            )

    @property
    def panel_terms(self) -> list[PanelTerm]:
        return [term for x in (*self._factors.values(), *self.offsets) for term in x.panel_terms]

    @property
    def decaying(self) -> list[Decaying]:
        """The columns that depend on an estimated decay, in groups that do so alike."""
        groups: dict[Any, list[int]] = {}
        for k, column in enumerate(self.columns):
            factors = [(self._factors[name], level) for name, level in column.parts]
            if key := tuple((each.whole, level) for each, level in factors if each.estimates_decay):
                groups.setdefault(key, []).append(k)
        return [Decaying(columns, key) for key, columns in groups.items()]

    def array(self, panel: Panel, occasions: np.ndarray) -> Any:
        """A ``TermArray``: 0 for the outside option, and where unavailable.

        A term whose decay is estimated counts as 1 here: see ``decaying``.
        """
        cells = Cells(panel, occasions)
        values = self._values(cells)
        ones = {k: 1 + 0 * values[k] for k, each in self._factors.items() if each.estimates_decay}
        return self._array(cells, values | ones)

    def further_arrays(self, panel: Panel, occasions: np.ndarray) -> dict[str, np.ndarray]:
        """What else its x'β needs, by names that begin with the stage and a colon."""
        stocks = [x for x in self.panel_terms if isinstance(x, Stock) and x.decay is None]
        arrays = {each.key: each.table(panel) for each in stocks}
        if self.offsets:
            arrays[f"{self.stage}: offset"] = offsets.total(self.offsets, panel, occasions)
        return arrays

    def warn_if_base_ignored(self, base: Any) -> None:
        """``C(alternative)`` is a category like any other, whose first level is left out."""
        used = {part for column in self.columns for part in column.parts}
        name = "C(alternative)"
        absent = [level for level in self._levels.get(name, []) if (name, level) not in used]
        if absent and text(base) not in absent:
            warn(
                f"In `{self.stage}`, {name} is relative to '{absent[0]}', and ignores "
                f"base='{base}'. Predictions are the same either way. For constants relative to "
                "the base, write `alternative`."
            )

    def _take_offsets(self, terms: dict[Any, list[Written]], panel: Panel) -> list[Factor]:
        """Out of ``terms``."""
        found = {key: x for key, term in terms.items() if (x := offsets.inside_offset(term))}
        if found and len(found) == len(terms):
            raise ValueError(f"`{self.stage}` has only offsets. Add a term to estimate.")
        for key in found:
            del terms[key]
        return [Factor(each, panel) for each in found.values()]

    def _forget_unused(self) -> None:
        """The further terms that added nothing."""
        used = {column.term for column in self.columns}
        self.terms = {key: name for key, name in self.terms.items() if name in used}
        self.written = {key: self.written[key] for key in self.terms}
        names = {name for column in self.columns for name, _ in column.parts}
        self._factors = {name: each for name, each in self._factors.items() if name in names}
        self._levels = {name: each for name, each in self._levels.items() if name in names}

    def _lacks_only_base(self, column: Column, base: Any) -> bool:
        """Whether a column is the base's, and every other brand has its like."""
        if ("alternative", text(base)) not in column.parts:
            return False
        twins = {
            Column(tuple((name, brand if name == "alternative" else x) for name, x in column.parts))
            for brand in self._levels.get("alternative", ())
        } - {column}
        return bool(twins) and twins <= set(self.columns)

    def _balance(self, reference: dict[str, str | None]) -> None:
        """Under ``contr.sum``, a level that a term leaves out counts −1 in the term's columns."""
        used = {(column.term, *part) for column in self.columns for part in column.parts}
        for term, name, _ in used:
            level = reference.get(name)
            if self._factors[name].contrast.sums and level and (term, name, level) not in used:
                self._balancing[term, name] = level

    def _coding(self, column: Column, name: str, level: str) -> np.ndarray:
        """What each level of one of a column's factors counts in it."""
        levels = np.array(self._levels[name])
        return 1.0 * (levels == level) - (levels == self._balancing.get((column.term, name)))

    def _add_factor(self, written: Written, panel: Panel) -> str:
        name, factor = self._factor(written, panel)
        self._factors[name] = factor
        if isinstance(factor.whole, Stock):
            factor.whole.key = f"{self.stage}: stock({factor.whole.column})"
        return name

    def _factor(self, written: Written, panel: Panel) -> tuple[str, Factor]:
        """A factor, after its name in labels."""
        return written.name, Factor(written, panel)

    def _values(self, cells: Cells) -> dict[str, pd.Series]:
        return {name: factor.values(cells) for name, factor in self._factors.items()}

    def _find_levels(
        self, panel: Panel, values: dict[str, pd.Series], base: Any
    ) -> dict[str, str | None]:
        """Learn each category's levels. Returns the one of each that may be left out."""
        self._levels = {
            name: [text(level) for level in sorted_labels(column.rename(name))]
            for name, column in values.items()
            if name == "alternative" or not pd.api.types.is_float_dtype(column)
        }
        reference: dict[str, str | None] = {}
        for name, found in self._levels.items():
            self._levels[name], reference[name] = self._factors[name].contrast.arrange(name, found)
        if "alternative" in self._levels:
            offered = self._levels["alternative"]
            self._levels["alternative"] = [x for x in map(text, panel.alternatives) if x in offered]
            reference["alternative"] = text(base)
        return reference

    def _select(self, cells: Cells, array: Any, expendability: list[int]) -> np.ndarray:
        self._refuse_lone_columns(cells.panel)
        keep = self._identify(cells, array, expendability)
        is_forgone = ~keep & (np.array(expendability) == 0)
        if thinned := {each.term for each in itertools.compress(self.columns, is_forgone)}:
            empty = itertools.compress(self.columns, identification.sizes(array, cells.mask) == 0)
            self._prohibited = [column for column in empty if column.term in thinned]
        return keep

    def _identify(self, cells: Cells, array: Any, expendability: list[int]) -> np.ndarray:
        return identification.select(
            self.stage, array, cells.mask, self._candidates(), expendability, self.differences
        )

    def _candidates(self) -> list[Candidate]:
        return [
            Candidate(
                column.label,
                source_of([self._factors[name].written for name, _ in column.parts]),
                len(column.parts) > 1 and all(level is not None for _, level in column.parts),
            )
            for column in self.columns
        ]

    def _refuse_lone_columns(self, panel: Panel) -> None:
        """As a term by itself, such a column would enter every alternative."""
        for each in self._candidates() if self.stage not in ("demographics", "incidence") else ():
            if (name := panel.column_name(each.term.strip("`"))) in panel.doubts.owners:
                owner = panel.doubts.owners[name]
                raise ValueError(
                    f"In `{self.stage}`, '{name}' could describe the household, or '{owner}' "
                    f"alone. Write `alternative:{each.term}` for an effect on each alternative, "
                    f"`I({each.term} * (alternative == {owner!r}))` for one on '{owner}', or "
                    f"`I({each.term})` for the same on all."
                )

    def _refuse_prohibited(self, cells: Cells, codes: Mapping[str, np.ndarray]) -> None:
        for column in self._prohibited:
            has_level = [
                codes[name] == self._levels[name].index(str(x)) for name, x in column.parts
            ]
            if (rows := np.all(has_level, axis=0)).any():
                raise ValueError(
                    f"'{column.label}' occurs at {name_rows(cells.rows[rows])}, and never in the "
                    f"estimation data, so `{self.stage}` has no parameter for it. Drop those rows, "
                    f"or fit without '{column.term}'."
                )

    def _array(self, cells: Cells, values: dict[str, pd.Series]) -> Any:
        arrays = {
            name: level_codes(self.stage, name, column, self._levels.get(name), cells)
            for name, column in values.items()
        }
        self._refuse_prohibited(cells, arrays)
        owners = [dict(column.parts).get("alternative") for column in self.columns]
        (N, J), count = cells.mask.shape, len(owners) - owners.count(None)
        _check_size(self.stage, cells, len(owners), count)

        def product(column: Column, which: Any) -> Any:
            result: Any = 1.0
            for name, level in column.parts:
                codes = arrays[name][which]
                result *= codes if level is None else self._coding(column, name, level)[codes]
            return result

        common, own = np.zeros((N, J, len(owners) - count)), np.zeros((N, count))
        slots = iter(np.moveaxis(common, 2, 0)), iter(own.T)
        places = {text(label): j for j, label in enumerate(cells.panel.alternatives)}
        numbers = cells.mask.cumsum().reshape(N, J) - 1
        for column, owner in zip(self.columns, owners, strict=True):
            if owner is None:
                next(slots[0])[cells.mask] = product(column, slice(None))
            else:  # it stays 0 if these data lack its alternative
                rows = cells.mask[:, places.get(owner, 0)] & (owner in places)
                next(slots[1])[rows] = product(column, numbers[rows, places.get(owner, 0)])
        alternative = [COMMON if each is None else places.get(each, 0) for each in owners]
        return TermArray(common, own, np.array(alternative, int))


class AgainstThreshold(Formula):
    """A formula whose value is compared with a free threshold, which acts as its intercept."""

    has_threshold = True

    def _identify(self, cells: Cells, array: Any, expendability: list[int]) -> np.ndarray:
        common = np.insert(array.common, 0, 1, axis=2)
        array = TermArray(common, array.own, np.insert(array.alternative, 0, COMMON))
        candidates = [Candidate("threshold", "1"), *self._candidates()]
        keep = identification.select(
            self.stage, array, cells.mask, candidates, [0, *expendability], False
        )
        return keep[1:]


def constant_for(stage: str, source: str) -> list[list[Written]]:
    """An intercept, as a formula's ``further`` term, unless the formula says ``0 +``."""
    return [term for term in parse(stage, source, intercept=True) if not term]


def level_codes(
    stage: str, name: str, values: pd.Series, levels: list[str] | None, cells: Cells
) -> np.ndarray:
    """A category's places among its ``levels``. A number has none, and gives its values."""
    if levels is None:
        if not pd.api.types.is_float_dtype(values):
            raise ValueError(f"`{name}` held numbers in the estimation data. Give numbers.")
        return values.to_numpy()
    codes = pd.Index(levels).get_indexer(pd.Index(texts(values)))
    if (new := codes < 0).any():
        raise ValueError(
            f"`{name}` is {quoted(values[new].unique())} at {name_rows(cells.rows[new])}. The "
            f"estimation data have only {quoted(levels)}, so `{stage}` has no parameter for it. "
            "Correct the label, or drop those rows."
        )
    return codes


def parse_factor(stage: str, source: str, panel: Panel) -> Factor:
    """One column, or one expression such as ``log(price)``."""
    if not isinstance(source, str):
        raise TypeError(f"In `{stage}`, give a column by its name, not {source!r}.")
    if panel.column_name(source) in panel.table.columns:
        return Factor(Written(source), panel)
    terms = parse(stage, source)
    if [len(term) for term in terms] != [1]:
        raise ValueError(
            f"In `{stage}`, '{source}' is not one column or one expression. List each on its own, "
            f"or write I({source}) for arithmetic."
        )
    return Factor(terms[0][0], panel)


def _check_size(stage: str, cells: Cells, count: Any, own: Any) -> None:
    """``own`` of the ``count`` columns belong to one alternative each."""
    N, J = cells.mask.shape
    most = 5_000
    cure = "Each level of a text column is a column of its own, so an id cannot be a term."
    limits.check_memory(
        int(8 * (5 * N * (J * (count - own) + own) + 3 * count**2)),  # with copies, and the checks'
        f"{count:,.0f} columns of `{stage}`, on {N:,} occasions of {J:,} alternatives,",
        f"{cure} Drop such a term, or use fewer data.",
    )
    if count > most:
        raise ValueError(f"`{stage}` has {count:,.0f} columns, and may have {most:,}. {cure}")


def _expendability(column: Column, reference: dict[str, str | None]) -> int:
    """0 for a column that must stay. Of the others, those with higher values go first."""
    if any(level == NOT_SHOWN for _, level in column.parts):
        return 100
    at_reference = [name for name, level in column.parts if level and level == reference[name]]
    if not at_reference:
        return 0
    if "alternative" not in at_reference:
        return 1 if "alternative" in dict(column.parts) else 3
    return len(column.parts) + len(at_reference)
