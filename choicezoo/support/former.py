"""The rules under which the fits of earlier file formats were made.

Some of them were wrong: yes/no values added as "or", and an outlier could narrow a default prior.
Such a fit's draws belong to the model as it was then, so ``load`` builds it under those rules.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple


class Rules(NamedTuple):
    columns: bool = False  # format 1's formulas, and the widths of its priors
    ignores_shared: bool = False  # `shared` has no effect under heterogeneity
    fixed_priors: bool = False  # no prior learns how common screening is, or how constants spread


_RULES = ContextVar("former_rules", default=Rules())  # noqa: B039


def in_force() -> Rules:
    return _RULES.get()


def format_1_columns() -> bool:
    return in_force().columns


@contextlib.contextmanager
def rules(which: Rules) -> Iterator[None]:
    token = _RULES.set(which)
    try:
        yield
    finally:
        _RULES.reset(token)
