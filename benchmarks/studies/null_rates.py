"""How often the null check rejects, on small simulated panels.

    python -m benchmarks.studies.null_rates [model ...] [--panels 40] [--record FILE]

Each panel gets one null panel from its own rival, and those are pooled over the cell. It prints a
table in docs/null-check.md.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import record
from benchmarks.studies.null_designs import CELLS
from choicezoo.core.front import specification_of
from choicezoo.studies import null_panels
from choicezoo.studies.null_verdict import LEVEL, reaches
from choicezoo.studies.rivals import rivals_of


def gains(cell: str, seed: int) -> list[dict[str, float]]:
    """Those of one panel, and of its null panel. The rival's short fit serves to simulate it."""
    rng = np.random.default_rng(seed)
    model = specification_of(CELLS[cell].model(CELLS[cell].panel(seed)))
    models = [model, *map(specification_of, rivals_of(model))]
    real = [null_panels.short_fit(each, model.panel, null_panels.DRAWS, rng) for each in models]
    truth = null_panels.truth_of(real[1], rng)
    panel = models[1].simulate(truth, models[1].design, rng)
    null = [null_panels.short_fit(each, panel, null_panels.DRAWS, rng) for each in models]
    return [null_panels.gains(fits).to_dict() for fits in (real, null)]


def row(cell: str, results: list) -> str:
    real, null = (pd.DataFrame(each) for each in zip(*results, strict=True))

    def rejections(columns: list[str]) -> int:
        counts = np.array([reaches(null, each[columns]).sum() for _, each in real.iterrows()])
        return int(((1 + counts) / (1 + len(null)) <= LEVEL).sum())

    count = rejections(list(real))
    low, high = stats.binomtest(count, len(real)).proportion_ci()
    rate = f"{count} of {len(real)} ({low:.0%} to {high:.0%})"
    return f"| {cell} | {rate} | {rejections([real.columns[0]])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="model", help="the start of a cell's name")
    parser.add_argument("--panels", type=int, default=40)
    parser.add_argument("--record", type=Path, help=record.HELP)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Cell | Rejected | By the first gain alone |\n" + "| --- " * 3 + "|")
    for cell in [x for x in CELLS if x.startswith(tuple(arguments.models or [""]))]:
        results = [
            record.once(arguments.record, f"{cell}, {seed}", partial(gains, cell, seed))
            for seed in range(arguments.panels)
        ]
        print(row(cell, results), flush=True)


if __name__ == "__main__":
    main()
