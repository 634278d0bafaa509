"""The rules under which the fits of file format 1 were made.

Some of them were wrong: yes/no values added as "or", and an outlier could narrow a default prior.
Such a fit's draws belong to the model as it was then, so ``load`` builds it under those rules.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_APPLY = ContextVar("former_rules", default=False)
_IGNORE_SHARED = ContextVar("ignore_shared", default=False)


def shared_is_ignored() -> bool:
    """Whether `shared` has no effect under heterogeneity."""
    return _IGNORE_SHARED.get()


def rules_apply() -> bool:
    return _APPLY.get()


@contextlib.contextmanager
def rules(apply: bool = True, ignore_shared: bool = False) -> Iterator[None]:
    tokens = _APPLY.set(apply), _IGNORE_SHARED.set(ignore_shared)
    try:
        yield
    finally:
        _APPLY.reset(tokens[0])
        _IGNORE_SHARED.reset(tokens[1])
