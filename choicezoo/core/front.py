"""The part of a user's model that the layers below ``models`` need to see."""

import contextlib
import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from choicezoo.core.specification import Specification
from choicezoo.data.choice_data import ChoiceData


class Construction(NamedTuple):
    """The call that made a model, but for its data."""

    kind: Any
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]

    def on(self, data: ChoiceData) -> "ModelFront":
        """The same call on other data, from which it learns its own levels and default priors."""
        return self.kind(data, *self.arguments, **self.keywords)


class ModelFront:
    """Holds one specification, and remembers the call that made it."""

    _specification: Specification
    _construction: Construction

    def __new__(cls, data: Any = None, *arguments: Any, **keywords: Any) -> Self:
        model = super().__new__(cls)
        with contextlib.suppress(TypeError):  # ``__init__`` has better words for a strange one
            arguments, keywords = copy.deepcopy((arguments, keywords))
        model._construction = Construction(cls, arguments, keywords)
        return model


def specification_of(model: Any) -> Specification:
    if not isinstance(model, ModelFront):
        raise TypeError(f"Pass a model, such as `fit.model`, not a {type(model).__name__}.")
    return model._specification  # noqa: SLF001


def with_specification(model: Any, specification: Specification) -> Any:
    """A copy of a user's model, which holds another."""
    other = copy.copy(model)
    other._specification = specification  # noqa: SLF001
    return other


def construction_of(model: ModelFront) -> Construction:
    return model._construction  # noqa: SLF001
