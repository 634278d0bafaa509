"""The model of ``plain_pymc.py`` in NumPyro, under its NUTS.

python -m benchmarks.timings.peers.plain_numpyro FOLDER SEED DRAWS
"""

import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS

from benchmarks.timings.peers.exchange import population_names, read_cells, write_draws

TUNE = 400


def model(x: np.ndarray, y: np.ndarray) -> None:
    (H, _, _, K), nu = x.shape, x.shape[3] + 3
    diagonal = jnp.sqrt(numpyro.sample("diagonal", dist.Chi2(nu - np.arange(K))))
    below = numpyro.sample("below", dist.Normal().expand([K * (K - 1) // 2]))
    bartlett = jnp.diag(diagonal).at[np.tril_indices(K, -1)].set(below)
    root = np.sqrt(nu) * jax.scipy.linalg.solve_triangular(bartlett, np.eye(K), lower=True)
    mean = numpyro.sample("mean", dist.ImproperUniform(dist.constraints.real, (), (K,)))
    whitened = mean @ bartlett / np.sqrt(100 * nu)
    numpyro.factor("mean_prior", jnp.log(diagonal).sum() - (whitened**2).sum() / 2)
    beta = mean + numpyro.sample("z", dist.Normal().expand([H, K])) @ root
    numpyro.sample("choice", dist.Categorical(logits=jnp.einsum("htjk,hk->htj", x, beta)), obs=y)
    numpyro.deterministic("population", jnp.concatenate([mean, jnp.sqrt((root**2).sum(axis=0))]))


def main(folder: str, seed: str, draws: str) -> None:
    numpyro.enable_x64()
    x, y, terms = read_cells(Path(folder))

    def sample(draws: int, tune: int) -> tuple[np.ndarray, float]:
        start = time.perf_counter()
        chain = MCMC(NUTS(model), num_warmup=tune, num_samples=draws, progress_bar=False)
        chain.run(jax.random.key(int(seed)), x, y)
        return np.asarray(chain.get_samples()["population"]), time.perf_counter() - start

    first = sample(1, 1)[1]
    again = sample(1, 1)[1]  # each run compiles its loop, and that is not counted
    population, seconds = sample(int(draws), TUNE)
    table = pd.DataFrame(population, columns=population_names(terms))
    write_draws(Path(folder), table, seconds - again, first)


if __name__ == "__main__":
    main(*sys.argv[1:])
