"""Writes a fit of each class in the current format, with its predictions.

    PYTHONPATH=tests python tests/storage/write_files.py [class ...]

Run it once for each new format version. The files of a released version never change.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import zoo
from panels import long_table, quick_fit

import choicezoo as cz
from choicezoo.storage.archive import VERSION

LABELS = ["$5 $off", "<b>", "=1+1 [é.茶]", "none"]


def data():
    table = long_table(5, 5, LABELS).rename(columns={"price": "prix [€]"})
    table["occasion"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * table.occasion, "D")
    table["household"] = "h " + table.household.astype(str)
    table["price"] = table["prix [€]"]
    return cz.ChoiceData.from_long(table, outside="none").initialize(first=1)


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"version_{VERSION}")
    for kind in [getattr(cz, name) for name in sys.argv[1:]] or zoo.CLASSES:
        model = zoo.build(kind, data(), utility="alternative + `prix [€]`")
        fit = quick_fit(model, draws=4, tune=4)
        fit.save(folder / f"{kind.__name__}.nc")
        np.savetxt(folder / f"{kind.__name__}.txt", fit.predict(), "%.8f")
