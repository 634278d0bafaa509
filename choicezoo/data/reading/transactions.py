"""A long table, from a retailer's purchase lines, shelf prices and store visits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import fold, places, sorted_labels, text, texts
from choicezoo.data.reading import dates, order, spelling
from choicezoo.data.reading.files import Reader, Source, Table
from choicezoo.data.reading.tables import availability
from choicezoo.data.times import ISO_DATE, sorted_occasions, sorted_times
from choicezoo.support.messages import check_count, listing, quoted, warn

_TAKEN = {"household", "occasion", "visit", "alternative", "choice"}
_AMOUNT = "the quantity"  # its role, which no ordinary column is called


def to_long(
    sources: Mapping[str, Source | None],
    names: Mapping[str, str],
    reader: Reader,
    top: int | None,
    outside: Any,
) -> tuple[pd.DataFrame, bool, str | None]:
    """Also whether the column ``week`` must tell the time, as ``visit`` does not, and any doubt
    of their order.

    ``names`` has each role's column: household, week, alternative, store, visit and quantity.

    The shelf's columns are joined by store, week and brand, so none can depend on the choice.
    """
    names = {_AMOUNT if role == "quantity" else role: name for role, name in names.items()}
    place: list[str] = [role for role in ("store", "week") if role in names]
    trip = ["household", *place, *(["visit"] if "visit" in names else [])]
    keys = {"purchases": [*trip, "alternative"], "shelf": [*place, "alternative"], "visits": trip}
    tables = {k: _read(k, x, keys[k], names, reader) for k, x in sources.items() if x is not None}
    written = tables["purchases"]["week"].rename(names["week"]).copy()
    _match_labels(tables, {role for each in keys.values() for role in each}, reader.dayfirst)
    lines = tables["purchases"]
    doubt = order.doubt_of_labels(lines["household"], lines["week"], written)
    if flags := availability(tables["shelf"]):
        raise ValueError(f"Drop the rows of `shelf` whose '{flags[0]}' says no, or rename it.")
    shelf = tables["shelf"].drop_duplicates()
    twice = shelf[shelf.duplicated(keys["shelf"])]
    _refuse(twice, keys["shelf"], "`shelf` has rows that disagree", "Keep one row for each.")
    visits = tables.get("visits", lines[trip]).drop_duplicates()
    twice = visits[visits.duplicated(trip)]
    cure = "Tell them apart with `visit=`."
    if "visit" in names and len(twice):
        differs = visits.groupby(trip, observed=True).nunique(dropna=False).max() > 1
        cure = (
            f"They share their '{names['visit']}', and differ in {quoted(differs.index[differs])}. "
            "If they are one visit, keep one row. If not, pass a column of basket ids as `visit=`."
        )
    _refuse(twice, trip, "`visits` has rows that disagree", cure)
    _refuse(_unmatched(lines, visits, trip), trip, "`visits` lacks the purchase", "Add the visit.")

    bought = _one_line_a_brand(lines, keys["purchases"])
    if top is not None:
        bought, shelf, visits = _keep_top(bought, shelf, visits, trip, top)
    if "visits" in tables and text(outside) in texts(shelf["alternative"]):
        raise ValueError(f"A brand is called '{outside}'. Pass another label as `outside=`.")
    cure = "Add the shelf's row, or drop the line. A price paid cannot stand in for it."
    missing = _unmatched(bought, shelf, keys["shelf"])
    _refuse(missing, keys["purchases"], "`shelf` has no row for the purchase", cure)
    cure = "Add that store's week, or drop the visit."
    _refuse(_unmatched(visits, shelf, place), trip, "`shelf` has no row for the visit", cure)

    _warn_of_shelf(bought, shelf, visits, place)
    visits = _with_households(visits, lines.drop(columns=keys["purchases"][1:]), shelf)
    if clashes := sorted({*visits, names.get(_AMOUNT, _AMOUNT)}.intersection(shelf) - {*place}):
        raise ValueError(f"Column {quoted(clashes)} is in `shelf` and another table. Rename one.")
    occasions = visits.merge(bought.rename(columns={"alternative": "choice"}), "left", trip)
    times = occasions["visit"].drop_duplicates().head(99) if "visit" in names else ()
    is_numbered = not all(ISO_DATE.fullmatch(text(getattr(x, "start_time", x))) for x in times)
    if is_numbered:
        occasions = _with_ordered_visits(occasions, names["visit"])
    table = _numbered(occasions).merge(shelf, on=place)
    table["choice"] = table["choice"] == table["alternative"]
    if _AMOUNT in names:
        table[_AMOUNT] = table[_AMOUNT].where(table["choice"], 0)
    own = {role: names[role] for role in (*place, _AMOUNT) if role in names}
    table = table.rename(columns={role: name for role, name in own.items() if name not in _TAKEN})
    if is_numbered and "week" not in table:
        table["week"] = table[names["week"]]
    is_settled = reader.time_order == "labels" or ("visit" in names and not is_numbered)
    return table, is_numbered, None if is_settled or not doubt else doubt + order.BY_LABELS


def _with_ordered_visits(occasions: pd.DataFrame, name: str) -> pd.DataFrame:
    """Ids that are no order in time stay in their own column, and the weeks give the order."""
    ids, unordered = sorted_occasions(occasions["visit"])
    ranks = pd.DataFrame({"household": pd.factorize(occasions["household"])[0]}, occasions.index)
    for key, labels in (("week", sorted_times(occasions["week"])), ("visit", ids)):
        ranks[key] = places(occasions[key], labels)
    trips = ranks.drop_duplicates().sort_values(["household", "visit", "week"])
    steps = trips.groupby("household").diff()
    if not (unordered or ((steps["week"] < 0) | (steps["visit"] == 0)).any()):
        return occasions
    if trips.duplicated(["household", "week"]).any():
        warn(
            f"Column '{name}' does not rise with the weeks, so a household's visits within one "
            "week count as one time. To order them, pass a column of dates or times as `visit=`."
        )
    number = ranks.groupby(["household", "week"]).ngroup()
    number -= number.groupby(ranks["household"]).transform("min") - 1
    ids_column = {name if name not in _TAKEN else f"{name}_id": occasions["visit"]}
    return occasions.assign(**ids_column, visit=number)


def _warn_of_shelf(bought: Table, shelf: Table, visits: Table, place: list[str]) -> None:
    """On a true shelf a brand sometimes goes unbought, about as often as its share implies."""
    cells = visits.groupby(place, observed=True).size().rename("visits").reset_index()
    sales = bought.groupby([*place, "alternative"], observed=True).size().rename("sales")
    offers = shelf[[*place, "alternative"]].merge(cells).merge(sales.reset_index(), how="left")
    odd = []
    for brand, own in offers.fillna({"sales": 0}).groupby("alternative", observed=True):
        expected = ((1 - own["sales"].sum() / own["visits"].sum()) ** own["visits"]).sum()
        if len(own) < len(cells) and expected >= 6 and (own["sales"] == 0).sum() < expected / 5:
            odd.append(brand)
    if odd:
        warn(
            f"In `shelf`, {quoted(odd)} seems to be on offer only where it was bought. If that "
            "table was built from the purchases, the choice sets give the choices away, and a "
            "price effect can even change sign. Give a row for every brand that was on the shelf, "
            "if need be with the price that it had in other stores that week."
        )


def _read(kind: str, source: Source, keys: list[str], names: Mapping, reader: Reader) -> Table:
    roles = [*keys, _AMOUNT] if kind == "purchases" and _AMOUNT in names else keys
    try:
        table = reader.table(source, [names[k] for k in keys], [names[k] for k in roles])
    except ValueError as error:
        raise ValueError(f"In `{kind}`: {error}") from None
    rest = table.drop(columns=[names[role] for role in roles])
    if clashes := sorted({*rest} & {*_TAKEN, *keys}):
        raise ValueError(
            f"In `{kind}`, the name {quoted(clashes)} is kept for a key of the panel. Pass that "
            "column as an argument, or rename it."
        )
    for role in roles:
        if len(blank := table.index[table[names[role]].isna()]):
            raise ValueError(
                f"In `{kind}`, column '{names[role]}' is empty in row {listing(blank, len(blank))} "
                "(counting from 0). Fill in or drop those rows."
            )
    return rest.assign(**{role: table[names[role]] for role in roles})


def _match_labels(tables: dict[str, pd.DataFrame], roles: set[str], dayfirst: bool | None) -> None:
    """Spell each key one way in all tables, so that 7 meets "7", and a date meets its text."""
    for role in sorted(roles):
        parts = {kind: table[role] for kind, table in tables.items() if role in table}
        if len({str(part.dtype) for part in parts.values()}) > 1:
            parts = {kind: spelling.as_labels(part) for kind, part in parts.items()}
        column = pd.concat(parts, names=["table", "row"]).rename(role)
        if pd.api.types.is_object_dtype(column):
            column = spelling.as_labels(column).rename(role)
        if role in ("week", "visit"):
            column = dates.as_iso(column, dayfirst)
        elif role != "household":
            column = spelling.match_case(column.to_frame(), role)[role]
        for kind in parts:
            tables[kind][role] = column[kind]


def _one_line_a_brand(lines: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    if _AMOUNT not in lines:
        return lines[keys].drop_duplicates()
    amounts = pd.to_numeric(lines[_AMOUNT], errors="coerce")
    cure = "Correct it, and net out any returns."
    _refuse(lines[~(amounts > 0)], keys, "The quantity is not a positive number", cure)
    return amounts.groupby([lines[key] for key in keys], observed=True).sum().reset_index()


def _keep_top(bought: Table, shelf: Table, visits: Table, trip: list[str], top: int) -> list[Table]:
    """A visit on which only other brands were bought is no visit without a purchase."""
    check_count("top", top, 1)
    labels = sorted_labels(pd.concat([shelf["alternative"], bought["alternative"]]))
    counts = bought["alternative"].value_counts().reindex(labels, fill_value=0)
    others = counts.sort_values(ascending=False, kind="stable").index[top:]
    is_dropped = bought["alternative"].isin(others)
    emptied = _unmatched(bought[is_dropped], bought[~is_dropped], trip)[trip].drop_duplicates()
    kept = _unmatched(visits, emptied, trip)
    if len(others):
        warn(
            f"Keeping the top {top} brands drops {len(others):,} others "
            f"({listing(others, len(others))}), and {is_dropped.sum():,} of {len(bought):,} "
            f"purchases. With them go {len(emptied):,} visits with no other purchase, and "
            f"{visits['household'].nunique() - kept['household'].nunique():,} households."
        )
    return [bought[~is_dropped], shelf[~shelf["alternative"].isin(others)], kept]


def _with_households(visits: Table, lines: Table, shelf: Table) -> Table:
    """Of the purchase lines' other columns, those that describe the household carry over."""
    lines = lines.drop(columns=[*visits.columns.drop("household"), _AMOUNT], errors="ignore")
    groups = lines.groupby("household", observed=True)
    listed = {fold(name) for name in shelf}
    names = list(lines.columns.drop("household"))
    is_fixed = {x: groups[x].nunique(dropna=False).max() == 1 for x in names}
    kept = [x for x in names if is_fixed[x] and fold(x) not in listed]
    if unused := [name for name in names if name not in kept]:
        warn(
            f"Column {quoted(unused)} of `purchases` is left out, since it is known only for what "
            "was bought. Prices and promotions come from `shelf`. Name an amount with `quantity=`."
        )
    return visits.merge(groups[kept].first(), "left", "household") if kept else visits


def _numbered(occasions: pd.DataFrame) -> pd.DataFrame:
    """In time order. The rest of the order is arbitrary, and no history term sees it."""
    if "visit" not in occasions:
        occasions = occasions.assign(visit=occasions["week"])
    sorts = {"choice": sorted_labels, "store": sorted_labels, "visit": sorted_times}
    ranks = [
        places(occasions[k], sort(occasions[k])) for k, sort in sorts.items() if k in occasions
    ]
    occasions = occasions.iloc[np.lexsort(ranks)]
    return occasions.assign(occasion=occasions.groupby("household", observed=True).cumcount() + 1)


def _unmatched(table: pd.DataFrame, other: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return table[~pd.MultiIndex.from_frame(table[keys]).isin(pd.MultiIndex.from_frame(other[keys]))]


def _refuse(rows: pd.DataFrame, keys: list[str], fault: str, cure: str) -> None:
    if len(rows):
        cells = rows[keys].head().astype(object).to_dict("records")
        names = (", ".join(f"{key} {text(value)}" for key, value in row.items()) for row in cells)
        raise ValueError(f"{fault} at {listing(names, len(rows), '; ')}. {cure}")
