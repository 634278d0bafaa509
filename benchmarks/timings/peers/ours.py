"""Our side of ``speed.py``: one chain of a case in ``cases.py``.

    python -m benchmarks.timings.peers.ours FOLDER SEED DRAWS CASE [PRIORS | nuts]

With ``nuts``, PyMC's NUTS samples the same graph, from the main mode.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import Any

import pymc as pm

import choicezoo as cz
from benchmarks.cases import CASES
from benchmarks.timings.peers.exchange import write_draws
from choicezoo.parameters.draws import as_rows
from choicezoo.support.compat import group


def under_nuts(model: Any, draws: int, seed: int) -> tuple[Any, float]:
    """The posterior, and the seconds that compiling and finding the start took."""
    start = time.perf_counter()
    (ours,) = model.steps()
    point = ours._density.point(ours._modes[0].center)
    step = pm.NUTS(model=model.graph)
    aside = time.perf_counter() - start
    settings = {"tune": 400, "chains": 1, "progressbar": False, "compute_convergence_checks": False}
    idata = pm.sample(
        draws, step=step, initvals=point, model=model.graph, random_seed=seed, **settings
    )
    return group(idata, "posterior"), aside


def main(folder: str, seed: str, draws: str, case: str, variant: str | None = None) -> None:
    warnings.simplefilter("ignore", cz.ConvergenceWarning)
    options, settings = {"priors": None if variant == "nuts" else variant}, {"chains": 1}
    start = time.perf_counter()
    CASES[case](**options).fit(draws=4, tune=10, progressbar=False, **settings)
    ready, model, aside = time.perf_counter(), CASES[case](**options), 0.0
    if variant == "nuts":
        posterior, aside = under_nuts(model, int(draws), int(seed))
    else:
        fit = model.fit(draws=int(draws), random_seed=int(seed), progressbar=False, **settings)
        posterior, stats = fit._posterior.draws, group(fit.idata, "sample_stats")
        if "mode" in stats:  # NUTS stays in the main mode, so we are measured there too
            posterior = posterior.isel(draw=stats["mode"][0].to_numpy() == 0)
    seconds = time.perf_counter() - ready - aside
    table = as_rows(model._specification.estimated(posterior))
    write_draws(Path(folder), table, seconds, ready - start + aside)


if __name__ == "__main__":
    main(*sys.argv[1:])
