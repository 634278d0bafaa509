"""The error of the GHK op in log P(set), against SciPy's integration.

    python -m benchmarks.studies.ghk

Each case has indexes from N(−0.5, 1), equal correlations, and a set drawn from the model itself.
"""

import numpy as np
from scipy import stats

from choicezoo.ops.probit.ghk import log_orthant
from choicezoo.support.graphs import Compiled

CASES = 50


def errors(corr: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    index = rng.normal(-0.5, 1, (CASES, len(corr)))
    sets = index + rng.multivariate_normal(np.zeros(len(corr)), corr, CASES) > 0
    ours = Compiled([], log_orthant(index, np.linalg.cholesky(corr), sets[:, None]))()[:, 0]
    exact = [
        stats.multivariate_normal.cdf(
            sign * mean,
            cov=corr * np.outer(sign, sign),
            abseps=1e-4 * np.exp(rough),
            maxpts=200_000,
        )
        for sign, mean, rough in zip(2 * sets - 1, index, ours, strict=True)
    ]
    return abs(ours - np.log(exact))


def main() -> None:
    rng = np.random.default_rng(0)
    print("alternatives  correlation  median  largest")
    for size in (2, 3, 4, 5, 6, 10, 20):
        for rho in (0.3, 0.8):
            found = errors(rho + (1 - rho) * np.eye(size), rng)
            print(f"{size:>12}  {rho:>11}  {np.median(found):.0e}   {found.max():.0e}", flush=True)


if __name__ == "__main__":
    main()
