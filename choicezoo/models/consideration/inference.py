"""Whether the two-stage probit sums over its sets or samples them: a matter of cost."""

from typing import NamedTuple

from choicezoo.data.design import Design
from choicezoo.support.messages import unknown

_MOST_LISTED = 6  # alternatives whose correlated sets are listed, unless the user insists
_MOST_LISTED_ON_REQUEST = 8
_BUDGET = 300_000  # GHK paths in one likelihood: some tens of milliseconds


class Plan(NamedTuple):
    sets: str  # in the fit: "integrated" or "sampled"
    is_simulated: bool  # in predictions: whether sets are simulated, not listed
    prediction_draws: int | None


def choose(design: Design, correlated: bool, sets: str, pooled: bool) -> Plan:
    if sets not in (known := ("auto", "integrated", "sampled")):
        raise unknown("value of `sets`,", sets, known)
    if not correlated:
        return Plan("sampled" if sets == "sampled" else "integrated", False, None)

    J = len(design.alternatives)
    if sets == "integrated" and J > _MOST_LISTED_ON_REQUEST:
        raise ValueError(
            f"Correlated consideration of {J} alternatives has {2**J - 1:,} sets, too many to sum "
            "over. Pass sets='sampled' or correlated=False."
        )
    if sets == "auto":
        rows = 2 * design.stated.sum()  # the set, and the empty set
        if not design.stated.all():
            owner = design.household * (not pooled)
            rows += len(design.distinct(["consideration"], owner)[0]) * 2**J
        sets = "integrated" if J <= _MOST_LISTED and rows * 2 ** (J + 2) <= _BUDGET else "sampled"
    is_simulated = sets == "sampled" and J > _MOST_LISTED
    return Plan(sets, is_simulated, 400 if pooled and not is_simulated else 100)
