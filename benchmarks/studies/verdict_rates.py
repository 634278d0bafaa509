"""How often the default two-stage fits give the right verdict, on simulated panels.

python -m benchmarks.studies.verdict_rates [probit logit] [--panels 5] [--draws 500] [--record FILE]

With ``--draws``, each fit has two chains of so many, and otherwise it is the default fit. It prints
a table in docs/full-consideration.md.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import choicezoo as cz
from benchmarks import record
from benchmarks.studies.verdict_panels import FORMULAS, TRUTHS, simulate

KINDS = {"probit": cz.ConsiderationProbit, "logit": cz.ConsiderationLogit}
VERDICTS = ["limited", "cannot tell", "nearly full"]


def true_values(kind: Any, data: cz.ChoiceData, params: dict[str, Any]) -> list[float]:
    """The shares that are left out, and that would change."""
    everything = params | {"consideration": 100 + 0 * params["consideration"]}
    best = kind(data, **FORMULAS).probabilities(everything)
    display = data.to_frame().set_index(["household", "occasion", "alternative"]).display
    level, *_, effect, _ = params["consideration"]
    index = level + effect * display.unstack().loc[best.index, best.columns].to_numpy()
    chance = (special.ndtr if kind is cz.ConsiderationProbit else special.expit)(index)
    missed = 1 - chance / (1 - (1 - chance).prod(axis=1, keepdims=True))
    return [missed.mean(), (missed * best.to_numpy()).sum(axis=1).mean()]


def one(model: str, truth: str, seed: int, draws: int | None) -> dict[str, Any]:
    data, params = simulate(KINDS[model], TRUTHS[truth], seed)
    short = {"draws": draws, "tune": 150, "chains": 2, "cores": 1} if draws else {}
    fit = KINDS[model](data, **FORMULAS).fit(random_seed=seed, progressbar=False, **short)
    found = fit.full_consideration()
    report = found.assign(truth=true_values(KINDS[model], data, params))
    covers = report.truth.between(report.lower, report.upper)
    return {
        "verdict": found.attrs["verdict"],
        "size": 4 * (1 - report.estimate["left_out"]),
        "covers": bool(covers.all()),
        "report": report.to_numpy().round(4).tolist(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="model", help="probit or logit")
    parser.add_argument("--panels", type=int, default=5)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--record", type=Path, help=record.HELP)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    columns = ["Model", "The truth", *VERDICTS, "Mean set", "Intervals cover"]
    print(f"| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    for model in arguments.models or KINDS:
        for truth in TRUTHS:
            rows = pd.DataFrame(
                record.once(
                    arguments.record,
                    f"{model}, {truth}, {seed}",
                    partial(one, model, truth, seed, arguments.draws),
                )
                for seed in range(arguments.panels)
            )
            counts = [(rows.verdict == each).sum() for each in VERDICTS]
            covered = rows.covers.sum() if TRUTHS[truth].is_limited else ""
            cells = [model, truth, *counts, f"{np.mean(rows['size']):.2f}", covered]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
