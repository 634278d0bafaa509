"""The rules under which the fits of file format 1 were made.

Some of them were wrong: yes/no values added as "or", and an outlier could narrow a default prior.
Such a fit's draws belong to the model as it was then, so ``load`` builds it under those rules.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_APPLY = ContextVar("former_rules", default=False)


def rules_apply() -> bool:
    return _APPLY.get()


@contextlib.contextmanager
def rules(apply: bool = True) -> Iterator[None]:
    token = _APPLY.set(apply)
    try:
        yield
    finally:
        _APPLY.reset(token)
