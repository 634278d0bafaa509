"""What a model states. Only two of its hooks are required."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.formula import Formula, constant_for
from choicezoo.data.formulas.syntax import Written
from choicezoo.data.panel import Panel
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.stage import Theta
from choicezoo.rules.base import Rule
from choicezoo.rules.choice import choose
from choicezoo.rules.observed import Choices, Observed
from choicezoo.rules.ranking import answer


def utility_formula(
    source: str, panel: Panel, base: Any, further: Sequence[Sequence[Written]] = ()
) -> Formula:
    """With a constant to compete with any outside option, unless the formula says ``0 +``.

    Without one, the other terms would also have to explain how often people buy.
    """
    further = [*constant_for("utility", source), *filter(None, further)]
    return Formula("utility", source, panel, base, panel.outside is None, further=further)


class Equations(ABC):
    """Heterogeneity, segments, decays and users' priors are added to whatever is stated here."""

    #: Published sets of priors: functions from the parameters to a dict.
    named_priors: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    #: If its sets are inferred from the choices: the errors within them, "normal" or "gumbel".
    errors_within_sets: str | None = None
    #: False if what is left out is attributes, and not alternatives.
    has_sets = True
    #: Why an effect cannot be split among its stages, if it cannot.
    unsplit: str | None = None
    #: Why ``considering_all`` gives None, if it does.
    no_full_consideration = "everything available is considered already, so it has no sets."
    #: Why it has no surplus, if what is chosen is not the best utility of a set.
    no_surplus: str | None = None
    #: Why its rule has no ``products``, if it has none. A user reads it after "as".
    why_no_products = "its rule has no kernel of its own"
    #: Whether its rule explains ranks, the worst and dual responses too.
    takes_further_answers = False
    #: Whether reports must call its stages as it does.
    has_own_stage_names = False

    def terms(self, sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
        """What the design holds: each stage's formula, and anything else that ``rule`` reads."""
        return {
            stage: utility_formula(source, panel, base)
            if stage == "utility"
            else Formula(stage, source, panel, base, differences=False)
            for stage, source in sources.items()
        }

    @abstractmethod
    def parameters(
        self, terms: Mapping[str, Any], design: Design, base: Any
    ) -> Sequence[Parameter]:
        """The parameters, with their default priors."""

    @abstractmethod
    def rule(self, design: Design, theta: Theta) -> Rule:
        """How the choice is made, with all that is unobserved on an occasion integrated out."""

    def considering_all(self, design: Design, theta: Theta) -> Rule | None:
        """The choice from all that is available, if ``rule`` takes the best of a set.

        That set must not depend on the errors of utility.
        """
        return None

    def with_and_without_sets(self, design: Design, theta: Theta) -> tuple[Rule, Rule | None]:
        return self.rule(design, theta), self.considering_all(design, theta)

    def assumptions(
        self, terms: Mapping[str, Any], parameters: Mapping[str, Any]
    ) -> dict[str, str]:
        """What keeps it from saying that all is considered: by name, words after "Sets assume"."""
        return {}

    def warn_of_terms(self, terms: Mapping[str, Any], design: Design) -> None:  # noqa: B027
        """Before a fit: of terms that its data can hardly tell apart."""

    def is_race(self, design: Design) -> bool:
        """Whether the rule has a ``race``, in which each alternative reads only its own terms.

        Elasticities among many alternatives are then much faster.
        """
        return False

    def observed(self, design: Design, theta: Theta) -> Observed:
        """What the likelihood explains, if that is more or less than the choice."""
        return Choices(self.rule(design, theta), design)

    def simulate(
        self, design: Design, theta: Theta, rng: np.random.Generator, as_forecast: bool
    ) -> dict[str, np.ndarray]:
        """Outcomes (N, J), by column of the long table.

        With ``as_forecast`` the choices must follow ``rule``, and else the likelihood. The two
        differ only where the likelihood explains less than the choice.
        """
        rule = self.rule(design, theta)
        return answer(rule, design, rng) if design.answers else {"choice": choose(rule, rng)}
