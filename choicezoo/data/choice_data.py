"""``ChoiceData``: a checked panel of choices."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from choicezoo.data import editing
from choicezoo.data.labels import text
from choicezoo.data.panel import HISTORY, INITIALIZATION, SCORED, Panel
from choicezoo.data.reading import dates, keys, long, spelling, transactions, wide
from choicezoo.data.reading.files import Reader, Reading, Source
from choicezoo.support import runs
from choicezoo.support.messages import check_count, listing, unknown


class ChoiceData:
    """Households' choices on a series of occasions.

    Build one with :meth:`from_long` or :meth:`from_wide`. It never changes: methods return copies.
    Its length is the number of *scored* occasions, those that models fit and predict. The others
    only feed history terms such as ``previous()``.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        roles: Mapping[str, str],
        outside: Any,
        use: np.ndarray | None = None,
    ) -> None:
        self._panel = long.standardize(table, roles, outside, use)

    @classmethod
    def from_long(
        cls,
        source: Source,
        *,
        household: str = "household",
        occasion: str = "occasion",
        alternative: str = "alternative",
        choice: str | None = "choice",
        available: str | None = None,
        considered: str | None = None,
        outside: Any = None,
        visit: str | None = None,
        **reading: Unpack[Reading],
    ) -> "ChoiceData":
        """Read a table with one row per alternative and occasion.

        Parameters
        ----------
        source
            A DataFrame, or the path of a delimited text, xlsx, Parquet or Stata file.
        household, occasion, alternative
            The columns that identify a row. Occasions are numbers or dates, and give time order.
            Alternatives are sorted, unless their column is categorical.
        choice
            A yes/no column, or one that holds the chosen label. ``None`` for a scenario.
        available
            A yes/no column. An alternative without a row is unavailable too.
        considered
            A yes/no column of stated consideration sets, empty on occasions that state none.
        outside
            The label of the no-purchase option. Its rows may be left out: an occasion with no
            chosen row then chose it.
        visit
            A column of times, if a household can have several occasions at one. They then have
            the same history.
        **reading
            For a file that is unclear, which then says so: ``decimal`` ("." or ","), ``dayfirst``,
            ``encoding`` and ``sheet``.
        """
        roles = _given(
            household=household,
            occasion=occasion,
            alternative=alternative,
            choice=choice,
            available=available,
            considered=considered,
            visit=visit,
        )
        labels = [roles[role] for role in (*long.KEYS, "choice", "visit") if role in roles]
        table = (reader := Reader(**reading)).table(source, labels, roles.values())
        table = long.name_by_role(table, roles)
        if not isinstance(source, pd.DataFrame) and not keys.is_case_meant(table):
            followers = ["choice"] if "choice" in roles else []
            table = spelling.match_case(table, "alternative", *followers)
        return cls._read(table, roles, outside, reader)

    @classmethod
    def from_wide(
        cls,
        source: Source,
        *,
        household: str = "household",
        choice: str | None = "choice",
        occasion: str | None = None,
        alternatives: Sequence[Any] | None = None,
        available: str | None = None,
        considered: str | None = None,
        outside: Any = None,
        **reading: Unpack[Reading],
    ) -> "ChoiceData":
        """Read a table with one row per occasion.

        Columns such as ``price.nabisco``, ``price_nabisco`` or ``nabisco_price`` become one
        variable, ``price``. Other columns describe the occasion or the household.

        Parameters
        ----------
        choice
            The column that holds the chosen label. ``None`` for a scenario.
        occasion
            The column that gives time order. Without it, the order of the rows does.
        alternatives
            The labels, in order. By default they are found from the choices and the column names.
        available, considered
            The name of a yes/no variable: ``"stocked"`` for ``stocked.nabisco`` and so on.
        source, household, outside, **reading
            As in :meth:`from_long`.
        """
        labels = _given(household=household, occasion=occasion, choice=choice).values()
        table = (reader := Reader(**reading)).table(source, labels)
        if choice and not isinstance(source, pd.DataFrame):
            table = spelling.match_case(table, choice, usual=alternatives)
        if occasion is None:
            if "occasion" in table.columns:
                raise ValueError(
                    "The table has a column 'occasion'. Pass occasion='occasion' to take time "
                    "order from it, or rename it to take time order from the order of the rows."
                )
            keys.warn_of_row_order(table, household, reader.dayfirst)
            table["occasion"] = table.groupby(household, observed=True, dropna=False).cumcount() + 1
        roles = _given(
            household=household,
            occasion=occasion or "occasion",
            alternative="alternative",
            choice=choice,
            available=available,
            considered=considered,
        )
        table = wide.to_long(table, roles, alternatives, outside)
        return cls._read(long.name_by_role(table, roles), roles, outside, reader)

    @classmethod
    def from_transactions(
        cls,
        purchases: Source,
        shelf: Source,
        visits: Source | None = None,
        *,
        household: str = "household",
        store: str | None = "store",
        week: str = "week",
        alternative: str = "alternative",
        visit: str | None = None,
        quantity: str | None = None,
        top: int | None = None,
        outside: Any = "none",
        **reading: Unpack[Reading],
    ) -> "ChoiceData":
        """Build a panel from a retailer's tables.

        Each brand bought on a visit is an occasion, and they all have the same history. Occasions
        are numbered from 1 in each household, and the column ``visit`` holds their time.

        Parameters
        ----------
        purchases
            A row per line bought, with its ``household``, ``store``, ``week`` and ``alternative``.
        shelf
            A row per ``store``, ``week`` and ``alternative`` on offer, with its price and so on.
        visits
            A row per store visit. One without a purchase then chooses ``outside``.
        store
            ``None`` if there is only one.
        visit
            A column of dates or trip numbers, in ``purchases`` and ``visits``. Without it, a
            household's week counts as one time.
        quantity
            A column of ``purchases``, for ``inventory()``. A brand's lines of one visit are added.
        top
            Keep this many brands, those bought on most visits. A warning counts what goes.
        **reading
            As in :meth:`from_long`.
        """
        names = _given(household=household, alternative=alternative, week=week)
        names |= _given(store=store, visit=visit, quantity=quantity)
        sources = {"purchases": purchases, "shelf": shelf, "visits": visits}
        table = transactions.to_long(sources, names, Reader(**reading), top, outside)
        roles = {role: role for role in (*long.KEYS, "choice", "visit")}
        return cls(long.name_by_role(table, roles), roles, None if visits is None else outside)

    @classmethod
    def _read(
        cls, table: pd.DataFrame, roles: Mapping[str, str], outside: Any, reader: Reader
    ) -> "ChoiceData":
        keys.check_not_swapped(table, roles)
        for role in {"occasion", "visit"}.intersection(roles):
            table[role] = dates.as_iso(table[role].rename(roles[role]), reader.dayfirst)
        data = cls(table, roles, outside)
        keys.warn_of_doubts(panel_of(data))
        return data

    @property
    def alternatives(self) -> list[Any]:
        """The labels, in order, with the outside option last."""
        return list(self._panel.alternatives)

    @property
    def outside(self) -> Any:
        """The label of the no-purchase option, or ``None``."""
        return self._panel.outside

    @property
    def households(self) -> pd.Index:
        """The households' labels, in order."""
        return self._panel.households

    def __len__(self) -> int:
        return int(self._panel.scored.sum())

    def __repr__(self) -> str:
        history = len(self._panel.use) - len(self)
        kept = f" (and {history:,} kept as history)" if history else ""
        return (
            f"ChoiceData: {len(self.households):,} households, {len(self):,} occasions{kept}\n"
            f"  alternatives: {listing(self.alternatives)}\n"
            f"  variables: {listing(self._panel.variables) or 'none'}"
        )

    def initialize(self, *, first: int | None = None, before: Any = None) -> "ChoiceData":
        """Set occasions aside: they feed history terms, and are not scored.

        Give either each household's ``first`` n occasions, or those ``before`` a given one. A visit
        is never cut in two, and in data that have visits, ``before`` is the time of one.
        """
        if (first is None) == (before is None):
            raise ValueError("Give either `first=` or `before=`.")
        if first is not None:
            check_count("first", first, 0)
            early = self._panel.rank - self._panel.lag < first
        else:
            early = dates.are_before(self._panel.times, before)
        use = np.where(early, INITIALIZATION, self._panel.use)
        return self._select(np.ones_like(early), use, "That leaves no occasion to score")

    def split(
        self, *, last: int | None = None, households: Any = None, random_seed: Any = None
    ) -> tuple["ChoiceData", "ChoiceData"]:
        """Split into estimation data and held-out data.

        Parameters
        ----------
        last
            Hold out each household's last n scored occasions (all, if it has no more). The
            held-out data keep the earlier ones as history.
        households
            Hold out whole households: a list of labels, or a fraction, drawn with ``random_seed``.
        """
        if (last is None) == (households is None):
            raise ValueError("Give either `last=` or `households=`.")
        if last is not None:
            check_count("last", last, 1)
            later = runs.turns(-self._panel.household[::-1])[::-1]
            held = self._panel.scored & (later < last)
            kept = np.ones_like(held)
            use = np.where(held, SCORED, np.minimum(self._panel.use, HISTORY))
        else:
            labels = self._panel.owner
            held = kept = labels.isin(self._pick_households(households, random_seed))
            use = self._panel.use
        return (
            self._select(~held, self._panel.use, "The split leaves no occasion to estimate from"),
            self._select(kept, use, "The split holds out no occasion"),
        )

    def _pick_households(self, households: Any, random_seed: Any) -> Any:
        known = self.households
        if isinstance(households, numbers.Real) and 0 < float(households) < 1:
            count = round(float(households) * len(known))
            return known[np.random.default_rng(random_seed).permutation(len(known))[:count]]
        if not pd.api.types.is_list_like(households):
            raise ValueError(
                f"`households` must be a fraction between 0 and 1 or a list, not {households!r}."
            )
        by_text = {text(label): label for label in known}
        names = [text(label) for label in households]
        for name in names:
            if name not in by_text:
                raise unknown("household", name, known)
        return [by_text[name] for name in names]

    def assign(self, **columns: Any) -> "ChoiceData":
        """A copy with new or changed columns, as in ``DataFrame.assign`` on :meth:`to_frame`.

        ``available`` changes the choice sets, and ``considered`` the stated sets:
        ``assign(considered=None)`` leaves the choices alone to speak.
        """
        return as_data(editing.assign(self._panel, columns))

    def to_frame(self, *, history: bool = True) -> pd.DataFrame:
        """The long table, keyed by ``household``, ``occasion``, ``alternative`` and ``choice``.

        With ``history=False`` it holds the scored occasions only.
        """
        return self._panel.table.copy() if history else self._panel.rows_of(self._panel.scored)

    def describe(self) -> pd.DataFrame:
        """Shares and means by alternative, over the scored occasions.

        ``share`` is the share of all choices, ``available`` that of the occasions, and
        ``considered`` that of the stated sets. Variables are averaged where it was available.
        """
        panel = self._panel
        scored = self._panel.scored
        available = panel.available[scored]
        result = pd.DataFrame(index=pd.Index(self.alternatives, name="alternative"))
        if self._panel.has_choices:
            result["chosen"] = np.bincount(panel.choice[scored], minlength=len(result))
            result["share"] = result["chosen"] / len(self)
        result["available"] = available.mean(axis=0)
        if (stated := scored & panel.stated).any():
            result["considered"] = panel.considered[stated].mean(axis=0)
        rows = (
            self._panel.table[self._panel.variables]
            .iloc[panel.row[scored][available]]
            .infer_objects()
        )
        means = rows.select_dtypes(["number", "bool"]).groupby(np.nonzero(available)[1]).mean()
        means = means.reindex(range(len(result))).set_axis(result.index)
        return result.join(means.rename(columns={name: f"{name}_mean" for name in result}))

    def _select(self, keep: np.ndarray, use: np.ndarray, fault: str) -> "ChoiceData":
        return as_data(editing.select(self._panel, keep, use, fault))


def panel_of(data: Any) -> Panel:
    """What the rest of the package works on."""
    if not isinstance(data, ChoiceData):
        raise TypeError(
            f"`data` must be a ChoiceData, not {type(data).__name__}. Read your table with "
            "`ChoiceData.from_long` or `ChoiceData.from_wide`."
        )
    return data._panel  # noqa: SLF001


def as_data(panel: Panel) -> ChoiceData:
    """A panel as users get it."""
    data = ChoiceData.__new__(ChoiceData)
    data._panel = panel  # noqa: SLF001
    return data


def _given(**roles: str | None) -> dict[str, str]:
    for key in long.KEYS:
        if roles.get(key, key) is None and (key != "occasion" or "alternative" in roles):
            raise ValueError(
                f"`{key}=` must name a column. If the table has none, add one: in a "
                "cross-section, number the respondents, and put 1 for every occasion."
            )
    return {role: name for role, name in roles.items() if name is not None}
