"""Simulation-based calibration: Talts, Betancourt, Simpson, Vehtari and Gelman (2018)."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from choicezoo.core import simulation
from choicezoo.core.front import specification_of
from choicezoo.core.specification import Specification
from choicezoo.models.base import ChoiceModel
from choicezoo.parameters.draws import as_rows, by_size
from choicezoo.posterior.prediction import Predictor
from choicezoo.samplers.run import Runner
from choicezoo.support import compat, jobs
from choicezoo.support.messages import check_count

KEPT = 19  # draws, evenly spaced, among which the truth is ranked
_ORDER = 3  # of the test: a shift, a wrong spread, and a skew
_LEVEL = 0.01


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """The result of :func:`calibrate`.

    Attributes
    ----------
    ranks
        A row per replication: how many of 19 posterior draws are below the truth, for each row of
        the summary and for the ``log_likelihood``. A right sampler makes 0 to 19 equally likely.
    failures
        The error of each replication that did not finish.
    """

    ranks: pd.DataFrame
    failures: dict[int, str]

    def summary(self) -> pd.DataFrame:
        """Neyman's smooth test that each column of :attr:`ranks` is uniform.

        ``shift`` and ``spread`` are z-scores. They are positive where the posterior lies too low,
        and where it is too narrow or its draws too dependent.
        """
        powers = np.vander(np.linspace(-1, 1, KEPT + 1), _ORDER + 1, increasing=True)
        shapes = np.linalg.qr(powers).Q[:, 1:] * np.sqrt(KEPT + 1)
        scores = (shapes * np.sign(shapes[-1]))[self.ranks].sum(axis=0) / np.sqrt(len(self.ranks))
        p_value = special.chdtrc(_ORDER, (scores**2).sum(axis=1))
        columns = {"shift": scores[:, 0], "spread": scores[:, 1], "p_value": p_value}
        return pd.DataFrame(columns, self.ranks.columns)

    @property
    def p_value(self) -> float:
        """That of all columns together: the least, times their number."""
        return min(1.0, self.summary()["p_value"].min() * self.ranks.shape[1])

    @property
    def passed(self) -> bool:
        """Whether every replication finished, and :attr:`p_value` is above 0.01."""
        return bool(self.p_value > _LEVEL and not self.failures)

    def __repr__(self) -> str:
        worst = self.summary()["p_value"].idxmin()
        return (
            f"Calibration {'passed' if self.passed else 'FAILED'}: {len(self.ranks)} replications "
            f"finished and {len(self.failures)} did not. p = {self.p_value:.2g} over "
            f"{self.ranks.shape[1]} quantities, of which {worst} is the least uniform."
        )


def calibrate(
    model: ChoiceModel,
    replications: int = 200,
    *,
    draws: int = 200,
    tune: int = 100,
    cores: int | None = None,
    executor: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Calibration:
    """Test a model's sampler, on data simulated from its own prior.

    Each replication draws the parameters, simulates the model's scored occasions, and runs one
    chain as ``fit`` would. So give the model few households. Segments are compared by size.

    Parameters
    ----------
    draws, tune
        For each chain. The draws are thinned to 19, which should be nearly independent.
    cores
        Replications to run at once. One seed gives the same ranks on any number.
    executor
        A ``concurrent.futures`` executor or a Dask ``Client``, to run them in place of ``cores``.
    """
    check_count("replications", replications, 2)
    check_count("draws", draws, KEPT)
    check_count("tune", tune, 0)
    tested = specification_of(model)
    tested.check_unedited("State it in a `cz.CustomModel`.")
    if not tested.panel.has_choices:  # initialization choices must not depend on the parameters
        tested = tested.with_choices_of(simulation.with_arbitrary_choices(tested.panel))
    rng = np.random.default_rng(random_seed)
    prior = tested.prior_draws(replications, rng)
    work = {
        k: partial(_ranks, tested, draws, tune, prior.isel(draw=[k]), own)
        for k, own in enumerate(rng.spawn(replications))
    }
    kind = jobs.Kind("Replication", "The ranks leave them out, which can hide a fault.")
    ranks, failures, is_interrupted = jobs.run(work, kind, executor, cores, progressbar)
    if is_interrupted:
        raise KeyboardInterrupt
    return Calibration(pd.DataFrame(ranks).T.rename_axis("replication"), failures)


def _ranks(
    model: Specification, draws: int, tune: int, truth: xr.Dataset, rng: np.random.Generator
) -> pd.Series:
    values = {name: truth[name].to_numpy()[0, 0, ...] for name in model.parameters}
    with warnings.catch_warnings(action="ignore"):  # data from the prior are often odd
        model = model.with_choices_of(model.simulate(values, model.design, rng))
        idata = Runner(*model.graph_and_steps(), 1, False).start(draws, tune, 1, rng)
    if "interrupted" in (posterior := compat.group(idata, "posterior")).attrs:
        raise KeyboardInterrupt
    kept = np.linspace(0, draws - 1, KEPT).round().astype(int)
    choice = model.design.choice
    fitness = Predictor(model, model.design, lambda rule: rule.log_probability(choice).sum())

    def quantities(draws: xr.Dataset) -> pd.DataFrame:
        table = as_rows(model.estimated(by_size(draws)))
        return table.assign(log_likelihood=np.array(list(fitness.each(draws))))

    true = quantities(truth).iloc[0]
    drawn = quantities(posterior.isel(draw=kept))
    return (drawn < true).sum() + rng.integers((drawn == true).sum() + 1)
