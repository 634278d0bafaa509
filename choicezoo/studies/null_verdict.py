"""What a null check's panels say, in numbers and in words."""

import textwrap
from dataclasses import dataclass
from html import escape

import pandas as pd

from choicezoo.core import display
from choicezoo.fit.fit import Fit
from choicezoo.studies.null_panels import GAINS

LEVEL = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class NullVerdict:
    found: pd.Series
    panels: pd.DataFrame
    rival: Fit
    failures: dict[int, str]
    unconverged: tuple[str, ...]
    replications: int

    @property
    def table(self) -> pd.DataFrame:
        """What was ``found``, beside the ``null`` panels' mean and their central 95%."""
        panels = self.panels.astype(float)
        lower, upper = panels.quantile([0.025, 0.975]).to_numpy()
        table = pd.DataFrame({"found": self.found, "null": panels.mean()})
        return table.assign(lower=lower, upper=upper).rename_axis("finding")

    @property
    def reached(self) -> int:
        """The null panels on which the model gained as much as on the real one."""
        return int(reaches(self.panels, self.found).sum())

    @property
    def p_value(self) -> float:
        """(1 + :attr:`reached`) / (1 + the number of null panels).

        If the check rejects before its last panel, those that were left count as having reached.
        """
        if self.verdict == "limited":
            return self._p_value_range[1]
        return (1 + self.reached) / (1 + len(self.panels))

    @property
    def _p_value_range(self) -> tuple[float, float]:
        """What it can still become, with all the ``replications``."""
        reached, left = 1 + self.reached, self.replications - len(self.panels)
        return reached / (1 + self.replications), (reached + left) / (1 + self.replications)

    @property
    def verdict(self) -> str:
        """``"limited"`` if :attr:`p_value` ≤ 0.05, else ``"no evidence"`` or ``"inconclusive"``."""
        least, most = self._p_value_range
        if most <= LEVEL:
            return "limited"
        return "no evidence" if least > LEVEL >= 1 / (1 + self.replications) else "inconclusive"

    @property
    def is_settled(self) -> bool:
        """Whether it has a verdict that the panels still to come could not change."""
        return self.verdict != "inconclusive"

    def _paragraphs(self) -> list[str]:
        count = len(self.panels)
        opening, limit = _WORDS[self.verdict]
        if count < self.replications and not self.is_settled:
            limit = f"It stopped after {count} of {self.replications} panels. `extend()` goes on."
        if not count:
            return [opening, limit]
        gain = self.found[GAINS[0]]
        evidence = (
            f"The model predicts the choices {'better' if gain > 0 else 'worse'} than its rival "
            f"with full consideration, by {abs(gain):.1f} in log probability. It did at least as "
            f"well on {self.reached} of {count} panels that were simulated from that rival "
            f"(p = {self.p_value:.2g})."
        )
        if count < self.replications and self.is_settled:
            evidence += " More panels could not have changed that verdict."
        notes = [of_unconverged(self.unconverged)] if self.unconverged else []
        if self.failures:
            notes.append(f"{len(self.failures)} of the refits failed. See `failures`.")
        return [f"{opening} {evidence}", limit, *notes]

    def __repr__(self) -> str:
        return "\n\n".join(textwrap.fill(each, 88) for each in self._paragraphs())

    def _repr_html_(self) -> str:
        title = f"Null check: {self.verdict} (p = {self.p_value:.2g})"
        table = self.table.to_html(float_format="{:.3f}".format, border=0)
        return display.PLAIN.format(f"<p><b>{escape(title)}</b></p>{table}")


_WORDS = {
    "limited": (
        "Full consideration is rejected: consideration looks limited.",
        "This does not prove that people form sets as the model says. Whatever else the rival "
        "lacks, such as a missing term or tastes that are far from normal, could give the same "
        "gain. Nor does it test each finding in `table`: compare those with their null values.",
    ),
    "no evidence": (
        "There is no evidence that consideration is limited.",
        "So do not report these sets or screens as a finding: varied tastes and habit can explain "
        "them. This does not prove that everything is considered. The data may be too few to tell.",
    ),
    "inconclusive": (
        "The check is inconclusive.",
        f"With so few panels, p cannot fall to {LEVEL}, so this does not prove anything either "
        "way. Ask for 19 `replications` or more.",
    ),
}


def reaches(panels: pd.DataFrame, found: pd.Series) -> pd.Series:
    """Whether each null panel has as large a gain, over either rival.

    The first rival alone would not do for a model whose households differ less than its own. Its
    posterior never says "no differences", so the null panels would handicap that model more than
    a real panel of like-minded households does.
    """
    gains = [name for name in GAINS if name in found]
    return (panels[gains] >= found[gains]).any(axis=1)


def of_unconverged(which: tuple[str, ...]) -> str:
    return (
        f"The chains of {' and '.join(which)} had not converged, so take the null check as a "
        "first look only. `diagnose()` of that fit says more."
    )
