"""The values from which the simulated data sets are drawn."""

import pandas as pd

from choicezoo.datasets import _cola, _detergent, _film_cameras, _laundry
from choicezoo.support.messages import unknown

_TRUTHS = {
    "cola": _cola.truth,
    "detergent": _detergent.truth,
    "film_cameras": _film_cameras.truth,
    "laundry": _laundry.truth,
}


def truth(name: str) -> pd.Series:
    """The true values behind ``simulated_<name>``, by their rows in a fit's summary.

    ``name`` is "cola", "detergent", "film_cameras" or "laundry". Give the result, or a part of it,
    to :func:`recovery`.
    """
    if name not in _TRUTHS:
        raise unknown("simulated data set,", name, list(_TRUTHS))
    return _TRUTHS[name]()
