"""Latent segments, for any model: Kamakura and Russell (1989).

A household is in segment s with probability ψ_s, and stays there. So the likelihood is

    Π_h Σ_s ψ_s Π_t P_s(d_ht),

which is equation 4 of Bronnenberg and Vanhonacker (1996).
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.core.plan import Built
from choicezoo.data.design import Design
from choicezoo.data.formulas.syntax import read_terms
from choicezoo.models.base import ChoiceModel, FitType
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Parameter, Theta
from choicezoo.parameters.segments import SHARE, BySegment, SegmentShares
from choicezoo.rules import mixture
from choicezoo.rules.choice import Rule
from choicezoo.samplers.pooled.labels import Labels
from choicezoo.support.messages import check_count, quoted, unknown


class SegmentedModel(ChoiceModel[FitType]):
    """A subclass states ``_rule_within``, and has the options ``segments`` and ``shared``."""

    @abstractmethod
    def _rule_within(self, design: Design, theta: Theta) -> Rule:
        """How the choice is made in one segment."""

    @property
    def _segments(self) -> int:
        return self._options["segments"]

    @property
    def _default_draws(self) -> tuple[int, int]:
        return super()._default_draws if self._segments == 1 else (1200, 400)

    def _vary(self, parameters: Sequence[Parameter]) -> Sequence[Parameter]:
        check_count("segments", self._segments, 1)
        shared = self._read_shared(parameters)
        if self._segments == 1:
            return super()._vary(parameters)
        if self._options["heterogeneity"] is not None:
            raise ValueError(
                "`segments` and `heterogeneity` are two accounts of how households differ. Pass "
                "only one of them."
            )
        if self._segments > (households := len(self._design.households)):
            raise ValueError(
                f"segments={self._segments} is more than the {households} households in the data. "
                "Ask for fewer."
            )
        split = [BySegment(each, self._segments, shared) for each in parameters]
        if not any(each.varies.any() for each in split):
            raise ValueError(
                "`shared` names every term, so the segments could not differ. Leave out those "
                "that should, or pass segments=1."
            )
        return [*split, SegmentShares(self._segments)]

    def _read_shared(self, parameters: Sequence[Parameter]) -> set[str]:
        """The terms in ``shared``, as the formulas spell them."""
        if (source := self._options["shared"]) is None:
            return set()
        known = [read_terms(stage, each.source) for stage, each in self._formulas.items()]
        known += [{frozenset([x.name]): x.name} for x in parameters if x.name not in self._formulas]
        wanted = read_terms("shared", source)
        for key, term in wanted.items():
            if not any(key in terms for terms in known):
                error = unknown("term", term, [x for terms in known for x in terms.values()])
                raise ValueError(
                    f"'{term}' is in `shared`, and not in {quoted(self._formulas)}. Add it to a "
                    f"formula, or drop it from `shared`. {str(error).partition('. ')[2]}"
                )
        return {terms[key] for terms in known for key in wanted if key in terms}

    def _rules(self, design: Design, theta: Theta) -> list[Rule]:
        """That of each segment."""
        names = [name for name, each in self._parameters.items() if isinstance(each, BySegment)]
        return [
            self._rule_within(design, {**theta, **{name: theta[name][s] for name in names}})
            for s in range(self._segments)
        ]

    def _rule(self, design: Design, theta: Theta) -> Rule:
        if self._segments == 1:
            return self._rule_within(design, theta)
        prior = np.ones((len(design.households), 1)) * theta[SHARE]
        return mixture.mix(lambda each: self._rules(each, theta), prior, design)

    def _observe(self, design: Design, theta: Theta) -> None:
        if self._segments == 1:
            super()._observe(design, theta)
        else:
            mixture.observe_sequences(self._rules(design, theta), theta[SHARE], design)

    def _log_terms(self, design: Design, theta: Theta) -> list[Tensor]:
        """With segments: the household's likelihood with the occasion, over that without it."""
        if self._segments == 1:
            return super()._log_terms(design, theta)
        rule: Any = self._rule(design.with_own_evidence(), theta)
        terms = mixture.log_probabilities(rule.rules, pt.as_tensor(design.choice))
        return [-pt.logsumexp(pt.log(rule.membership)[design.household] - terms, axis=1)]

    def _draw_latent(self, theta: Theta, design: Design, rng: np.random.Generator) -> Theta:
        if self._segments == 1:
            return theta
        return {**theta, SHARE: rng.multinomial(1, theta[SHARE], len(design.households))}

    def _labels(self, built: Built) -> Labels | None:
        if self._segments == 1:
            return None
        graph, design, theta = built
        places: Mapping[str, Any] = {
            each.free_name: each.places
            for each in self._parameters.values()
            if isinstance(each, BySegment)
        }
        membership = self._rule(design.with_own_evidence(), theta).membership  # type: ignore[attr-defined]
        return Labels(graph, places, SHARE, membership)
