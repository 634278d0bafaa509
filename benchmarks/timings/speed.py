"""Effective draws per second, beside the samplers that researchers use now. Needs Linux.

    python -m benchmarks.timings.speed [ROW ...] [--peers PYTHON] [--record FILE]

It needs R with bayesm (Debian's r-cran-bayesm), and installs nutpie and NumPyro into an environment
of their own unless it is given one. Each run is one chain in a process that is pinned to one core.
Run it with nothing else running.
"""

import argparse
import json
import os
import queue
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import record
from benchmarks.cases import CASES, FEATURES

ROOT = Path(__file__).parents[2]
PEERS = Path(__file__).parent / "peers"
SCREENS = " ".join(each.column for each in FEATURES)
# A script in PEERS, its number of draws or sweeps, and its further arguments.
ROWS = {
    "logit-bayesm": ("ours.py 8000 logit bayesm", "bayesm.R 30000", 100),
    "logit-numpyro": ("ours.py 8000 logit bayesm", "plain_numpyro.py 2000", 50),
    "probit": ("ours.py 5000 probit paper", "augmentation.py 60000", 25),
    "conjunctive": ("ours.py 2500 conjunctive paper", f"augmentation.py 70000 {SCREENS}", 25),
    "logit-nutpie": ("ours.py 8000 logit bayesm", "plain_pymc.py 5000", 20),
    "two-stage": ("ours.py 5000 cracker", "ours.py 1500 cracker nuts", 10),
}
PACKAGES = {
    "logit-numpyro": ["numpyro", "jax==0.11.0", "pandas"],  # under JAX 0.12.2, a run takes 24 GB
    "logit-nutpie": ["pymc", "nutpie"],
}
MOST_APART = 4.5  # Monte Carlo standard errors, between the two sides' posterior means


class Run(NamedTuple):
    table: pd.DataFrame  # by parameter: mean, mcse and ess
    seconds: float
    compilation: float


def write_cells(folder: Path) -> None:
    """The camera data, as the terms that our models see."""
    model = CASES["logit"]()
    design, (N, J, K) = (
        model._specification.design,
        model._specification.design.terms["utility"].shape,
    )
    keys = {
        "household": np.repeat(design.household, J),
        "alternative": np.tile(range(J), N),
        "chosen": np.eye(J, dtype=int)[design.choice].ravel(),
    }
    labels = model._specification.parameters["utility"].labels
    terms = pd.DataFrame(np.asarray(design.terms["utility"]).reshape(-1, K), columns=labels)
    pd.DataFrame(keys).join(terms).to_csv(folder / "cells.csv", index=False)


def launch(program: str, script: str, arguments: list[str], core: int) -> None:
    """One of the PEERS, pinned to a core."""
    module = f"benchmarks.timings.peers.{Path(script).stem}"
    target = ["-m", module] if script.endswith(".py") else [str(PEERS / script)]
    subprocess.run(["taskset", "-c", str(core), program, *target, *arguments], check=True, cwd=ROOT)


def run(command: str, seed: int, programs: dict[str, str], cores: queue.Queue) -> dict:
    script, *arguments = command.split()
    core = cores.get()
    with tempfile.TemporaryDirectory() as name:
        write_cells(folder := Path(name))
        program = programs.get(script, sys.executable)
        try:
            launch(program, script, [name, str(seed), *arguments], core)
        finally:
            cores.put(core)
        draws = pd.read_csv(folder / "draws.csv")
        times = json.loads((folder / "times.json").read_text())
    chain = xr.Dataset({"x": (("chain", "draw", "parameter"), draws.to_numpy()[None])})
    columns = {"mean": draws.mean(), "mcse": az.mcse(chain)["x"], "ess": az.ess(chain)["x"]}
    table = pd.DataFrame({k: np.asarray(v) for k, v in columns.items()}, draws.columns)
    print(f"{command}, seed {seed}: ESS {table.ess.min():.0f}, {times}", file=sys.stderr)
    return times | {"table": table.to_dict()}


def recorded(path: Path | None, command: str, seed: int, *settings: Any) -> Run:
    found = record.once(path, f"{command}, seed {seed}", lambda: run(command, seed, *settings))
    return Run(**found | {"table": pd.DataFrame(found["table"])})


def describe(runs: list[Run]) -> tuple[float, str]:
    """The median speed, and in words with the medians behind it."""
    figures = [(x.table.ess.min(), x.seconds, x.compilation) for x in runs]
    speed = np.median([ess / seconds for ess, seconds, _ in figures])
    ess, seconds, compilation = np.median(figures, axis=0)
    return float(speed), f"{speed:.3g} ({ess:,.0f} in {seconds:.0f} s, + {compilation:.0f} s)"


def distance(*sides: list[Run]) -> float:
    """The largest gap between the posterior means over all seeds, in standard errors."""
    means = [sum(x.table["mean"] for x in runs) / len(runs) for runs in sides]
    variance = sum(x.table.mcse**2 / len(runs) ** 2 for runs in sides for x in runs)
    return (abs(means[0] - means[1]) / np.sqrt(variance)).max(skipna=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peers", help="a Python that has pymc, nutpie and numpyro")
    parser.add_argument("--record", type=Path, help=record.HELP)
    arguments, cores = parser.parse_args(), queue.Queue()
    for core in os.sched_getaffinity(0):
        cores.put(core)
    commands = dict.fromkeys(each for row in arguments.rows for each in ROWS[row][1::-1])
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(cores.qsize()) as pool:
        packages = [name for row in arguments.rows for name in PACKAGES.get(row, ())]
        if packages and not arguments.peers:
            venv.create(folder, with_pip=True)
            arguments.peers = f"{folder}/bin/python"
            subprocess.run([f"{folder}/bin/pip", "install", "-q", *packages], check=True)
        programs = dict.fromkeys(["plain_pymc.py", "plain_numpyro.py"], arguments.peers)
        programs["bayesm.R"] = "Rscript"
        submit = partial(pool.submit, recorded, arguments.record)
        jobs = {
            c: [submit(c, k, programs, cores) for k in range(arguments.seeds)] for c in commands
        }
        runs = {command: [job.result() for job in own] for command, own in jobs.items()}

    print("| Row | Ours | Peer | Ratio | Target | Largest gap |\n" + "| --- " * 6 + "|")
    gaps = []
    for row in arguments.rows:
        *sides, target = ROWS[row]
        (ours, our_words), (peer, peer_words) = (describe(runs[each]) for each in sides)
        gaps.append(gap := distance(*(runs[each] for each in sides)))
        print(f"| {row} | {our_words} | {peer_words} | {ours / peer:.1f} | {target} | {gap:.1f} |")
    if not np.max(gaps) < MOST_APART:
        sys.exit("Two posteriors disagree.")


if __name__ == "__main__":
    main()
