"""The base of a user's own model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from choicezoo.core.equations import Equations
from choicezoo.core.graph import declare
from choicezoo.core.specification import Specification
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.panel import Panel, name_occasions
from choicezoo.fit.segmented import SegmentedFit
from choicezoo.models.base import ChoiceModel
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.priors import Prior, check_prior
from choicezoo.parameters.scalars import Scalar
from choicezoo.parameters.stage import Theta
from choicezoo.rules.base import Rule
from choicezoo.rules.choice import Logit
from choicezoo.rules.mixture import Mixture
from choicezoo.support.graphs import Compiled
from choicezoo.support.messages import quoted

# A lift has a column for each stage, beside these.
_RESERVED = {"lift", "lower", "upper", "inputs"}


@dataclass(frozen=True, eq=False)
class Weighted(Rule):
    """An available alternative is chosen in proportion to its weight. Arrays are (N, J)."""

    log_weight: Tensor
    available: Tensor
    considered: Tensor

    def log_probability(self, choice: Tensor) -> Tensor:
        return Logit(self.log_weight, self.available).log_probability(choice)

    def probabilities(self) -> Tensor:
        return Logit(self.log_weight, self.available).probabilities()

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        if choice is not None:
            raise ValueError("A CustomModel draws no set, so leave out `given_choice`.")
        return pt.where(self.available, self.considered, 0.0)


class CustomModel(ChoiceModel[SegmentedFit], ABC):
    """Subclass this, name the ``stages`` and any ``scalars``, and write :meth:`log_weights`.

    The subclass's docstring is shown with the model in Jupyter, so put its equations there.

    Parameters
    ----------
    **formulas
        One for each stage. Only differences between alternatives count in ``utility``.
    segments, shared, heterogeneity, components, demographics, signs, order, money, base, priors
        As in :class:`MultinomialLogit`. Segments have their own scalars, and households do not.
    """

    #: The names of the formulas, which are also those of their coefficients in the posterior.
    stages: ClassVar[Sequence[str]] = ("utility",)
    #: The default prior of each further parameter.
    scalars: ClassVar[Mapping[str, Prior]] = {}
    #: Terms that have no coefficient, by name, such as ``{"is_last": "previous()"}``.
    inputs: ClassVar[Mapping[str, str]] = {}
    _fit_class = SegmentedFit

    def __init__(
        self,
        data: ChoiceData,
        *,
        segments: int = 1,
        shared: str | Mapping[str, str] | None = None,
        heterogeneity: str | None = None,
        components: int = 1,
        demographics: str | None = None,
        signs: Mapping[str, Any] | None = None,
        order: Mapping[str, int] | None = None,
        money: str | None = None,
        base: Any = None,
        priors: Mapping[str, Any] | None = None,
        **formulas: str,
    ) -> None:
        if set(formulas) != set(self.stages):
            raise TypeError(
                f"{type(self).__name__} takes a formula for {quoted(self.stages)}, and got "
                f"{quoted(formulas) or 'none'}."
            )
        if taken := _RESERVED.intersection(self.stages):
            raise ValueError(f"The name {quoted(taken)} in `stages` is taken. Choose another.")
        if taken := {"available", "screen", *self.stages}.intersection(self.scalars):
            raise ValueError(f"The name {quoted(taken)} in `scalars` is taken. Choose another.")
        if taken := {"available", "screen", *self.stages, *self.scalars}.intersection(self.inputs):
            raise ValueError(f"The name {quoted(taken)} in `inputs` is taken. Choose another.")
        options = {
            "segments": segments,
            "shared": shared,
            "heterogeneity": heterogeneity,
            "components": components,
            "demographics": demographics,
            "signs": signs,
            "order": order,
            "money": money,
        }
        sources = {stage: formulas[stage] for stage in self.stages}
        super().__init__(_UsersOwn(self), data, sources, options, base, priors)
        _check_weights(self._specification)
        _check_rows(self, self._specification)

    @abstractmethod
    def log_weights(self, available: Any, **values: Any) -> Any:
        """The log of each alternative's choice probability, up to a constant for each occasion.

        The arguments are PyTensor tensors: ``available``, each stage's x'β and any ``inputs``,
        which have a row per occasion and a column per alternative, and each scalar. x'β is 0 for an
        outside option, the last column. A row of the result must depend on that row alone, and be
        finite in every column. Unavailable alternatives are left out afterwards.
        """

    def inclusion(self, available: Any, **values: Any) -> Any:
        """Each alternative's probability of being in the set. By default all are.

        Reports take it that an alternative can be chosen only from within the set.
        """
        return available


class _UsersOwn(Equations):
    has_own_stage_names = True
    no_surplus = "`log_weights` gives the chances of a choice, and not what it is worth."
    why_no_products = "`log_weights` may be any function"

    def __init__(self, model: CustomModel) -> None:
        self._model = model
        if type(model).inclusion is not CustomModel.inclusion:
            self.errors_within_sets = "gumbel"
            self.no_full_consideration = (
                "`log_weights` does not say what would be chosen from everything. Use "
                "`cz.null_check(fit)`."
            )

    def terms(self, sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
        terms = super().terms(sources, panel, base)
        for name, source in self._model.inputs.items():
            terms[name] = formula = Formula(name, source, panel, base, differences=False)
            if len(formula.columns) > 1 or formula.decaying or formula.offsets:
                raise ValueError(f"In `inputs`, '{name}' must be one number, with any decay given.")
        return terms

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        given = self._model.scalars.items()
        coefficients = [Coefficients(terms[x], design, sigma=5) for x in self._model.stages]
        return [*coefficients, *(Scalar(k, check_prior(v, k, (), False)) for k, v in given)]

    def rule(self, design: Design, theta: Theta) -> Weighted:
        values = {stage: theta.linear(stage, design) for stage in self._model.stages}
        values |= {name: pt.as_tensor(theta[name]) for name in self._model.scalars}
        values |= {
            name: pt.as_tensor(np.asarray(design.terms[name])[..., 0])
            for name in self._model.inputs
        }
        return _weighted(self._model, design.available, values)


def _weighted(model: CustomModel, offered: np.ndarray, values: Mapping[str, Any]) -> Weighted:
    available = pt.as_tensor(offered)
    zeros = np.zeros(offered.shape)
    log_weight = zeros + model.log_weights(available=available, **values)
    considered = zeros + model.inclusion(available=available, **values)
    return Weighted(log_weight, available, considered)


def _check_weights(model: Specification) -> None:
    """A NaN would pass for a probability of 0, and the sampler would just avoid it."""
    design = model.design
    graph, theta = declare(model.parameters, model.stages, design)
    first = Mixture.of(model.rule(design, theta), design).rules[0]
    assert isinstance(first, Weighted)
    (weights,) = graph.replace_rvs_by_values([first.log_weight])
    point = graph.initial_point(0)
    values = Compiled(graph.value_vars, weights)(*(point[x.name] for x in graph.value_vars))
    if (rows := ~np.isfinite(values).all(axis=1)).any():
        raise ValueError(
            f"`log_weights` is not finite at {name_occasions(design.occasions[rows])}, with "
            "the parameters in the middle of their priors. Return a number in every column, "
            "also for alternatives that are unavailable."
        )


def _check_rows(own: CustomModel, model: Specification) -> None:
    """Some occasions, in any order, must get alone what they get among all.

    Otherwise a prediction would depend on what else is predicted, and one household's coefficients
    would enter another's likelihood. The values are random, as at 0 such a term can vanish.
    """
    design, rng = model.design, np.random.default_rng(0)
    graph, theta = declare(model.parameters, model.stages, design)
    start = graph.initial_point(0)
    point = [np.asarray(rng.normal(start[x.name], 0.3)) for x in graph.value_vars]
    scalars = {}
    for name in own.scalars:
        (value,) = graph.replace_rvs_by_values([pt.as_tensor(theta[name])])
        scalars[name] = pt.as_tensor(np.ravel(Compiled(graph.value_vars, value)(*point))[0])
    arrays = {x: rng.normal(size=design.offered.shape) * design.offered for x in own.stages}
    arrays |= {name: np.asarray(design.terms[name])[..., 0] for name in own.inputs}

    def results(rows: np.ndarray) -> np.ndarray:
        values = {name: pt.as_tensor(each[rows]) for name, each in arrays.items()}
        rule = _weighted(own, design.available[rows], values | scalars)
        with np.errstate(all="ignore"):
            return Compiled([], pt.stack([rule.probabilities(), rule.inclusion()], axis=1))()

    fault = (
        f"In {model.name}, an occasion's row of `log_weights` or `inclusion` depends on other "
        "occasions. Use only the arguments, and give every sum, mean or softmax `axis=1`. For "
        "another column or a household's past, add to `inputs`, as in {'is_last': 'previous()'}."
    )
    order = rng.permutation(len(design.choice))
    whole = results(np.sort(order))
    for rows in np.array_split(order, min(2, len(order))):
        try:
            alone = results(rows)
        except (AssertionError, IndexError, TypeError, ValueError) as error:  # an array of all rows
            raise ValueError(fault) from error
        if not np.allclose(alone, whole[rows], rtol=1e-9, atol=1e-12, equal_nan=True):
            raise ValueError(fault)
