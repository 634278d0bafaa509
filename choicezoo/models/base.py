"""What every model can do, given its parameters and its choice rule."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import pymc as pm

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.formula import Formula
from choicezoo.data.labels import text
from choicezoo.data.panel import name_occasions
from choicezoo.fit import Fit
from choicezoo.graphs import Compiled
from choicezoo.messages import quoted, unknown, warn
from choicezoo.models import simulation
from choicezoo.models.parameters import Parameter
from choicezoo.models.rules import Rule, observe_choice
from choicezoo.ops.base import Tensor
from choicezoo.prediction import Predictor
from choicezoo.samplers.run import sample
from choicezoo.samplers.tailored import TailoredMetropolis

Theta = Mapping[str, Tensor]  # each parameter, in the form that the likelihood takes
FitType = TypeVar("FitType", bound=Fit)


class ChoiceModel(ABC, Generic[FitType]):
    """A model of one ``ChoiceData``. A subclass states ``_list_parameters`` and ``_rule``."""

    _fit_class: Any = Fit
    #: Whether ``_rule`` is a Monte Carlo estimate, which takes ``theta["seed"]``.
    _is_simulated = False
    #: The most posterior draws that a prediction averages over. None is all.
    _prediction_draws: int | None = None

    def __init__(
        self,
        data: ChoiceData,
        formulas: Mapping[str, str],
        options: Mapping[str, Any],
        base: Any,
        priors: Mapping[str, Any] | None,
    ) -> None:
        _check_data(data)
        self.data, self.base, self._options = data, _find_base(data, base), dict(options)
        # Without choices, history terms are all 0. Stand-ins show how the terms will vary.
        example = data if data._has_choices else simulation.with_arbitrary_choices(data)
        self._formulas = {
            stage: Formula(
                stage, source, example, self.base, stage == "utility" and data.outside is None
            )
            for stage, source in formulas.items()
        }
        self._design = self._design_of(data)
        scales = self._design if example is data else self._design_of(example, quiet=True)
        self._parameters = {each.name: each for each in self._list_parameters(scales)}
        if priors is not None and not isinstance(priors, Mapping):
            raise ValueError(
                f"{type(self).__name__} has no set of priors called {priors!r}. Give a dict such "
                "as {'utility': cz.Prior('Normal', mu=0, sigma=5)}, or leave `priors` out."
            )
        for name, prior in (priors or {}).items():
            if name not in self._parameters:
                raise unknown("parameter in `priors`,", name, self._parameters)
            self._parameters[name].set_prior(prior)

    @abstractmethod
    def _list_parameters(self, design: Design) -> Sequence[Parameter]:
        """The parameters, with their default priors."""

    @abstractmethod
    def _rule(self, design: Design, theta: Theta) -> Rule:
        """How the choice is made, with everything unobserved integrated out."""

    def _observe(self, design: Design, theta: Theta) -> None:
        """Add the outcomes to the graph."""
        observe_choice(self._rule(design, theta), design, pooled=True)

    def _draw(
        self, design: Design, theta: Theta, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Simulated outcomes, by column of the long table: each (N, J)."""
        return {"choice": simulation.choose(self._rule(design, theta), rng)}

    @functools.cached_property
    def graph(self) -> pm.Model:
        """The PyMC model."""
        return self._build_graph(self._observe)

    def _build_graph(self, observe: Any, leave_out: Sequence[str] = ()) -> pm.Model:
        design = self._design
        coords = {"observation": range(len(design.choice)), "alternative": design.alternatives}
        with pm.Model(coords=coords, model=None) as graph:
            names = [name for name in self._parameters if name not in leave_out]
            observe(design, {name: self._parameters[name].declare() for name in names})
        return graph

    def steps(self) -> list[Any]:
        """New step methods for ``pm.sample(step=...)`` on :attr:`graph`."""
        self._check_choices()
        return [TailoredMetropolis(self.graph)]

    def fit(
        self,
        *,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        cores: int | None = None,
        random_seed: Any = None,
        progressbar: bool = True,
    ) -> FitType:
        """Sample the posterior. Warns if the chains have not converged.

        Parameters
        ----------
        draws, tune
            Draws to keep, and draws before those that tune the sampler, in each chain.
        cores
            Chains to run at once. One seed gives the same draws on any number.
        """
        self._check_choices()
        idata = sample(self.graph, self.steps, draws, tune, chains, cores, random_seed, progressbar)
        fit = self._fit_class(self, idata)
        fit.diagnose()._warn()
        return fit

    def probabilities(self, params: Mapping[str, Any]) -> pd.DataFrame:
        """Each alternative's probability of being chosen on each scored occasion.

        ``params`` maps each posterior variable to one number for all its entries, to a
        ``{label: value}`` dict or, for a matrix, to a labelled DataFrame. Stated sets are not used.
        """
        predictor = Predictor(self, self._design, lambda rule: rule.probabilities())
        return self._design.table(predictor.at(self._read(params), replicates=64))

    def simulate(
        self, params: Mapping[str, Any] | None = None, *, random_seed: Any = None
    ) -> ChoiceData:
        """The model's data with simulated choices, which are fed back into the history terms.

        ``params`` is as in :meth:`probabilities`; ``None`` draws them from the prior. Occasions
        that are not scored keep their choices, if they have any.
        """
        rng = np.random.default_rng(random_seed)
        if params is None:
            variables = [self._prior_graph[name] for name in self._parameters]
            values = dict(
                zip(self._parameters, Compiled([], variables, rng.integers(2**31))(), strict=True)
            )
        else:
            values = self._read(params)
        theta = {name: self._parameters[name].for_likelihood(values[name]) for name in values}
        return simulation.simulate(
            self.data,
            lambda data, occasions: self._draw(
                Design.build(data, self._formulas, data.alternatives, occasions), theta, rng
            ),
            in_order=bool(self._history_terms),
        )

    def __repr__(self) -> str:
        settings = {stage: formula.source for stage, formula in self._formulas.items()}
        settings |= {**self._options, "base": self.base}
        priors = {k: v for each in self._parameters.values() for k, v in each.priors().items()}
        width = max(map(len, priors))
        return "\n".join(
            [
                f"{type(self).__name__} of {len(self.data):,} occasions",
                *(f"  {name} = {value!r}" for name, value in settings.items()),
                "Priors",
                *(f"  {name:<{width}} ~ {prior}" for name, prior in priors.items()),
            ]
        )

    @functools.cached_property
    def _prior_graph(self) -> pm.Model:
        return self._build_graph(lambda design, theta: None)

    @property
    def _likelihood_graph(self) -> pm.Model:
        """A graph without latent variables, for pointwise log-likelihoods."""
        return self.graph

    @property
    def _history_terms(self) -> list[str]:
        return sorted({f"{name}()" for each in self._formulas.values() for name in each.history})

    def _check_choices(self) -> None:
        if not self.data._has_choices:
            raise ValueError(
                "These data have no choices to fit. Read them with `choice=`, or simulate choices "
                "with `model.simulate`."
            )

    def _read(self, params: Mapping[str, Any]) -> dict[str, np.ndarray]:
        if not isinstance(params, Mapping):
            raise TypeError(f"`params` must be a dict with the keys {quoted(self._parameters)}.")
        for name in params:
            if name not in self._parameters:
                raise unknown("parameter", name, self._parameters)
        if missing := [name for name in self._parameters if name not in params]:
            raise ValueError(f"`params` has no value for {quoted(missing)}. Add each.")
        return {name: each.read(params[name]) for name, each in self._parameters.items()}

    def _design_of(self, data: ChoiceData, quiet: bool = False) -> Design:
        """The arrays of any data's scored occasions, with the model's own alternatives first."""
        _check_data(data)
        if text(data.outside) != text(self.data.outside):
            raise ValueError(
                f"The model's data have outside={self.data.outside!r}, and these have "
                f"outside={data.outside!r}. Declare the same in both."
            )
        known = {text(label) for label in self.data.alternatives}
        new = [label for label in data.alternatives if text(label) not in known]
        if new and (fixed := [k for k, each in self._parameters.items() if each.by_alternative]):
            raise ValueError(
                f"The model has not seen alternative {quoted(new)}, so it has no {fixed[0]} for "
                "it. Correct the label, or drop its rows."
            )
        inside = self.data._panel.inside
        alternatives = [*inside, *new, *self.data.alternatives[len(inside) :]]
        design = Design.build(data, self._formulas, alternatives, data._scored)

        first = data._scored & (data._panel.rank == 0)
        if self._history_terms and first.any() and not quiet:
            warn(
                f"{', '.join(self._history_terms)} has no earlier purchase to look back on at "
                f"{name_occasions(data._panel.occasions[first])}, and is taken as 0 there. Set "
                "first occasions aside with `data.initialize(first=1)`."
            )
        return design


def _check_data(data: Any) -> None:
    if not isinstance(data, ChoiceData):
        raise TypeError(
            f"`data` must be a ChoiceData, not {type(data).__name__}. Read your table with "
            "`ChoiceData.from_long` or `ChoiceData.from_wide`."
        )


def _find_base(data: ChoiceData, base: Any) -> Any:
    inside = {text(label): label for label in data._panel.inside}
    if base is None:
        return data.alternatives[0]
    if data.outside is not None and text(base) == text(data.outside):
        raise ValueError(f"The outside option cannot be the base. Choose from {quoted(inside)}.")
    if text(base) not in inside:
        raise unknown("base alternative", base, inside)
    return inside[text(base)]
