"""From a user's data, formulas and priors to a design and parameters, with every check."""

import contextlib
import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import pandas as pd
import xarray as xr

from choicezoo.core import simulation
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.demographics import Demographics
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.panel_terms import Call
from choicezoo.data.formulas.tiers import Tiers
from choicezoo.data.labels import text
from choicezoo.data.panel import name_occasions
from choicezoo.data.reading import keys
from choicezoo.parameters import hierarchy
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.decays import Decay
from choicezoo.support import former
from choicezoo.support.messages import quoted, unknown, warn


class Specification(ABC):
    """The part of a model that needs no graph."""

    #: Published sets of priors: functions from the parameters to a dict.
    _named_priors: ClassVar[Mapping[str, Callable[..., Any]]] = {}

    #: All but the data, with which it was called.
    _arguments: tuple[tuple[Any, ...], Mapping[str, Any]]

    def __new__(cls, data: Any = None, *arguments: Any, **keywords: Any) -> Self:
        model = super().__new__(cls)
        model._arguments = arguments, keywords
        with contextlib.suppress(TypeError):  # ``__init__`` has better words for a strange one
            model._arguments = copy.deepcopy(model._arguments)
        return model

    def __init__(
        self,
        data: ChoiceData,
        formulas: Mapping[str, str],
        options: Mapping[str, Any],
        base: Any,
        priors: Mapping[str, Any] | str | None,
    ) -> None:
        _check_data(data)
        if data._panel.available.sum(axis=1).max() < 2:
            raise ValueError(
                "Every occasion has only one alternative, so nothing was chosen over anything. Add "
                "a row for each that was passed over, or join purchases to a table of shelf prices "
                "with `ChoiceData.from_transactions`."
            )
        self._has_former_columns = former.rules_apply()
        self.data = data
        self.base = _find_base(data, base)
        self._options = dict(options)
        # Without choices, history terms are all 0. Stand-ins show how the terms will vary.
        example = data if data._has_choices else simulation.with_arbitrary_choices(data)
        self._formulas = self._read_formulas(formulas, example)
        for formula in self._formulas.values() if base is not None else ():
            formula.warn_if_base_ignored(self.base)
        self._terms: dict[str, Terms] = {**self._formulas, **self._more_terms(example)}
        for call in self._calls if example is not data else ():
            call.unlearn()
        source = options.get("demographics")
        hierarchy.check_heterogeneity(options.get("heterogeneity"), source)
        self._demographics = None if source is None else Demographics(source, example)
        self._design = self._with_demographics(self._design_of(data), data)
        self._example = self._design if example is data else self._design_of(example, quiet=True)
        self._parameters = self._default_parameters()
        self._set_priors({} if priors is None else priors)

    def _default_parameters(self) -> dict[str, Parameter]:
        parameters = self._vary(self._list_parameters(self._example))
        return {each.name: each for each in (*parameters, *map(Decay, self._design.decays))}

    def _vary(self, parameters: Sequence[Parameter]) -> Sequence[Parameter]:
        """The parameters, with what lets them differ between households."""
        if (heterogeneity := self._options.get("heterogeneity")) is None:
            return parameters
        table = None
        if self._demographics:
            table = self._demographics.table(self.data, self._design.households)
        return hierarchy.with_households(parameters, heterogeneity, table)

    def _read_formulas(self, sources: Mapping[str, str], data: ChoiceData) -> dict[str, Formula]:
        only_differences = {"utility"} if data.outside is None else set()
        return {
            k: Formula(k, v, data, self.base, k in only_differences) for k, v in sources.items()
        }

    def _more_terms(self, data: ChoiceData) -> dict[str, Terms]:
        """Whatever else the design holds, beside the formulas."""
        return {}

    @abstractmethod
    def _list_parameters(self, design: Design) -> Sequence[Parameter]:
        """The parameters, with their default priors."""

    def tiers(self) -> pd.DataFrame:
        """Each alternative's ``mean`` and ``tier``, from 1 up, under the first ``tier()`` term."""
        for call in self._calls:
            if isinstance(call, Tiers):
                labels = pd.Index(self._design.inside, name="alternative")
                return call.table.reindex(labels.map(text)).set_axis(labels)
        raise ValueError("No formula of this model has a term such as tier(price, 3).")

    def _anew(self, data: ChoiceData) -> Self:
        """The same call on other data, from which it learns its own levels and default priors."""
        return type(self)(data, *self._arguments[0], **self._arguments[1])

    def _on(self, data: ChoiceData) -> Self:
        """This very model, with its terms and priors, on other choices."""
        model = copy.copy(self)
        model.data = data
        model._design = self._with_demographics(self._design_of(data, quiet=True), data)
        return model

    def _names(self, *levels: str) -> list[str]:
        return [name for name, each in self._parameters.items() if each.level in levels]

    def _estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """What a summary shows, the coefficients first."""
        names = dict.fromkeys([*self._formulas, *self._parameters])
        return {k: v for x in names for k, v in self._parameters[x].estimated(posterior).items()}

    def _set_priors(self, priors: Any) -> None:
        if not isinstance(priors, Mapping):
            if not isinstance(priors, str) or priors not in self._named_priors:
                raise ValueError(
                    f"{type(self).__name__} has no set of priors called {priors!r}. Give a dict "
                    "such as {'utility': cz.Prior('Normal', mu=0, sigma=5)}, or leave `priors` out."
                )
            priors = self._named_priors[priors](self._parameters)
        owners = {
            name: each
            for each in self._parameters.values()
            for name in (each.name, *each.aliases, *each.prior_names)
        }
        if {"error_sd", "error_variance"} <= set(priors):
            raise ValueError("Give a prior for error_sd or for error_variance, not for both.")
        for name, prior in priors.items():
            if name not in owners:
                raise unknown("parameter in `priors`,", name, owners)
            owners[name].set_prior(name, prior)

    def _with_demographics(self, design: Design, data: ChoiceData) -> Design:
        if self._demographics is None:
            return design
        table = self._demographics.table(data, design.households)
        return replace(design, demographics=table.to_numpy())

    @property
    def _columns(self) -> set[str]:
        """The data columns that it reads."""
        readers: list[Any] = [*self._terms.values(), *filter(None, [self._demographics])]
        names = {name for each in readers for name in each.variables}
        return names | {x for each in self._calls for x in getattr(each, "columns", {}).values()}

    @property
    def _calls(self) -> list[Call]:
        return [call for each in self._terms.values() for call in each.calls]

    def _check_choices(self) -> None:
        if not self.data._has_choices:
            raise ValueError(
                "These data have no choices to fit. Read them with `choice=`, or simulate choices "
                "with `model.simulate`."
            )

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
        design = Design.build(data, self._terms, alternatives, data._scored)
        if not quiet:
            self._warn_of_gaps(data)
        return design

    def _warn_of_gaps(self, data: ChoiceData) -> None:
        keys.warn_of_lost_zeros(data.households, self.data.households)
        names = sorted({f"{call.name}()" for call in self._calls if call.needs_a_past})
        if names and (first := data._scored & data._panel.is_first_visit).any():
            warn(
                f"{', '.join(names)} has no earlier purchase to look back on at "
                f"{name_occasions(data._panel.occasions[first])}, and is the same for all "
                "alternatives there. Set first occasions aside with `data.initialize(first=1)`."
            )
        for call in {each.name: each for each in self._calls}.values():
            call.warn_of_gaps(data, data is self.data)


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
