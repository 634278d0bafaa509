"""Whether the mixed rule's chains agree on φ, from a start at either end.

    python -m benchmarks.studies.modes [--draws 300]

The model is that of camera with the paper's priors and a screen on price.
"""

import argparse
import time

import numpy as np

import choicezoo as cz
from benchmarks.cases import FEATURES
from choicezoo.samplers.density import NaturalValues

UTILITY = "brand + pixels + zoom + video + swivel + wifi + log(price)"
TUNE = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300)
    draws = parser.parse_args().draws
    screen = [*FEATURES, cz.AtMost("log(price)", continuous=True)]
    options = {"utility": UTILITY, "screen": screen, "rule": "mixed", "priors": "paper"}
    model = cz.ScreeningProbit(cz.datasets.camera(), **options)
    (step,), natural = model.steps(), NaturalValues(model.graph)
    for start in (0, 1):
        values = natural.from_point(model.graph.initial_point(0))
        values["conjunctive_household"][:] = start
        point = natural.to_point(values | {"conjunctive_share": np.array(0.005 + 0.99 * start)})
        step.start_chain(np.random.default_rng(start))
        began, chain, steps = time.perf_counter(), [], []
        for k in range(TUNE + draws):
            step.tune = k < TUNE
            point, (stats,) = step.step(point)
            steps.append(stats["umbrella_steps"])
            chain.append(natural.from_point(point)["conjunctive_share"])
        logs = step._umbrella.log_density()
        print(
            f"From φ = {start}: φ is {np.mean(chain[TUNE:]):.3f} "
            f"{np.quantile(chain[TUNE:], [0.025, 0.975]).round(3)}, "
            f"in {time.perf_counter() - began:.0f} s, with {np.mean(steps[TUNE:]):.1f} steps a "
            "draw. The measured log density at φ = 0, 0.05 and "
            f"so on: {logs[np.linspace(0, len(logs) - 1, 21).astype(int)].round()}",
            flush=True,
        )


if __name__ == "__main__":
    main()
