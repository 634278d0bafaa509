"""Reading a task's choice together with its further answers: see ``data.answers``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from choicezoo.data.answers import KINDS, RANK, WORST, WORST_TURN, WOULD_BUY, Answers
from choicezoo.data.labels import fold, yes_no
from choicezoo.data.reading.outcomes import Outcomes
from choicezoo.support.messages import quoted


def read(
    reader: Outcomes, available: np.ndarray, is_made: np.ndarray
) -> tuple[np.ndarray, Answers | None]:
    """The choices (T,), and any further answers."""
    kinds = [kind for kind in KINDS if kind in reader.roles]
    if not kinds:
        return reader.choices(available, is_made), None
    if len(kinds) > 1 or "considered" in reader.roles:
        both = [*kinds, "considered"]
        raise ValueError(f"`{both[0]}=` and `{both[1]}=` cannot be read together. Pass one.")
    if kinds != [RANK] and "choice" not in reader.roles:
        raise ValueError(f"`{kinds[0]}=` is a second answer, and needs the first as `choice=`.")
    method = {RANK: _ranks, WORST: _best_and_worst, WOULD_BUY: _dual_responses}[kinds[0]]
    choice, turns = method(reader, available)
    return choice, Answers(kinds[0], turns.astype(np.int64))


def _ranks(reader: Outcomes, available: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    column, name = reader.table[RANK].astype(object), reader.roles[RANK]
    is_blank = column.isna() | column.isin([x for x in column.dropna().unique() if not fold(x)])
    numbers = pd.to_numeric(column.mask(is_blank), errors="coerce").astype(float)
    is_odd = ~is_blank & ~((numbers >= 1) & (numbers % 1 == 0))
    reader.refuse_cells(
        (reader.row >= 0) & is_odd.to_numpy()[reader.row],
        f"Column '{name}' holds {quoted(column[is_odd].unique()[:3])}, which is no rank,",
        "Give 1 to the best, 2 to the next and so on, and leave the unranked blank.",
    )
    ranks = np.where(reader.row >= 0, numbers.fillna(0).to_numpy()[reader.row], 0)
    if reader.outside is not None:  # as for a choice
        ranks[:, -1] += ~ranks.any(axis=1) & (reader.row[:, -1] < 0)
    fault = f"An unavailable alternative has a rank in column '{name}'"
    reader.refuse_cells((ranks > 0) & ~available, fault, "Correct one of the two.")
    reader.refuse(~ranks.any(axis=1), f"Column '{name}' ranks nothing", "Drop such occasions.")
    ordered = np.sort(ranks, axis=1)
    reader.refuse(
        ((np.diff(ordered) == 0) & (ordered[:, 1:] > 0)).any(axis=1),
        f"Column '{name}' has tied ranks",
        "Give each rank to one alternative, or leave the tied ones and all below them blank.",
    )
    reader.refuse(
        ordered[:, -1] != (ranks > 0).sum(axis=1),
        f"Column '{name}' skips a rank",
        "Ranks run from 1 without a gap. Leave those after the gap blank. For a best and a worst "
        "alone, use `choice=` and `worst=`.",
    )
    choice = (ranks == 1).argmax(axis=1)
    if "choice" in reader.roles:
        reader.refuse(
            reader.choices(available, np.ones(len(choice), bool)) != choice,
            f"The choice in column '{reader.roles['choice']}' does not have rank 1 in '{name}'",
            "Correct one of the two, or drop that column and pass choice=None.",
        )
    return choice, np.where(ranks > 1, ranks, 0)


def _best_and_worst(reader: Outcomes, available: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A task may lack its worst."""
    name = reader.roles[WORST]
    if reader.outside is not None:
        raise ValueError(
            "`worst=` compares the items that were shown, so it cannot have an outside option. "
            "Leave out `outside=`."
        )
    if (column := reader.table[WORST]).isna().all():
        raise ValueError(f"Column '{name}' is empty. Mark the worst, or leave out `worst=`.")
    roles = {**reader.roles, "choice": name}
    as_choice = replace(reader, table=reader.table.assign(choice=column), roles=roles)
    is_worst = as_choice.chosen(np.zeros_like(available))
    fault = f"More than one alternative is the worst in column '{name}'"
    reader.refuse(is_worst.sum(axis=1) > 1, fault, "Mark one, or none.")
    fault = f"The worst in column '{name}' is unavailable"
    reader.refuse((is_worst & ~available).any(axis=1), fault, "Correct one of the two.")
    choice = _first_answers(reader, available, is_worst.any(axis=1), name)
    reader.refuse(
        is_worst[np.arange(len(choice)), choice],
        f"The worst in column '{name}' is also the best in '{reader.roles['choice']}'",
        "Correct one of the two, or drop the task.",
    )
    return choice, WORST_TURN * is_worst


def _dual_responses(reader: Outcomes, available: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second answer may be on all of a task's rows, or on some, or only on the chosen one."""
    name = reader.roles[WOULD_BUY]
    flags = np.where(reader.row >= 0, yes_no(reader.table[WOULD_BUY])[reader.row], np.nan)
    odd = reader.table[WOULD_BUY].iloc[reader.row[flags < 0]].unique()
    cure = "Use 1 and 0, True and False, or yes and no."
    reader.refuse_cells(flags < 0, f"Column '{name}' holds {quoted(odd[:3])}", cure)
    is_answered = ~np.isnan(flags).all(axis=1)
    first = _first_answers(reader, available, is_answered, name)
    reader.refuse(
        ~is_answered,
        f"Column '{name}' has no second answer",
        "Fill it in, or drop the task. For the first answers alone, leave out `would_buy=`.",
    )
    is_first = np.arange(flags.shape[1]) == first[:, None]
    buys = (flags == 1).any(axis=1)
    reader.refuse(
        buys & (flags == 0).any(axis=1) & ((flags == 1) != is_first).any(axis=1),
        f"Column '{name}' says both yes and no",
        "Give a task one second answer, on all its rows or on the chosen one.",
    )
    return np.where(buys, first, flags.shape[1] - 1), 2 * (is_first & ~buys[:, None])


def _first_answers(
    reader: Outcomes, available: np.ndarray, has_second: np.ndarray, name: str
) -> np.ndarray:
    """(T,): one of the products."""
    chosen = reader.chosen(np.zeros_like(available))
    products = chosen if reader.outside is None else chosen[:, :-1]
    lacks_first = ~products.any(axis=1)
    reader.refuse(
        lacks_first & has_second,
        f"Column '{name}' has a second answer, and '{reader.roles['choice']}' has no first,",
        "The first answer is the best of the products. Mark it, or drop the task.",
    )
    fault = f"No product is chosen in column '{reader.roles['choice']}'"
    reader.refuse(lacks_first, fault, "Mark the best of the products, or drop the task.")
    return reader.checked(chosen, available, np.ones(len(chosen), bool))
