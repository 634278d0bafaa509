"""The term of utility that turns it into money."""

from choicezoo.core.specification import Specification
from choicezoo.support.messages import quoted, unknown


def price_term(model: Specification, column: str) -> tuple[int, float]:
    """The one term that a column enters, and that term's slope in it."""
    formula, panel = model.terms.formulas["utility"], model.panel
    name = panel.column_name(column)
    users = [
        k for k, x in enumerate(formula.columns) if name in map(panel.column_name, formula.reads(x))
    ]
    if not users:
        raise unknown("column of `utility`,", column, sorted(formula.variables - {"alternative"}))
    slope = formula.slope(formula.columns[users[0]])
    if len(users) > 1 or slope is None:
        raise ValueError(
            f"'{column}' enters `utility` through {quoted(formula.labels[k] for k in users)}, so a "
            f"unit of money has no one value. Fit a model with one linear term, `{column}`."
        )
    return users[0], slope
