"""From a file to a fit. The model is built anew, by a class that the file can only name."""

import os
from pathlib import Path
from typing import Any

from choicezoo.fit.fit import Fit
from choicezoo.models.base import fit_of
from choicezoo.models.benchmarks.logit import MultinomialLogit
from choicezoo.models.benchmarks.nested_logit import NestedLogit
from choicezoo.models.benchmarks.probit import MultinomialProbit
from choicezoo.models.consideration.logit import ConsiderationLogit
from choicezoo.models.consideration.model import ConsiderationProbit
from choicezoo.models.experiential.model import ExperientialProbit
from choicezoo.models.no_purchase.model import NoPurchaseProbit
from choicezoo.models.non_attendance.model import NonAttendanceLogit
from choicezoo.models.salience.model import SalienceLogit
from choicezoo.models.screening.logit import ScreeningLogit
from choicezoo.models.screening.model import ScreeningProbit
from choicezoo.storage import archive, migration
from choicezoo.support import compat

_CLASSES = (
    ConsiderationProbit,
    ExperientialProbit,
    NoPurchaseProbit,
    SalienceLogit,
    ScreeningProbit,
    ConsiderationLogit,
    ScreeningLogit,
    MultinomialLogit,
    MultinomialProbit,
    NestedLogit,
    NonAttendanceLogit,
)


def load(path: str | os.PathLike, *, model: type | None = None) -> Fit:
    """A fit that :meth:`Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    model
        For a model of your own, its class, since the file holds only its name.
    """
    path = Path(path).expanduser()
    groups, own, about = archive.read(path)
    known = [model] if model else _CLASSES if about["is_builtin"] else []
    kind: Any = {each.__name__: each for each in known}.get(about["model"])
    if kind is None:
        raise ValueError(
            f"{path} holds a fit of {about['model']}. Define that class, and pass it: "
            f"cz.load(path, model={about['model']})."
        )
    built = migration.rebuild(kind, archive.saved_panel(own, about), about, path)
    return fit_of(built, compat.container(groups))
