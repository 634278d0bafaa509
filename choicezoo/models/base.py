"""What every model can do, given its parameters and its choice rule."""

import functools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.core import display, simulation
from choicezoo.core import plan as sampling
from choicezoo.core.plan import Built
from choicezoo.core.specification import Specification
from choicezoo.data.checks import codes, outside, separation
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.formulas.inventory import Inventory
from choicezoo.fit.fit import Fit
from choicezoo.fit.maximum import Maximum, maximize
from choicezoo.ops.base import Tensor
from choicezoo.parameters import params as user_params
from choicezoo.parameters.base import Theta
from choicezoo.posterior.prediction import Predictor
from choicezoo.rules.choice import Rule
from choicezoo.rules.distributions import observe_choice
from choicezoo.samplers.base import Step
from choicezoo.samplers.households.hierarchy import Likelihood
from choicezoo.samplers.pooled.labels import Labels
from choicezoo.samplers.pooled.tailored import TailoredMetropolis
from choicezoo.samplers.run import sample
from choicezoo.support.graphs import Compiled
from choicezoo.support.messages import quoted

FitType = TypeVar("FitType", bound=Fit)


class ChoiceModel(Specification, Generic[FitType]):
    """A model of one ``ChoiceData``. A subclass states ``_list_parameters`` and ``_rule``."""

    _fit_class: Any = Fit
    #: Whether ``_rule`` is a Monte Carlo estimate, which takes ``theta["seed"]``.
    _is_simulated = False
    #: The most posterior draws that a prediction averages over. None is all.
    _prediction_draws: int | None = None
    _schedule = sampling.Schedule()

    def __getstate__(self) -> dict[str, Any]:
        """A copy builds its own graph."""
        return {k: v for k, v in vars(self).items() if k not in ("_built", "_variables")}

    def _more_steps(self, built: Built, population: bool) -> list[Step]:
        """Steps for the households' other values and, if ``population``, for their populations."""
        return []

    def _likelihood(self, built: Built) -> Likelihood:
        """What gradient-based steps see of the data."""
        return Likelihood.of(built.graph, built.design.household)

    def _fitted_outcomes(self, design: Design) -> Design:
        """The design with the outcomes that the likelihood explains as its alternatives."""
        return design

    def _labels(self, built: Built) -> Labels | None:
        """What keeps segments from swapping places, if there are any."""
        return None

    def _draw_latent(self, theta: Theta, design: Design, rng: np.random.Generator) -> Theta:
        """``theta`` for a simulation, with what a household keeps for all its occasions."""
        return theta

    @abstractmethod
    def _rule(self, design: Design, theta: Theta) -> Rule:
        """How the choice is made, with everything unobserved integrated out."""

    def _observe(self, design: Design, theta: Theta) -> None:
        """Add the outcomes to the graph."""
        observe_choice(self._rule(design, theta), design, pooled=not self._names("household"))

    def _log_terms(self, design: Design, theta: Theta) -> list[Tensor]:
        """Each occasion's log term (N,) in the likelihood, and last that of its choice alone."""
        return [self._rule(design, theta).log_probability(pt.as_tensor(design.choice))]

    def _left_out(self, posterior: xr.Dataset) -> Iterator[np.ndarray] | None:
        """``_log_terms`` at each draw. None if discrete values cannot be summed out of them."""
        own = {f"{stage}_household" for stage in self._formulas}
        if self._is_simulated or not own.issuperset(self._names("household")):
            return None
        return Predictor(self, self._design, pt.stack, self._log_terms).each(posterior)

    def _draw(
        self, design: Design, theta: Theta, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulated outcomes, by column of the long table: each (N, J)."""
        return {"choice": simulation.choose(self._rule(design, theta), rng)}

    def _replicate(
        self, design: Design, theta: Theta, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """``_draw`` for a predictive check."""
        return self._draw(design, theta, rng)

    @property
    def graph(self) -> pm.Model:
        """The PyMC model."""
        return self._built.graph

    @functools.cached_property
    def _built(self) -> Built:
        built = self._build(self._design, self._observe)
        self._variables = {*built.graph.basic_RVs}
        return built

    def _build(self, design: Design, observe: Any, leave_out: Sequence[str] = ()) -> Built:
        with user_params.new_graph(design) as graph:
            theta: dict[str, Any] = {}
            for name, parameter in self._parameters.items():
                if name not in leave_out:
                    theta[name] = parameter.declare(theta, design)
            observe(design, theta)
        return Built(graph, design, theta)

    def steps(self) -> list[Any]:
        """New step methods for ``pm.sample(step=...)`` on :attr:`graph`."""
        self._check_choices()
        step = self._step(self._built)
        if not isinstance(step, TailoredMetropolis):
            self._check_unedited("Sample it with `pm.sample()` alone.", "model's conjugate steps")
        return [step]

    def _check_unedited(self, cure: str, who: str = "call's copies of the model") -> None:
        if "_built" not in vars(self):  # nobody has seen the graph, so do not build it to look
            return
        if added := {*self.graph.basic_RVs, *self.graph.potentials} - self._variables:
            raise ValueError(
                f"{quoted(sorted(each.name for each in added))} was added to the graph, and this "
                f"{who} would ignore it. {cure}"
            )

    def _step(self, built: Built) -> Step:
        if not self._names("household"):
            starts = 40 if built.design.available.size < 200_000 else 8  # as climbs grow costly
            return TailoredMetropolis(built.graph, starts, self._labels(built))
        return sampling.hierarchical_step(self, built, population=True)

    def fit(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        executor: Any = None,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> FitType:
        """Sample the posterior. Warns if the chains have not converged.

        Ctrl-C returns the draws so far, in a fit that is marked :attr:`Fit.incomplete`.

        Parameters
        ----------
        draws, tune
            Draws to keep, and draws before those that tune the sampler, in each chain. By default
            700 and 200 for a pooled model with independent sets, 1,200 and 400 with segments, and
            else 1,000 and 300.
        cores
            Chains to run at once. One seed gives the same draws on any number.
        executor
            A ``concurrent.futures`` executor or a Dask ``Client``, to run the chains in place of
            ``cores``. Either way, if a chain fails, it warns, and the fit has the others.
        """
        self._check_choices()
        draws = self._default_draws[0] if draws is None else draws
        tune = self._default_draws[1] if tune is None else tune
        self._warn_before_sampling()
        if executor is not None:
            self._check_unedited("Fit it without `executor`.")
        settings = (draws, tune, chains, cores, random_seed, progressbar)
        idata = sample(self.graph, self.steps, *settings, executor, self)
        fit = self._fit_class(self, idata)
        fit._diagnose(fit._table())._warn()
        return fit

    def _warn_before_sampling(self) -> None:
        separation.warn_of_extremes(self._design, self._formulas)
        self._warn_of_slips()

    def _warn_of_slips(self) -> None:
        columns = {name for each in self._terms.values() for name in each.variables}
        outside.warn_of_ignored_values(self.data, columns)
        if self._demographics:
            columns |= self._demographics.variables
        codes.warn_of_codes(self.data, columns)
        for stage in [x for x in ("incidence", "utility") if x in self._formulas][:1]:
            outside.warn_of_no_constant(self._design, stage)

    @property
    def _default_draws(self) -> tuple[int, int]:
        is_slow = self._names("household") or self._options.get("correlated")
        return (1000, 300) if is_slow else (700, 200)

    def maximize(self, *, starts: int = 20, random_seed: Any = 0) -> Maximum:
        """The maximum of the likelihood, for a model whose households are pooled or in segments.

        It climbs from ``starts`` random places, ignores the priors, and warns if the maximum lies
        at infinity.
        """
        self._check_choices()
        self._warn_of_slips()
        return maximize(self, starts, random_seed)

    def probabilities(self, params: Mapping[str, Any]) -> pd.DataFrame:
        """Each alternative's probability of being chosen on each scored occasion.

        ``params`` maps each posterior variable to one number for all its entries, to a
        ``{label: value}`` dict or, for a matrix, to a labelled DataFrame. A hierarchical model
        needs only the households' own values, a row for each. Stated sets are not used.
        """
        predictor = Predictor(self, self._design, lambda rule: rule.probabilities())
        return self._design.table(predictor.at(self._read(params), replicates=64))

    def _read(self, params: Mapping[str, Any]) -> user_params.Values:
        values = user_params.read(self._parameters, params, self._design)
        user_params.require(values, self._names("pooled", "household"))
        return values

    def simulate(
        self, params: Mapping[str, Any] | None = None, *, random_seed: Any = None
    ) -> ChoiceData:
        """The model's data with simulated choices, which are fed back into the history terms.

        ``params`` is as in :meth:`probabilities`; ``None`` draws them from the prior. Household
        values that it leaves out are drawn from their population. Occasions that are not scored
        keep their choices, if they have any.
        """
        rng = np.random.default_rng(random_seed)
        design = self._design
        if not self.data._has_choices and not self.data._scored.all():
            design = self._with_demographics(
                replace(design, households=self.data.households), self.data
            )
        given = {} if params is None else user_params.read(self._parameters, params, design)
        if params is not None:
            user_params.require(given, self._names("pooled"))
        names = list(self._parameters) if params is None else self._names("household")
        names = [name for name in names if name not in given]
        values = given | user_params.Drawer(self._parameters, names, given, design, rng)(given)
        return self._simulate(values, design, rng)

    def _simulate(
        self, values: user_params.Values, design: Design, rng: np.random.Generator, draw: Any = None
    ) -> ChoiceData:
        values = {name: self._parameters[name].for_likelihood(values[name]) for name in values}
        theta = self._draw_latent(values, design, rng)
        return simulation.simulate(
            self.data,
            lambda data, occasions: (draw or self._draw)(
                Design.build(data, self._terms, data.alternatives, occasions, design.households),
                theta,
                rng,
            ),
            in_order=any(each.is_history for each in self._calls),
            inventories=[each for each in self._calls if isinstance(each, Inventory)],
        )

    def __repr__(self) -> str:
        return display.model_text(self)

    def _repr_html_(self) -> str:
        return display.model_html(self)

    def _prior_draws(
        self, count: int, rng: np.random.Generator, leave_out: Sequence[str] = ()
    ) -> xr.Dataset:
        graph = self._build(self._design, lambda *_: None, leave_out).graph
        named = {each.name: each for each in (*graph.free_RVs, *graph.deterministics)}
        draw = Compiled([], list(named.values()), rng.integers(2**31))
        draws = [dict(zip(named, map(np.array, draw()), strict=True)) for _ in range(count)]
        return user_params.as_draws(graph, draws)

    def _integrated(self, design: Design | None = None) -> Built:
        """A graph of the estimation data, or of others, in which no occasion has a variable."""
        return self._built if design is None else self._build(design, self._observe)
