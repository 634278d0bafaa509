"""``ChoiceData``: a checked panel of choices."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from choicezoo.data import counts, editing
from choicezoo.data.answers import KINDS, WOULD_BUY
from choicezoo.data.labels import text, texts
from choicezoo.data.panel import HISTORY, INITIALIZATION, SCORED, Doubts, Panel
from choicezoo.data.reading import long, qualtrics, sources, tables, transactions
from choicezoo.data.reading.columns import Variables
from choicezoo.data.reading.files import Reader, Reading, Source
from choicezoo.data.reading.sawtooth import cho, study
from choicezoo.data.reading.sawtooth import tables as sawtooth
from choicezoo.support import runs
from choicezoo.support.messages import check_count, listing, unknown

#: For the long table that a survey's reader has made, which leaves nothing open.
_AS_GIVEN: dict[str, Any] = {"available": False, "time_order": "labels"}


class ChoiceData:
    """Households' choices on a series of occasions.

    Build one with a method such as :meth:`from_long`. It never changes: methods return copies.
    Its length is the number of *scored* occasions, those that models fit and predict. The others
    only feed history terms such as ``previous()``.
    """

    _matched: Variables | None = None  # the columns of a wide table, to show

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
        household: str | None = "household",
        occasion: str | None = "occasion",
        alternative: str | None = "alternative",
        choice: str | None = "choice",
        available: str | Literal[False] | None = None,
        considered: str | None = None,
        outside: Any = None,
        visit: str | None = None,
        weights: str | None = None,
        rank: str | None = None,
        worst: str | None = None,
        would_buy: str | None = None,
        **reading: Unpack[Reading],
    ) -> "ChoiceData":
        """Read a table with one row per alternative and occasion.

        Parameters
        ----------
        source
            A table of pandas, polars or Arrow, or a file or its path: delimited text, xlsx,
            Parquet, Feather, Stata, SPSS or R. A file may be compressed.
        household, occasion, alternative
            The columns that identify a row. Occasions give time order if they are numbers or dates.
            Alternatives are sorted, unless their column is categorical. With ``household=None``
            each occasion is a household, with ``occasion=None`` each household has one occasion,
            and with ``alternative=None`` the rows of an occasion are numbered from 1.
        choice
            A yes/no column, a mark against blanks, or the chosen label, on all of the occasion's
            rows or on one. ``None`` for a scenario.
        available
            A yes/no column. An alternative without a row is unavailable too. ``False`` says that
            a column with a name such as "available" is an ordinary variable.
        considered
            A yes/no column of stated consideration sets, empty on occasions that state none.
        outside
            The label of the no-purchase option. Its rows may be left out: an occasion with no
            chosen row then chose it.
        visit
            A column of times, if a household can have several occasions at one. They then have
            the same history.
        weights
            A column of each household's survey weight. They enter reports of the market and
            ``maximize()``, and not ``fit()``.
        rank
            A column of ranks from 1, blank where unranked. Pass ``choice=None`` with it.
        worst
            The worst of a best-worst task, spelt as ``choice`` may be, which is then the best.
        would_buy
            A yes/no column with the second answer of a dual response. ``choice`` is the first,
            among the products. The outside option is ``"none"``, unless ``outside`` names it.
        **reading
            For a file that is unclear, which then says so: ``decimal`` ("." or ","), ``dayfirst``,
            ``encoding``, ``sheet``, ``time_order`` ("labels" or "rows"), and ``codes``: the columns
            whose numbers are wanted, and not their value labels.
        """
        given: dict[str, Any] = {"household": household, "occasion": occasion}
        given |= {"alternative": alternative}
        given |= {"choice": choice, "available": available, "considered": considered}
        given |= {"visit": visit, "weights": weights}
        given |= {"rank": rank, "worst": worst, "would_buy": would_buy}
        outside = study.NONE if would_buy and outside is None else outside
        return as_data(tables.read_long(source, given, outside, Reader(**reading)))

    @classmethod
    def from_wide(
        cls,
        source: Source,
        *,
        household: str | None = "household",
        choice: str | None = "choice",
        occasion: str | None = None,
        alternatives: Sequence[Any] | Mapping[Any, Any] | None = None,
        available: str | Literal[False] | None = None,
        considered: str | None = None,
        outside: Any = None,
        weights: str | None = None,
        rank: str | None = None,
        worst: str | None = None,
        would_buy: str | None = None,
        **reading: Unpack[Reading],
    ) -> "ChoiceData":
        """Read a table with one row per occasion.

        Columns such as ``price.a``, ``A_price``, ``priceA``, ``price01`` or ``alt1.price`` become
        one variable, ``price``. Other columns describe the occasion or the household. Print the
        result to see what was matched.

        Parameters
        ----------
        choice
            The column that holds the chosen label, or a yes/no variable: ``"best"`` for ``best_1``
            and so on. ``None`` for a scenario.
        occasion
            The column that gives time order. Without it, the order of the rows does.
        alternatives
            The labels, in order. By default they are found from the choices and the column names.
            For a coded choice, a dict such as ``{1: "train", 2: "car"}``. The rows of a code whose
            name is ``None`` are left out.
        available, considered
            The name of a yes/no variable: ``"stocked"`` for ``stocked.nabisco`` and so on.
        rank
            The name of a variable of ranks: ``"rank"`` for ``rank.a`` and so on.
        source, household, outside, weights, worst, would_buy, **reading
            As in :meth:`from_long`.
        """
        given: dict[str, Any] = {"household": household, "occasion": occasion, "choice": choice}
        given |= {"available": available, "considered": considered, "weights": weights}
        given |= {"rank": rank, "worst": worst, "would_buy": would_buy}
        outside = study.NONE if would_buy and outside is None else outside
        panel, matched = tables.read_wide(source, given, alternatives, outside, Reader(**reading))
        data = as_data(panel)
        data._matched = matched  # noqa: SLF001
        return data

    @classmethod
    def from_sawtooth(
        cls,
        source: Source,
        design: Source | None = None,
        labels: Source | Mapping[str, Sequence[Any]] | None = None,
        dual: str = "none",
        *,
        household: str | None = None,
        version: str | None = None,
        exercise: str | None = None,
        weights: str | None = None,
        **reading: Unpack[Reading],
    ) -> "ChoiceData":
        """Read a conjoint study that Sawtooth's software exported.

        Alternatives are numbered within their task, and attributes are ordered categories. Tasks
        without an answer are left out, and a warning counts them.

        Parameters
        ----------
        source, design
            A ``.cho`` file, or a single table with a row per concept. Or a table of responses with
            that of their design, whose tasks are named as in ``"Fixed1"`` and ``"Random1"``.
        labels
            A table or a dict with a column for each attribute, of its levels' labels in order.
        dual
            Under dual response, ``"none"`` takes "would not buy" for the outside option,
            ``"forced"`` reads the first answers alone, and ``"both"`` reads both, for the logit.
        household, version, exercise
            If the responses leave them unclear: the columns of ids and of the design's versions,
            and the exercise, which is ``"Tea"`` for ``Tea_Random1``.
        weights, **reading
            As in :meth:`from_long`. A ``.cho`` file's extra variables are ``extra1`` and so on.
        """
        if dual not in (known := ("none", "forced", "both")):
            raise unknown("value of `dual`,", dual, known)
        reader = Reader(**reading)
        ids = [household] if household else []
        if design is not None:
            names = {"household": household, "version": version, "exercise": exercise}
            pair = reader.table(source, ids), reader.table(design, ())
            found = sawtooth.read_pair(*pair, dual, names)
        elif sources.is_file(source):
            with sources.plain(source, reader.sheet) as file:
                found = (
                    cho.read_cho(file, reader.encoding)
                    if cho.is_cho(file)
                    else sawtooth.read_single(reader.table(file, ids), household)
                )
        else:
            found = sawtooth.read_single(reader.table(source, ids), household)
        table, outside = study.to_long(found, labels, reader)
        second = WOULD_BUY if dual == "both" else None
        if second and all(task.would_buy is None for task in found.tasks):
            raise ValueError(
                "dual='both' needs a second answer to each task, in a column such as "
                "'CBC_Random1_none' of a table of responses. This study has none: leave out `dual`."
            )
        return cls.from_long(table, outside=outside, weights=weights, would_buy=second, **_AS_GIVEN)

    @classmethod
    def from_qualtrics(
        cls,
        source: Source,
        choice: Sequence[str | None],
        *,
        household: str | None = None,
        outside: Any = None,
        weights: str | None = None,
        **reading: Unpack[Reading],
    ) -> "ChoiceData":
        """Read a conjoint survey that Qualtrics exported, with columns such as ``F-1-2-3``.

        Tasks and their profiles are numbered from 1, and attributes are categories. Tasks without
        an answer or without profiles are left out, and a warning counts them.

        Parameters
        ----------
        choice
            Each task's column of answers, in the order of the tasks, or ``None`` to leave one out.
            An answer is the number of a profile, as in ``2`` or ``"Candidate 2"``.
        household
            The column of ids, if it is not ``ResponseId``.
        outside
            The answer that means none of the profiles.
        source, weights, **reading
            As in :meth:`from_long`.
        """
        choice = [choice] if isinstance(choice, str) else choice
        table = qualtrics.to_long(source, choice, household, outside, Reader(**reading))
        return cls.from_long(table, outside=outside, weights=weights, **_AS_GIVEN)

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
            A column of dates or basket ids, in ``purchases`` and ``visits``. Without it, a
            household's week counts as one time.
        quantity
            A column of ``purchases``, for ``inventory()``. A brand's lines of one visit are added.
        top
            Keep this many brands, those bought on most visits. A warning counts what goes.
        **reading
            As in :meth:`from_long`.
        """
        if None in (household, alternative, week):
            raise ValueError("`household=`, `alternative=` and `week=` must each name a column.")
        given = {"household": household, "alternative": alternative, "week": week}
        optional = {"store": store, "visit": visit, "quantity": quantity}
        names = given | {role: name for role, name in optional.items() if name is not None}
        files = {"purchases": purchases, "shelf": shelf, "visits": visits}
        reader = Reader(**reading)
        table, needs_weeks, doubt = transactions.to_long(files, names, reader, top, outside)
        roles = {role: role for role in (*long.KEYS, "choice", "visit")}
        roles |= {"week": "week"} if needs_weeks else {}
        outside = None if visits is None else outside
        panel = long.standardize(long.name_by_role(table, roles), roles, outside)
        return as_data(replace(panel, doubts=Doubts(doubt)))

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
        lines = [
            f"ChoiceData: {len(self.households):,} households, {len(self):,} occasions{kept}",
            f"alternatives: {listing(self.alternatives)}",
            f"variables: {listing(self._panel.variables) or 'none'}",
        ]
        if self._panel.actual:
            lines.append("a scenario: its choices were made under other values")
        if self._panel.doubts.order:
            lines.append("time order: in doubt, so history terms are refused")
        if answers := self._panel.answers:
            lines.append(f"{KINDS[answers.kind]}: {self._panel.roles[answers.kind]}")
        if "weights" in self._panel.roles:
            lines.append(f"survey weights: {self._panel.roles['weights']}")
        for stem, names in (self._matched or {}).items():
            lines.append(f"{stem} is from: {listing(names.values(), len(names))}")
        return "\n  ".join(lines)

    def initialize(self, *, first: int | None = None, before: Any = None) -> "ChoiceData":
        """Set occasions aside: they feed history terms, and are not scored.

        Give either each household's ``first`` n occasions, or those ``before`` a given one. A visit
        is never cut in two, and in data that have visits, ``before`` is the time of one.
        """
        if (first is None) == (before is None):
            raise ValueError("Give either `first=` or `before=`.")
        self._panel.check_order("`initialize`")
        if first is not None:
            check_count("first", first, 0)
            early = self._panel.rank - self._panel.lag < first
        else:
            early = editing.are_before(self._panel.times, before)
        use = np.where(early, INITIALIZATION, self._panel.use)
        return self._select(np.ones_like(early), use, "That leaves no occasion to score")

    def split(
        self,
        *,
        last: int | None = None,
        households: Any = None,
        occasions: Any = None,
        random_seed: Any = None,
    ) -> tuple["ChoiceData", "ChoiceData"]:
        """Split into estimation data and held-out data.

        Parameters
        ----------
        last
            Hold out each household's last n scored occasions (all, if it has no more). The
            held-out data keep the earlier ones as history.
        households
            Hold out whole households: a list of labels, or a fraction, drawn with ``random_seed``.
        occasions
            Hold out the occasions with these labels, such as a conjoint study's fixed tasks. They
            leave the estimation data altogether, so history terms there do not see them.
        """
        if sum(each is not None for each in (last, households, occasions)) != 1:
            raise ValueError("Give either `last=` or `households=`, or else `occasions=`.")
        if households is None:
            is_held = self._named(occasions) if last is None else self._last(last)
            held = self._panel.scored & is_held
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

    def _last(self, count: int) -> np.ndarray:
        check_count("last", count, 1)
        self._panel.check_order("`last=`")
        return runs.turns_left(self._panel.household) < count

    def _named(self, occasions: Any) -> np.ndarray:
        own = pd.Index(texts(pd.Series(self._panel.occasions.get_level_values("occasion"))))
        names = list(map(text, occasions if pd.api.types.is_list_like(occasions) else [occasions]))
        names = [x if x in own else x.removesuffix(" 00:00:00") for x in names]
        own = own if set(names) <= set(own) else own.str.removesuffix(" 00:00:00")
        for name in names:
            if name not in own:
                raise unknown("occasion", name, own.unique())
        return own.isin(names)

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

        The choices are then taken to have been made under these values: for what might be, use
        :meth:`scenario`. ``available`` changes the choice sets, and ``considered`` the stated
        sets: ``assign(considered=None)`` leaves the choices alone to speak.
        """
        return as_data(editing.assign(self._panel, columns))

    def scenario(self, **columns: Any) -> "ChoiceData":
        """A copy in which some columns have the values that they might have, as in :meth:`assign`.

        Reports predict from the new values. They still learn households' segments and tastes from
        the old ones, under which the choices were made. A scenario cannot be fitted or scored.
        """
        return as_data(editing.scenario(self._panel, columns))

    def choices_only(self) -> "ChoiceData":
        """A copy without further ranks, the worst or a dual response, for any model.

        A dual response that would not buy becomes a choice of the outside option.
        """
        panel = self._panel
        actual = panel.actual and panel.actual.with_one_answer()
        return as_data(replace(panel.with_one_answer(), actual=actual))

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
        return counts.by_alternative(self._panel)

    def counts(self, columns: str | Sequence[str] | None = None) -> pd.DataFrame:
        """How often each level of each attribute was ``shown`` and ``chosen``, and that ``share``.

        By default the attributes are the columns that differ within an occasion, and have at most
        30 values. It covers the scored occasions, without any survey weights.
        """
        return counts.by_level(self._panel, [columns] if isinstance(columns, str) else columns)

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
