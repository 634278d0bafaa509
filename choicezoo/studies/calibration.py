"""Simulation-based calibration: Talts, Betancourt, Simpson, Vehtari and Gelman (2018)."""

import contextlib
import copy
import warnings
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import xarray as xr
from scipy import special

from choicezoo.core import simulation
from choicezoo.core.front import specification_of
from choicezoo.core.specification import Specification
from choicezoo.data.panel import NO_CHOICE
from choicezoo.models.base import ChoiceModel
from choicezoo.parameters.draws import as_rows, by_size
from choicezoo.posterior.prediction import Predictor
from choicezoo.rules.observed import CHOICE, Choices
from choicezoo.samplers.run import Runner
from choicezoo.support import compat, jobs
from choicezoo.support.limits import count_cores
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
    trial = _Trial(tested, draws, tune)
    work = {
        k: partial(trial.ranks, prior.isel(draw=[k]), own)
        for k, own in enumerate(rng.spawn(replications))
    }
    if executor is None and count_cores(cores, replications) > 1:
        # The workers then inherit its steps and its kernels. A failure will show in their turn.
        with contextlib.suppress(Exception):
            trial.ranks(prior.isel(draw=[0]), np.random.default_rng(0))
    kind = jobs.Kind("Replication", "The ranks leave them out, which can hide a fault.")
    ranks, failures, is_interrupted = jobs.run(work, kind, executor, cores, progressbar)
    if is_interrupted:
        raise KeyboardInterrupt
    return Calibration(pd.DataFrame(ranks).T.rename_axis("replication"), failures)


class _Trial:
    """What the replications of one calibration share."""

    def __init__(self, model: Specification, draws: int, tune: int) -> None:
        self._model = model
        self._draws = draws
        self._tune = tune

    def __reduce__(self) -> tuple:
        """A copy builds its own steps."""
        return _Trial, (self._model, self._draws, self._tune)

    @cached_property
    def _for_any_choices(self) -> "_Fitter | None":
        """Building steps takes longer than their short run. So they are built once, if they can be.

        They cannot where the choices enter the terms, or decide where a pooled model's modes are.
        """
        model = copy.copy(self._model)
        is_more_than_choices = model.design.stated.any() or model.design.answers
        if model.is_pooled or model.terms.panel_terms or is_more_than_choices:
            return None
        model.design = replace(model.design, choice=np.full_like(model.design.choice, NO_CHOICE))
        return _Fitter(model) if type(model.built.observed) is Choices else None

    def ranks(self, truth: xr.Dataset, rng: np.random.Generator) -> pd.Series:
        model = self._model
        values = {name: truth[name].to_numpy()[0, 0, ...] for name in model.parameters}
        with warnings.catch_warnings(action="ignore"):  # data from the prior are often odd
            model = model.with_choices_of(model.simulate(values, model.design, rng))
            fitter, choice = self._for_any_choices or _Fitter(model), model.design.choice
            posterior = fitter.posterior(choice, self._draws, self._tune, rng)

        def quantities(draws: xr.Dataset) -> pd.DataFrame:
            table = as_rows(model.estimated(by_size(draws)))
            return table.assign(log_likelihood=fitter.log_likelihood(choice, draws))

        kept = np.linspace(0, self._draws - 1, KEPT).round().astype(int)
        true = quantities(truth).iloc[0]
        drawn = quantities(posterior.isel(draw=kept))
        return (drawn < true).sum() + rng.integers((drawn == true).sum() + 1)


class _Fitter:
    """A model's steps and likelihood. If its design has no choices, they take any."""

    def __init__(self, model: Specification) -> None:
        self._runner = Runner(*model.graph_and_steps(), 1, False)
        self._is_open = (model.design.choice == NO_CHOICE).all()
        self._choice = choice = pytensor.shared(model.design.choice)
        self._fitness = Predictor(model, model.design, lambda x: x.log_probability(choice).sum())

    def posterior(
        self, choice: np.ndarray, draws: int, tune: int, rng: np.random.Generator
    ) -> xr.Dataset:
        idata = self._runner.start(draws, tune, 1, rng, {CHOICE: choice} if self._is_open else None)
        if "interrupted" in (posterior := compat.group(idata, "posterior")).attrs:
            raise KeyboardInterrupt
        return posterior

    def log_likelihood(self, choice: np.ndarray, draws: xr.Dataset) -> np.ndarray:
        self._choice.set_value(choice)
        return np.array(list(self._fitness.each(draws)))
