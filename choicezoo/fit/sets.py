"""The methods of a fit that ask what was considered."""

from typing import Any

from choicezoo.data.choice_data import ChoiceData
from choicezoo.fit.front import FitFront
from choicezoo.posterior import full_consideration, inclusion, sets
from choicezoo.posterior.tables import mean_table, side_by_side, with_intervals


class SetReports(FitFront):
    """Where sets are inferred from the choices, start with :meth:`full_consideration`.

    With ``intervals=True``, each column is followed by the ends of its central 95% interval, as
    ``<column>_lower`` and ``<column>_upper``.
    """

    def full_consideration(
        self, data: ChoiceData | None = None, price: str | None = None, *, draws: bool = False
    ) -> Any:
        """What would change if everyone considered everything, with central 95% intervals.

        ``left_out`` is the share of the offered alternatives that are outside the set, and
        ``choices_changed`` the share of the choices that would differ, under the same errors. With
        the ``price`` column named, ``surplus`` is the mean gain an occasion, in money.

        ``attrs["verdict"]`` is ``"limited"`` if the ``lower`` of ``choices_changed`` is above 0.01,
        else ``"nearly full"`` if its ``upper`` is below 0.05, and else ``"cannot tell"``. It is
        ``"assumed"`` if the model could not have said that all is considered, and the note under
        the table then names the assumption that its sets rest on.
        """
        full_consideration.check(self._posterior.model)
        report = full_consideration.draws_of if draws else full_consideration.table
        return report(self._posterior_on(data), price)

    def consideration(
        self,
        data: ChoiceData | None = None,
        given_choice: bool = False,
        *,
        rescaled: bool = False,
        intervals: bool = False,
        draws: bool = False,
    ) -> Any:
        """Each alternative's probability of being in the set, given that the set is not empty.

        With ``given_choice`` it also knows what was chosen. Stated sets are never used, so the
        result can be checked against them. In a one-stage model all that is available has 1.

        In a :class:`SalienceLogit` it is π of equation 1, a weight whose level the choices hardly
        fix, so that a row can sum to less than 1. With ``rescaled``, each occasion's π are divided
        by their largest, as in equation 5. Those agree with :meth:`set_sizes`: report them.
        """
        applied = self._posterior_on(data, "`given_choice`" if given_choice else None)
        design, model = applied.design, applied.model
        if given_choice and not (draws or model.is_pooled):
            if intervals:
                raise ValueError("With households of their own, `given_choice` has no `intervals`.")
            return sets.with_caveat(inclusion.given_choice(applied), model)

        def quantity(rule: Any) -> Any:
            if given_choice:
                return rule.inclusion(design.choice)
            return rule.rescaled_inclusion() if rescaled else rule.inclusion()

        if intervals and not draws:
            values = applied.predictor(quantity).draws(applied.draws(1000))
            return sets.with_caveat(with_intervals(values), model)
        return sets.with_caveat(applied.table(quantity, draws), model)

    def consideration_shares(
        self, data: ChoiceData | None = None, *, intervals: bool = False, draws: bool = False
    ) -> Any:
        """How often each alternative is considered, is chosen, and is chosen once considered.

        The first two are means over the occasions of :meth:`consideration`, rescaled, and of
        :meth:`predict`. The third is their ratio.
        """
        values = sets.shares(self._posterior_on(data))
        means = values.mean(("chain", "draw"))
        for each in (values, means):
            each["chosen_if_considered"] = each["chosen"] / each["considered"]
        if draws:
            return values.to_dataarray("measure").transpose(..., "measure")
        table = means.to_dataframe()
        table = side_by_side(values).assign(**table) if intervals else table
        return sets.with_caveat(table, self._posterior.model)

    def set_sizes(
        self, data: ChoiceData | None = None, *, intervals: bool = False, draws: bool = False
    ) -> Any:
        """The share of occasions with each number of brands in the set, in a column per segment.

        A model without segments has one. An outside option is always in the set and is not
        counted, so sizes then start at 0. In a :class:`SalienceLogit` this is the paper's Figure 1,
        from the rescaled :meth:`consideration`.
        """
        values = sets.sizes(self._posterior_on(data))
        table = with_intervals(values) if intervals and not draws else mean_table(values, draws)
        return sets.with_caveat(table, self._posterior.model)
