"""The hierarchical logit in plain PyMC, non-centred, under nutpie, with bayesm's priors.

python -m benchmarks.timings.peers.plain_pymc FOLDER SEED DRAWS
"""

import sys
import time
from pathlib import Path

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from benchmarks.timings.peers.exchange import population_names, read_cells, write_draws


def build(x: np.ndarray, y: np.ndarray) -> pm.Model:
    (H, T, J, K), nu = x.shape, x.shape[3] + 3
    with pm.Model() as model:
        # Σ ~ InverseWishart(nu, nu I), through the Bartlett factor of its inverse.
        diagonal = pt.sqrt(pm.ChiSquared("diagonal", nu - np.arange(K)))
        below = pm.Normal("below", shape=K * (K - 1) // 2)
        bartlett = pt.diag(diagonal)[np.tril_indices(K, -1)].set(below)
        root = np.sqrt(nu) * pt.linalg.solve_triangular(bartlett, np.eye(K), lower=True)
        # The mean stays centred, as the data pin it down. Its prior is N(0, 100 Σ).
        mean = pm.Flat("mean", shape=K)
        whitened = mean @ bartlett / np.sqrt(100 * nu)
        pm.Potential("mean_prior", pt.log(diagonal).sum() - (whitened**2).sum() / 2)
        beta = mean + pm.Normal("z", shape=(H, K)) @ root
        utility = (x.reshape(H, T * J, K) * beta[:, None, :]).sum(axis=2).reshape((H * T, J))
        chosen = pt.special.log_softmax(utility, axis=1)[np.arange(H * T), y.ravel()]
        pm.Potential("choice", chosen.sum())
        pm.Deterministic("population", pt.concatenate([mean, pt.sqrt((root**2).sum(axis=0))]))
    return model


def main(folder: str, seed: str, draws: str) -> None:
    x, y, terms = read_cells(Path(folder))
    start = time.perf_counter()
    compiled = nutpie.compile_pymc_model(build(x, y))
    ready = time.perf_counter()
    settings = {"chains": 1, "cores": 1, "progress_bar": False, "save_warmup": False}
    trace = nutpie.sample(compiled, draws=int(draws), seed=int(seed) + 1, **settings)
    seconds = time.perf_counter() - ready
    table = pd.DataFrame(trace.posterior["population"][0], columns=population_names(terms))
    write_draws(Path(folder), table, seconds, ready - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
