"""A task's answers beyond its choice: further ranks, the worst, or a dual response.

All are held in one form, as *turns* (T, J). The choice has turn 1, which is left at 0. The
alternative with turn t was then picked as the best of those left, or with turn −t as the worst.

Under dual response, product j is picked with probability e^v_j / S, where S = Σ e^v, and is then
bought with probability S / (1 + S). So a purchase has e^v_j / (1 + S), as a choice of j beside the
outside option has. A refusal has 1 / (1 + S) times e^v_j / S: the outside option is the choice, and
j has turn 2.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

RANK, WORST, WOULD_BUY = "rank", "worst", "would_buy"
#: By the role of their column, in words.
KINDS = {RANK: "ranks", WORST: "best-worst answers", WOULD_BUY: "dual responses"}
WORST_TURN = -2


class Answers(NamedTuple):
    kind: str  # the role of their column
    turns: np.ndarray  # (T, J)

    def rows(self, which: np.ndarray) -> "Answers":
        return Answers(self.kind, self.turns[which])

    @property
    def counts(self) -> np.ndarray:
        """(T,): the answers after the choice."""
        return (self.turns != 0).sum(axis=1)

    def at_turn(self, turn: int | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(T,) each: whether an occasion has that turn, from 2, and the column that was picked."""
        is_picked = (abs(self.turns) == np.reshape(turn, (-1, 1))) & (self.turns != 0)
        return is_picked.any(axis=1), is_picked.argmax(axis=1)

    def columns(self, is_chosen: np.ndarray) -> Mapping[str, np.ndarray]:
        """The same as a long table has them, (T, J) by role, given the choices (T, J)."""
        if self.kind == RANK:
            ranks = np.where(is_chosen, 1, np.where(self.turns > 0, self.turns, np.nan))
            return {"choice": is_chosen, RANK: ranks}
        if self.kind == WORST:
            return {"choice": is_chosen, WORST: self.turns < 0}
        buys = np.broadcast_to(~is_chosen[:, -1:], is_chosen.shape)
        return {"choice": np.where(buys, is_chosen, self.turns > 0), WOULD_BUY: buys}
