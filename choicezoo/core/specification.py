"""What a model holds: its data, terms, equations, parameters and plan, with every check."""

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.core import links, simulation, variation
from choicezoo.core.equations import Equations
from choicezoo.core.graph import Built, are_pooled, declare
from choicezoo.core.plan import Plan
from choicezoo.core.segments import Segmented, with_drawn_segments
from choicezoo.core.terms import ModelTerms
from choicezoo.data.answers import KINDS
from choicezoo.data.design import Design
from choicezoo.data.formulas.demographics import Demographics
from choicezoo.data.labels import text, texts
from choicezoo.data.panel import Panel
from choicezoo.parameters import hierarchy, params
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.draws import as_draws
from choicezoo.parameters.scalars import Decay
from choicezoo.parameters.stage import Theta
from choicezoo.rules.base import Rule
from choicezoo.samplers.base import Steps
from choicezoo.samplers.pooled.tailored import TailoredMetropolis
from choicezoo.support import compat
from choicezoo.support.graphs import Compiled
from choicezoo.support.messages import quoted, unknown, warn


class Specification:
    """The rest of the package calls one of these ``model``.

    Parameters
    ----------
    name
        That of the user's class.
    sources
        Each stage's formula.
    options
        What else a printed model shows. It reads those on how households differ.
    """

    def __init__(
        self,
        name: str,
        equations: Equations,
        panel: Panel,
        sources: Mapping[str, str],
        options: Mapping[str, Any],
        base: Any,
        priors: Mapping[str, Any] | str | None,
    ) -> None:
        _check_rivals(panel)
        variation.check_options(options)
        self.name = name
        self._within = equations
        self.check_answers(panel)
        self.panel = panel
        self.base = _find_base(panel, base)
        self.options = dict(options)
        if "heterogeneity" in options:
            self.options["heterogeneity"] = variation.heterogeneity_of(options, panel)
        self.plan = Plan()
        #: What reports have found out about its prior, which is slow to find again.
        self.known: dict[str, Any] = {}

        # Without choices, history terms are all 0. Stand-ins show how the terms will vary.
        example = panel if panel.has_choices else simulation.with_arbitrary_choices(panel)
        by_name = equations.terms(sources, example, self.base)
        source = options.get("demographics")
        self.terms = ModelTerms(by_name, None if source is None else Demographics(source, example))
        for term in self.terms.panel_terms if example is not panel else ():
            term.unlearn()
        for formula in self.terms.formulas.values() if base is not None else ():
            formula.warn_if_base_ignored(self.base)
        self.design = self.terms.with_demographics(self.design_of(panel), panel)
        self._example = self.design if example is panel else self.design_of(example, quiet=True)

        stated = self._stated()
        self.shared = variation.read_shared(self.options, self.terms.formulas, stated)
        if self.options.get("heterogeneity") == "tastes":
            self.shared |= variation.beyond_tastes(stated)
        if self.options.get("heterogeneity") and variation.shares_everything(self.shared, stated):
            if source is not None or self.components > 1:
                argument = "components" if source is None else "demographics"
                raise ValueError(f"`shared` names every term, so `{argument}` can explain none.")
            warn("`shared` names every term, so the households have no coefficients of their own.")
            self.options["heterogeneity"] = None
        self.stages = {x.name: x.stage for x in stated if isinstance(x, Coefficients)}
        self.equations = equations
        if self.segments > 1:
            self.equations = Segmented(equations, self.segments, self.shared)
        self.parameters = self._completed(stated)
        _set_priors(self.parameters, {} if priors is None else priors, equations, name)
        self.parameters = {k: each for k, each in self.parameters.items() if each.is_used}

    def __getstate__(self) -> dict[str, Any]:
        """A copy builds its own graph."""
        return {k: v for k, v in vars(self).items() if k not in ("_built", "_declared")} | {
            "known": {}
        }

    def _stated(self) -> Sequence[Parameter]:
        """The equations' parameters, with their links and default priors."""
        stated = self._within.parameters(self.terms.by_name, self._example, self.base)
        links.set_links(self.options, self.terms.formulas, stated, self.panel)
        return stated

    def _completed(self, stated: Sequence[Parameter]) -> dict[str, Parameter]:
        """The equations' parameters, with those of segments or households, and any decays."""
        if isinstance(self.equations, Segmented):
            stated = self.equations.split(stated, self.design)
        if (heterogeneity := self.options.get("heterogeneity")) is not None:
            demographics = self.terms.demographics
            table = demographics.table(self.panel, self.design.households) if demographics else None
            stated = hierarchy.with_households(
                stated, heterogeneity, table, self.shared, self.components
            )
        return {each.name: each for each in (*stated, *map(Decay, self.design.decays))}

    def with_default_priors(self) -> Self:
        """A pooled model, with a default prior for each entry that is independent of the rest."""
        model = copy.copy(self)
        stated = self._stated()
        for each in stated:
            each.make_independent()
        model.parameters = self._completed(stated)
        return model

    def with_choices_of(self, panel: Panel) -> Self:
        """This very model, with its terms and priors, on other choices."""
        model = copy.copy(self)
        model.panel = panel
        model.design = self.terms.with_demographics(self.design_of(panel, quiet=True), panel)
        return model

    @property
    def segments(self) -> int:
        return self.options.get("segments", 1)

    @property
    def components(self) -> int:
        return self.options.get("components", 1)

    @property
    def is_pooled(self) -> bool:
        return are_pooled(self.parameters)

    @property
    def infers_sets(self) -> bool:
        """Whether all that it says of sets comes from the choices."""
        return self.equations.errors_within_sets is not None and not self.design.stated.any()

    @property
    def is_by_attributes(self) -> bool:
        """Whether the alternatives' labels mean nothing to it."""
        has_own = any(each.by_alternative for each in self.parameters.values())
        has_terms = "alternative" in self.terms.variables or "incidence" in self.terms.by_name
        return not (has_own or has_terms or self.terms.looks_back)

    def names(self, *levels: str) -> list[str]:
        return [name for name, each in self.parameters.items() if each.level in levels]

    def priors(self) -> dict[str, Any]:
        return {k: v for each in self.parameters.values() for k, v in each.priors().items()}

    def estimated(self, draws: xr.Dataset) -> dict[str, xr.DataArray]:
        """What a summary shows, the coefficients first."""
        names = dict.fromkeys([*self.stages, *self.parameters])
        return {k: v for x in names for k, v in self.parameters[x].estimated(draws).items()}

    def design_of(self, panel: Panel, quiet: bool = False) -> Design:
        """The arrays of any data's scored occasions, with the model's own alternatives first."""
        own = self.panel
        if text(panel.outside) != text(own.outside):
            raise ValueError(
                f"The model's data have outside={own.outside!r}, and these have "
                f"outside={panel.outside!r}. Declare the same in both."
            )
        known = {text(label) for label in own.alternatives}
        new = [label for label in panel.alternatives if text(label) not in known]
        if new and (fixed := [k for k, each in self.parameters.items() if each.by_alternative]):
            raise ValueError(
                f"The model has not seen alternative {quoted(new)}, so it has no {fixed[0]} for "
                "it. Correct the label, or drop its rows."
            )
        alternatives = [*own.inside, *new, *own.alternatives[len(own.inside) :]]
        if panel.is_market and self.is_by_attributes:
            alternatives = list(panel.alternatives)
        design = self.terms.design(panel, alternatives, panel.scored)
        if "weights" in own.roles and "weights" not in panel.roles:
            design = replace(design, weight=_fitted_weights(own, design))
        if not quiet:
            self.terms.warn_of_gaps(panel, own)
        return design

    def read(self, given: Mapping[str, Any]) -> params.Values:
        """A user's ``params``, which must have all that the likelihood takes."""
        values = params.read(self.parameters, given, self.design)
        params.require(values, self.names("pooled", "household"))
        return values

    def theta(self, values: params.Values) -> Theta:
        """Values like a posterior draw's, in the form that the likelihood takes."""
        ready = {name: self.parameters[name].for_likelihood(x) for name, x in values.items()}
        return Theta(self.stages, ready)

    def rule(self, design: Design, values: Mapping[str, Any]) -> Rule:
        """At some values or tensors in the form that the likelihood takes."""
        return self.equations.rule(design, Theta(self.stages, values))

    @property
    def built(self) -> Built:
        """The graph that users see."""
        compat.mend(self._built.graph)
        return self._built

    @functools.cached_property
    def _built(self) -> Built:
        built = Built.of(self.equations, self.parameters, self.stages, self.design)
        self._declared = {*built.graph.basic_RVs}
        return built

    def integrated(self, design: Design | None = None) -> Built:
        """A graph of the estimation data, or of others, in which no occasion has a variable."""
        if self.plan.is_simulated:
            raise ValueError(
                "There are too many correlated sets to sum over for every draw, and the "
                "log-likelihood given the drawn sets would flatter this model. Rank models with "
                "`cz.compare`, which then refits."
            )
        if design is None and self.plan.summed is None:
            return self.built
        equations = self.plan.summed or self.equations
        return Built.of(equations, self.parameters, self.stages, design or self.design)

    def steps(self) -> Steps:
        self.check_choices()
        step = self.plan.step(self.built)
        if not isinstance(step, TailoredMetropolis):
            self.check_unedited("Sample it with `pm.sample()` alone.", "model's conjugate steps")
        return Steps([step])

    def graph_and_steps(self) -> tuple[Any, Any]:
        """What a worker needs to run a chain."""
        return self.built.graph, self.steps

    def prior_draws(
        self, count: int, rng: np.random.Generator, leave_out: Sequence[str] = ()
    ) -> xr.Dataset:
        parameters = {k: each for k, each in self.parameters.items() if k not in leave_out}
        graph = declare(parameters, self.stages, self.design)[0]
        named = {each.name: each for each in (*graph.free_RVs, *graph.deterministics)}
        draw = Compiled([], list(named.values()), rng.integers(2**31))
        draws = [dict(zip(named, map(np.array, draw()), strict=True)) for _ in range(count)]
        return as_draws(graph, draws)

    def simulate(
        self,
        values: params.Values,
        design: Design,
        rng: np.random.Generator,
        as_forecast: bool = False,
        panel: Panel | None = None,
    ) -> Panel:
        """The estimation data, or another ``panel``, with simulated outcomes.

        ``design`` lists the households and the alternatives.
        """
        self.check_answers(panel or self.panel)
        theta = with_drawn_segments(self.theta(values), design, rng)

        def draw(panel: Panel, occasions: np.ndarray) -> dict[str, np.ndarray]:
            now = self.terms.design(panel, design.alternatives, occasions, design.households)
            outcomes = self.equations.simulate(now, theta, rng, as_forecast)
            own = [now.columns_of(text(label)).start for label in panel.alternatives]
            return {name: values[:, own] for name, values in outcomes.items()}

        return simulation.simulate(panel or self.panel, draw, self.terms.panel_terms)

    def check_answers(self, panel: Panel) -> None:
        if panel.answers and not self._within.takes_further_answers:
            raise ValueError(
                f"{self.name} takes one answer to a task, and these data have "
                f"{KINDS[panel.answers.kind]}. Fit `cz.MultinomialLogit`, or keep only the "
                "choices, with `data.choices_only()`."
            )

    def check_choices(self) -> None:
        self.panel.check_actual("A fit")
        if not self.panel.has_all_choices:
            raise ValueError(
                "These data have no choices to fit. Read them with `choice=`, or simulate choices "
                "with `model.simulate`."
            )

    def check_unedited(self, cure: str, who: str = "call's copies of the model") -> None:
        if "_built" not in vars(self):  # nobody has seen the graph, so do not build it to look
            return
        graph = self.built.graph
        if added := {*graph.basic_RVs, *graph.potentials} - self._declared:
            raise ValueError(
                f"{quoted(sorted(each.name for each in added))} was added to the graph, and this "
                f"{who} would ignore it. {cure}"
            )


def _set_priors(
    parameters: dict[str, Parameter], priors: Any, equations: Equations, model: str
) -> None:
    if not isinstance(priors, Mapping):
        if not isinstance(priors, str) or priors not in equations.named_priors:
            raise ValueError(
                f"{model} has no set of priors called {priors!r}. Give a dict "
                "such as {'utility': cz.Prior('Normal', mu=0, sigma=5)}, or leave `priors` out."
            )
        priors = equations.named_priors[priors](parameters)
    owners = {
        name: each
        for each in parameters.values()
        for name in (each.name, *each.aliases, *each.prior_names)
    }
    if {"error_sd", "error_variance"} <= set(priors):
        raise ValueError("Give a prior for error_sd or for error_variance, not for both.")
    for name, prior in priors.items():
        if name not in owners:
            raise unknown("parameter in `priors`,", name, owners)
        owners[name].set_prior(name, prior)
    for name, prior in priors.items():
        if prior is not None and not owners[name].is_used:
            raise ValueError(f"The other priors leave {name} nothing to describe. Leave it out.")


def _fitted_weights(own: Panel, design: Design) -> np.ndarray:
    """(N,): those of the estimation data. A new household gets their mean."""
    known = pd.Series(own.weight).groupby(texts(pd.Series(own.owner))).first()
    weights = known.reindex(design.households.map(text)).fillna(known.mean())
    return weights.to_numpy()[design.household]


def _check_rivals(panel: Panel) -> None:
    if panel.available.sum(axis=1).max() < 2:
        raise ValueError(
            "Every occasion has only one alternative, so nothing was chosen over anything. Add "
            "a row for each that was passed over, or join purchases to a table of shelf prices "
            "with `ChoiceData.from_transactions`."
        )


def _find_base(panel: Panel, base: Any) -> Any:
    inside = {text(label): label for label in panel.inside}
    if base is None:
        return panel.alternatives[0]
    if panel.outside is not None and text(base) == text(panel.outside):
        raise ValueError(f"The outside option cannot be the base. Choose from {quoted(inside)}.")
    if text(base) not in inside:
        raise unknown("base alternative", base, inside)
    return inside[text(base)]
