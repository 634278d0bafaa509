"""Markets with an alternative more, or one fewer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.data.labels import text, texts
from choicezoo.data.panel import Panel, name_occasions
from choicezoo.data.reading import long
from choicezoo.market.demand import Market
from choicezoo.support.messages import quoted, unknown, warn


def withdraw(market: Market, labels: Any) -> Design:
    """Past purchases of them stay in the history."""
    design = market.design
    available = market.design.available.copy()
    for label in labels if pd.api.types.is_list_like(labels) else [labels]:
        is_outside = design.has_outside and text(label) == text(design.alternatives[-1])
        available[:, -1 if is_outside else market.find(label)] = False
    if (empty := ~available.any(axis=1)).any():
        raise ValueError(
            f"`without` leaves nothing to choose at {name_occasions(design.occasions[empty])}. "
            "Withdraw fewer alternatives, or leave those occasions out."
        )
    return replace(design, available=available)


def introduce(model: Specification, panel: Panel, new: Any) -> Panel:
    """The data with some alternatives added to every occasion, and never chosen."""
    if not (isinstance(new, Mapping) and all(isinstance(x, Mapping) for x in new.values())):
        raise TypeError("Give `new` as {label: {column: value}}, such as {'mine': {'price': 2.5}}.")
    used = {panel.column_name(name) for name in model.terms.variables}
    fixed = [name for name, each in model.parameters.items() if each.by_alternative]
    if fixed or "alternative" in used:
        raise ValueError(
            f"This model has {fixed[0] if fixed else 'a term'} for each alternative, and none for "
            f"{quoted(new)}. Fit one that describes alternatives by their attributes alone."
        )
    panel = panel.with_one_answer()
    table = panel.table
    keys = ["household", "occasion"]
    brands = table[texts(table["alternative"]) != text(panel.outside)].groupby(keys, observed=True)
    # What all the alternatives of an occasion share, such as a household's income, carries over.
    is_shared = brands[panel.variables].nunique().max() <= 1
    shared = brands[list(is_shared.index[is_shared])].first().reset_index()
    outcomes = {"choice": False, "available": True}
    rows = shared.assign(**{role: outcomes[role] for role in outcomes if role in panel.roles})

    parts = [table.astype({"alternative": object})]
    for label, attributes in new.items():
        if text(label) in map(text, panel.alternatives):
            raise ValueError(f"'{label}' is not new. Change its columns with `data.scenario`.")
        attributes = {panel.column_name(name): value for name, value in attributes.items()}
        for name in attributes:
            if name not in panel.variables:
                raise unknown("column", name, panel.variables)
        if missing := sorted(used - {*attributes, *rows.columns}):
            raise ValueError(f"The new alternative '{label}' needs a value for {quoted(missing)}.")
        parts.append(rows.assign(alternative=label, **attributes))
    table = pd.concat(parts, ignore_index=True).drop(columns="considered", errors="ignore")
    roles = {role: name for role, name in panel.roles.items() if role != "considered"}
    if "weights" in roles:
        table["weights"] = table.groupby("household", observed=True)["weights"].transform("first")
    return long.standardize(table, roles, panel.outside, panel.use)


def warn_if_idle(market: Market) -> None:
    """Of a scenario whose changes the model cannot see, as after a slip in a column's name."""
    own = market.model.design
    design = market.design
    if market.panel is market.model.panel or not design.occasions.equals(own.occasions):
        return
    pairs = [(design.available, own.available), (design.choice, own.choice)]
    table = market.panel.table
    before = market.model.panel.table
    changed = [name for name in table if name not in before or not table[name].equals(before[name])]
    is_same = all(np.array_equal(*pair) for pair in pairs) and own.has_terms_of(design)
    if changed and len(table) == len(before) and is_same:
        warn(
            f"The scenario changes {quoted(changed)}, and no term of the model. So these are the "
            "shares of the estimation data."
        )
