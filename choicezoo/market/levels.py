"""The terms of utility at each level of an attribute, with all else alike.

A level's utility is a mean over products that are given that level. Their other attributes are
those of all the products offered, the same for every level and every household. The household's
traits are its own. That is a function of the fitted utilities alone, whatever formula gave them.

An attribute that exists only under some levels, as parking does for a car, keeps to those. Its own
levels then count equally, so that part-worths add up to utilities.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from choicezoo.core import conjoint
from choicezoo.data.counts import level_index
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.history import Fading
from choicezoo.data.formulas.tiers import Tiers
from choicezoo.data.labels import texts
from choicezoo.market import attributes
from choicezoo.market.attributes import ABSENT, Attribute
from choicezoo.posterior.draws import Posterior
from choicezoo.support import limits
from choicezoo.support.messages import quoted

_MOST_CELLS = 20_000_000  # to compute for one term, beyond which an even sample of products serves
_LEAST_SAMPLE = 200
_ROUNDS = 50  # of reweighting, to make several attributes' levels count equally at once


class LevelTerms(NamedTuple):
    """One attribute's, less their mean over its levels."""

    levels: pd.Index  # (L,)
    columns: list[int]  # the K of the formula's that differ between them
    terms: np.ndarray  # (H, L, K), or (1, L, K) if no household's trait enters


def terms_by_level(fit: Posterior) -> dict[Any, LevelTerms]:
    study = _Study(fit)
    if not study.attributes:
        raise ValueError("`utility` has no attribute of the products, so it has no part-worths.")
    return {name: study.level_terms(each) for name, each in study.attributes.items()}


class _Study:
    """The products that were offered, with all that ``utility`` reads of each."""

    def __init__(self, fit: Posterior) -> None:
        model, panel = fit.model, fit.model.panel
        self._formula = formula = model.terms.formulas["utility"]
        cells = Cells(panel, panel.scored)
        occasion = np.nonzero(cells.mask)[0]
        self._spelt = {name: panel.column_name(name) for name in formula.variables}
        self._reads = [{self._key(x) for x in formula.inputs(column)} for column in formula.columns]
        used = set().union(*self._reads)
        inputs: dict[Any, pd.Series] = {
            x: cells.column(x) for x in panel.table.columns if x in used
        }
        for term in (x for x in formula.panel_terms if x in used):
            inputs[term] = term.values(cells)
            if isinstance(term, Fading) and term.decay is None:
                decay = float(fit.draws[term.parameter].mean())
                values = term.at(decay, model.design.purchases, model.design.terms)
                inputs[term] = pd.Series(values[cells.mask])
        self._table = pd.DataFrame(inputs)
        self._weight = model.design.weight[occasion]
        self._household = model.design.household[occasion]
        self._count = len(model.design.households)
        self._on_occasion = 1 / np.bincount(occasion)[occasion]

        names = [x for x in ("alternative", *conjoint.attributes(model)) if x in used]
        self._traits = {x for x in used if isinstance(x, str) and x not in names}
        categories = {"alternative", *map(panel.column_name, formula.categories)}
        self.attributes, self._ties = attributes.find(self._table[names], self._weight, categories)

    def _key(self, read: Any) -> Any:
        """The column of the table. A tier is fixed for each alternative, so it follows that."""
        return "alternative" if isinstance(read, Tiers) else self._spelt.get(read, read)

    def level_terms(self, attribute: Attribute) -> LevelTerms:
        name, codes = attribute.name, attribute.codes
        ties = [each for each in self._ties if name in (each.parent, each.child)]
        tied = {x for each in ties for x in (each.parent, each.child)} - {name}
        columns = [k for k, reads in enumerate(self._reads) if reads & {name, *tied}]
        terms: dict[frozenset, list[int]] = {}
        for k in columns:
            terms.setdefault(frozenset(self._reads[k]), []).append(k)
        has_traits = any(reads & self._traits for reads in terms)
        shape = (self._count if has_traits else 1, len(attribute.levels), len(columns))
        cure = f"Leave out the interactions of '{name}' with households' traits."
        limits.check_memory(24 * math.prod(shape), f"The part-worths of '{name}'", cure)

        example = [np.argmax(codes == k) for k in range(len(attribute.levels))]
        kind = _kinds([each.group for each in ties], len(codes))
        weights = {k: self._balanced(kind == k, tied) for k in np.unique(kind[example])}
        common = self._weight * self._comparable(attribute, terms, tied)
        result = np.zeros(shape)
        for reads, own in terms.items():
            traits, shares = self._households(reads & self._traits)
            most = _MOST_CELLS // (len(traits) * len(own) * len(attribute.levels))
            followers = {k: self._mix(reads & tied, x).thinned(most) for k, x in weights.items()}
            most //= max(len(each.shares) for each in followers.values())
            others = self._mix(reads - self._traits - tied - {name}, common).thinned(most)
            for place, level in enumerate(attribute.levels):
                given = pd.DataFrame({name: pd.Series([level], dtype=self._table[name].dtype)})
                products = _crossed(
                    [_Mix(given, np.ones(1)), followers[kind[example[place]]], others]
                )
                means = self._means(own, products, traits)
                result[:, place, np.searchsorted(columns, own)] = shares @ means
        if not np.isfinite(result).all():
            raise ValueError(
                f"`utility` is not finite for some products if they are given another '{name}', so "
                "it has no part-worths. Add such an expression as a column, with `data.assign`."
            )

        family = _kinds([each.group for each in ties if each.child == name], len(codes))[example]
        for k in np.unique(family):
            result[:, family == k] -= result[:, family == k].mean(axis=1, keepdims=True)
        return LevelTerms(level_index(attribute.levels), columns, result)

    def _balanced(self, is_in: np.ndarray, tied: set[Any]) -> np.ndarray:
        """(M,): weights of some products, under which each tied attribute's levels count alike."""
        weight = is_in * np.maximum(self._weight, 1e-12 * self._weight.max())
        for _ in range(_ROUNDS if len(tied) > 1 else 1):
            for name in (x for x in self.attributes if x in tied):
                codes = self.attributes[name].codes
                if (is_shown := is_in & (codes != ABSENT)).any():
                    totals = np.bincount(codes[is_shown], weight[is_shown])
                    weight[is_shown] *= totals[totals > 0].mean() / totals[codes[is_shown]]
        return weight

    def _comparable(self, own: Attribute, terms: Iterable[frozenset], tied: set[Any]) -> np.ndarray:
        """(M,): those whose interacting categories were all tested with each of ``own``'s levels.

        A pair of levels that never occurs has no fitted utility.
        """
        partners = {x for reads in terms if own.name in reads for x in reads} - {own.name, *tied}
        partners = {
            x for x in partners if x in self.attributes and not self.attributes[x].is_amount
        }
        is_shown = own.codes != ABSENT
        if own.is_amount or not partners:
            return np.ones_like(is_shown)
        kind = _kinds([self.attributes[name].codes for name in partners], len(is_shown))
        seen = pd.Series(own.codes[is_shown]).groupby(kind[is_shown]).nunique()
        if not (result := np.isin(kind, seen.index[seen == len(own.levels)])).any():
            raise ValueError(
                f"No value of {quoted(sorted(partners))} was tested with every level of "
                f"'{own.name}', so those have nothing in common to be compared at. Join the "
                "columns into one attribute, or leave out their interaction."
            )
        return result

    def _mix(self, keys: Iterable[Any], weight: np.ndarray) -> "_Mix":
        """The distinct values that some columns take together."""
        rows, kind = self._distinct(keys)
        shares = np.bincount(kind, weight) / weight.sum()
        return _Mix(rows[shares > 0], shares[shares > 0])

    def _households(self, keys: Iterable[Any]) -> tuple[pd.DataFrame, Any]:
        """The distinct traits, and the share of each household's occasions that has each."""
        rows, kind = self._distinct(keys)
        if not len(rows.columns):
            return rows, np.ones((1, 1))
        shares = (
            self._on_occasion / np.bincount(self._household, self._on_occasion)[self._household]
        )
        return rows, csr_array((shares, (self._household, kind)), (self._count, len(rows)))

    def _distinct(self, keys: Iterable[Any]) -> tuple[pd.DataFrame, np.ndarray]:
        table = self._table[[name for name in self._table if name in keys]]
        kind = _kinds([pd.factorize(x, sort=True)[0] for _, x in table.items()], len(table))
        return table.iloc[np.unique(kind, return_index=True)[1]], kind

    def _means(self, columns: list[int], products: "_Mix", traits: pd.DataFrame) -> np.ndarray:
        """(trait, column), over the products."""
        rows = _crossed([_Mix(traits, np.ones(len(traits))), products]).rows
        inputs: dict[Any, pd.Series] = {
            name: rows[key] for name, key in self._spelt.items() if key in rows
        }
        for term in self._formula.panel_terms:
            if term in rows:
                inputs[term] = rows[term]
            elif isinstance(term, Tiers) and "alternative" in rows:
                inputs[term] = term.table["tier"][texts(rows["alternative"])].set_axis(rows.index)
        values = self._formula.at(columns, inputs)
        return np.transpose([x.reshape(len(traits), -1) @ products.shares for x in values])


class _Mix(NamedTuple):
    rows: pd.DataFrame
    shares: np.ndarray  # which sum to 1

    def thinned(self, most: int) -> "_Mix":
        most = max(most, _LEAST_SAMPLE)
        if len(self.shares) <= most:
            return self
        places = np.searchsorted(self.shares.cumsum(), (np.arange(most) + 0.5) / most)
        return _Mix(self.rows.iloc[places], np.full(most, 1 / most))


def _crossed(parts: list[_Mix]) -> _Mix:
    """Every combination of their rows, with the first part's changing most slowly."""
    places = np.indices([len(each.shares) for each in parts]).reshape(len(parts), -1)
    pairs = list(zip(parts, places, strict=True))
    rows = pd.concat([each.rows.iloc[k].reset_index(drop=True) for each, k in pairs], axis=1)
    return _Mix(rows, np.prod([each.shares[k] for each, k in pairs], axis=0))


def _kinds(codes: list[np.ndarray], count: int) -> np.ndarray:
    """(count,), from 0: the same for rows that agree in all the codes."""
    kind = np.zeros(count, int)
    for each in codes:
        kind = pd.factorize(kind * (each.max() + 2) + each, sort=True)[0]
    return kind
