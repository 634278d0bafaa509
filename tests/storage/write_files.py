"""Writes fits in the installed release's format, with what they report.

    PYTHONPATH=tests python tests/storage/write_files.py FOLDER [case ...]

Run it for each new format version. The files of a released version never change.
"""

import json
import sys
import warnings
from pathlib import Path

import stored
from panels import quick_fit

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    for name in sys.argv[2:] or stored.CASES:
        fit = quick_fit(
            stored.CASES[name](stored.data()), draws=100 if name in stored.POOLED else 30
        )
        fit.save(folder / f"{name}.nc")
        (folder / f"{name}.json").write_text(json.dumps(stored.reports(fit)) + "\n")
