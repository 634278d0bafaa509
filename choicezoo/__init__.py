"""Bayesian choice models in which people do not weigh every option."""

from choicezoo import datasets
from choicezoo.data.choice_data import ChoiceData
from choicezoo.diagnostics.convergence import ConvergenceWarning
from choicezoo.fit import Fit
from choicezoo.models.consideration_probit import ConsiderationProbit
from choicezoo.models.multinomial_logit import MultinomialLogit
from choicezoo.models.multinomial_probit import MultinomialProbit
from choicezoo.models.priors import Prior

__version__ = "0.1.0"

__all__ = [
    "ChoiceData",
    "ConsiderationProbit",
    "ConvergenceWarning",
    "Fit",
    "MultinomialLogit",
    "MultinomialProbit",
    "Prior",
    "datasets",
]
