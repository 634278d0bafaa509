"""What all the reports of a fit stand on."""

from typing import Any

from choicezoo.core.front import specification_of
from choicezoo.data.choice_data import ChoiceData, panel_of
from choicezoo.data.panel import Panel
from choicezoo.posterior.draws import Posterior, PosteriorOnData


class FitFront:
    """Holds one posterior."""

    def __init__(self, model: Any, idata: Any) -> None:
        self.model = model
        self.idata = idata

    @property
    def _posterior(self) -> Posterior:
        return Posterior(specification_of(self.model), self.idata)

    def _posterior_on(
        self, data: ChoiceData | None, needs_choices: str | None = None
    ) -> PosteriorOnData:
        return self._posterior.on(panel_if_any(data), needs_choices)


def posterior_of(fit: FitFront) -> Posterior:
    return fit._posterior  # noqa: SLF001


def panel_if_any(data: ChoiceData | None) -> Panel | None:
    return None if data is None else panel_of(data)
