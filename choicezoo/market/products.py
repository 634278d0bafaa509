"""A market: the same products, offered once to each fitted household."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.core.specification import Specification
from choicezoo.data.counts import is_shared
from choicezoo.data.formulas.inventory import Inventory, weeks_of
from choicezoo.data.labels import text, texts
from choicezoo.data.panel import HISTORY, MARKET, Panel
from choicezoo.data.reading import long
from choicezoo.support import runs
from choicezoo.support.messages import quoted, unknown


def market_of(model: Specification, products: Any, households: Any) -> Panel:
    """With the households' earlier occasions, if the model looks back on them."""
    own = model.panel.with_one_answer()
    is_kept = own.owner.isin(_households(model, households))
    used = [name for name in own.variables if name in set(map(own.column_name, model.terms.reads))]
    traits = [name for name in used if is_shared(own, name)]
    offer = _products(model, products, traits)
    carried = [
        name for name in (*traits, *{"weights"}.intersection(own.roles)) if name not in offer
    ]
    table = own.rows_of(is_kept)
    rows = table.groupby("household", observed=True)[carried].last().reset_index()
    roles = {name: name for name in long.KEYS} | {
        k: x for k, x in own.roles.items() if k in carried
    }
    if not model.terms.looks_back:
        table = rows.assign(occasion=1).merge(offer, how="cross")
        return _checked(model, table, roles, np.full(len(rows), MARKET))

    # Occasions become numbers, so that there is a next one.
    has_stock = any(isinstance(term, Inventory) for term in model.terms.panel_terms)
    times = (weeks_of(own) if has_stock else own.rank - own.lag)[is_kept]
    rank, place = own.rank[is_kept], np.nonzero(own.row[is_kept] >= 0)[0]
    is_last = runs.turns_left(own.household[is_kept]) == 0
    gaps = np.diff(times)[(rank[1:] > 0) & (np.diff(times) > 0)]
    rows = rows.assign(occasion=rank[is_last] + 2, choice=False, available=True)
    rows["visit"] = times[is_last] + (np.median(gaps) if len(gaps) else 1)
    past = table.assign(occasion=rank[place] + 1, visit=times[place])
    past["available"] = own.available[is_kept][own.row[is_kept] >= 0]
    past = past[[name for name in dict.fromkeys([*rows, *used, "alternative"]) if name in past]]
    table = pd.concat([past, rows.merge(offer, how="cross")], ignore_index=True)
    labels = dict.fromkeys(map(text, (*own.alternatives, *offer["alternative"])))
    table["alternative"] = pd.Categorical(texts(table["alternative"]), list(labels))
    roles |= {name: name for name in ("choice", "available", "visit")}
    use = np.insert(np.minimum(own.use[is_kept], HISTORY), np.flatnonzero(is_last) + 1, MARKET)
    return _checked(model, table, roles, use)


def _checked(model: Specification, table: pd.DataFrame, roles: dict, use: np.ndarray) -> Panel:
    panel = long.standardize(table, roles, model.panel.outside, use)
    model.design_of(panel)  # which refuses an unknown level, and warns of a far value
    return panel


def _households(model: Specification, labels: Any) -> pd.Index:
    fitted = model.design.households
    if labels is None:
        return fitted
    names = list(map(text, labels if pd.api.types.is_list_like(labels) else [labels]))
    known = fitted.map(text)
    for name in set(names).difference(known):
        raise unknown("household", name, fitted)
    if not names:
        raise ValueError("`households` is empty. Leave it out, for all that were fitted.")
    return fitted[known.isin(names)]


def _products(model: Specification, products: Any, traits: list[Any]) -> pd.DataFrame:
    """A row for each, with its name in ``alternative``."""
    own = model.panel
    if isinstance(products, Mapping) and all(isinstance(x, Mapping) for x in products.values()):
        products = pd.DataFrame(list(products.values()), list(products))
    if not isinstance(products, pd.DataFrame):
        raise TypeError(
            "Give `products` as a DataFrame with a row for each, indexed by name, or as "
            "{name: {attribute: value}}."
        )
    names = pd.Index(map(text, products.index))
    if len(names) < 1 + (own.outside is None) or names.has_duplicates or text(own.outside) in names:
        raise ValueError(
            f"A market needs products with names of their own, and these are {quoted(names)}. "
            "Give two or more. An outside option needs no row, and counts as one."
        )
    products = products.rename(columns=own.column_name)
    needed = {own.column_name(x) for x in model.terms.variables} - {"alternative", *traits}
    for name in sorted(needed):
        lacking = names[products[name].isna().to_numpy()] if name in products else names
        if len(lacking):
            raise ValueError(
                f"Product {quoted(lacking)} has no '{name}', which the model uses. Give every "
                f"product a value for {quoted(sorted(needed))}."
            )
    if taken := {*long.KEYS, "choice", "available", "visit", *own.roles}.intersection(products):
        raise ValueError(f"The name {quoted(taken)} is no attribute. Drop that column.")
    alternative = pd.Categorical(products.index, products.index)
    return products.reset_index(drop=True).assign(alternative=alternative)
