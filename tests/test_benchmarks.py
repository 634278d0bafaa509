"""Each benchmark runs to its last line of output, cut short. The figures mean nothing here."""

import importlib
import sys
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import few_draws
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]


class Short(NamedTuple):
    command: str  # after "python -m benchmarks."
    prints: str
    constants: dict[str, Any]  # the script's own, made small


def launch_here(program, script, arguments, core):
    """In this process, whose kernels are compiled and whose fits are short."""
    importlib.import_module(f"benchmarks.timings.peers.{Path(script).stem}").main(*arguments)


SCALE = {"SECONDS": 0.05, "OCCASIONS": 200, "DRAWS": 2, "PREDICTION_DRAWS": 2}
SPEED = {
    "ROWS": {"probit": ("ours.py 30 probit paper", "augmentation.py 1000", 25)},
    "MOST_APART": np.inf,
    "launch": launch_here,
}
RUNS = [
    Short("studies.calibration logit --replications 2 --cores 1", "| logit | 2 |", {}),
    Short("studies.calibration mixed --replications 2 --cores 1", "| mixed | 2 |", {}),
    Short("studies.cola coverage --panels 1 --independent-at centre", "incidence_cov", {}),
    Short("studies.cola held-out", "NestedLogit", {}),
    Short("studies.constants", "consideration[Intercept]", {}),
    Short("studies.experiential recovery scales", "median over truth", {"HOUSEHOLDS": 20}),
    Short("studies.false_screens six-brands --seeds 1", "least ESS", {}),
    Short("studies.ghk", "20          0.8", {"CASES": 1}),
    Short("studies.modes --draws=3", "From φ = 1", {"TUNE": 10}),
    Short("studies.null_rates salience --panels 1", "| salience: limited |", {}),
    Short("studies.verdict_rates logit --panels 1", "| logit | few data, sets of 2.3 |", {}),
    Short(
        "timings.crossed small --models nests --options default scales --seed 0",
        "times as slow",
        {"SHAPES": {"small": [(16, 16), (4, 4), (3, 3)]}},
    ),
    Short("timings.experiential", "correlated=True", {"HOUSEHOLDS": 16, "SIZES": [(5, 2)]}),
    Short("timings.fits logit", "slowest", {}),
    Short("timings.reading 1000", "1,000 rows", {}),
    Short("timings.reports cracker-logit", "cracker-logit, lift", {}),
    Short("timings.reports logit --signed", "logit, best price", {}),
    Short("timings.scale brands", "NoPurchaseProbit.predict", SCALE),
    Short("timings.scale households logit", "MB", SCALE),
    Short("timings.speed probit --seeds 1", "| probit |", SPEED),
    Short("timings.startup", "first demo", {"IMPORTS": 1, "DEMO": [sys.executable, "-V"]}),
]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="The timings read /proc.")
@pytest.mark.filterwarnings("ignore::UserWarning")  # of so few draws and households
@pytest.mark.parametrize("run", RUNS, ids=lambda run: "-".join(run.command.split()[:2]))
def test_a_benchmark_runs_when_cut_short(run, monkeypatch, capfd):
    few_draws.apply(monkeypatch.setattr)
    monkeypatch.syspath_prepend(ROOT)
    cases = importlib.import_module("benchmarks.cases")
    monkeypatch.setattr(cases, "many_brands", partial(cases.many_brands, households=10))
    name, *arguments = run.command.split()
    script = importlib.import_module(f"benchmarks.{name}")
    for constant, value in run.constants.items():
        monkeypatch.setattr(script, constant, value)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    script.main()
    assert run.prints in capfd.readouterr().out


def test_no_benchmark_is_left_without_a_short_run():
    paths = (ROOT / "benchmarks").glob("*/*.py")
    scripts = {f"{x.parent.name}.{x.stem}" for x in paths if "__main__" in x.read_text("utf-8")}
    assert scripts == {run.command.split()[0] for run in RUNS}
