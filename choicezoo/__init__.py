"""Bayesian choice models in which people do not weigh every option."""

from choicezoo.caches import lend_folders

lend_folders()  # before PyMC is imported

from choicezoo import datasets, plots
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.screens import AtLeast, AtMost, Levels
from choicezoo.diagnostics.calibration import calibrate
from choicezoo.diagnostics.comparison import compare
from choicezoo.diagnostics.convergence import ConvergenceWarning
from choicezoo.diagnostics.refits import cross_validate
from choicezoo.fit import Fit
from choicezoo.models.consideration_probit import ConsiderationProbit
from choicezoo.models.custom_model import CustomModel
from choicezoo.models.experiential_probit import ExperientialProbit
from choicezoo.models.multinomial_logit import MultinomialLogit
from choicezoo.models.multinomial_probit import MultinomialProbit
from choicezoo.models.nested_logit import NestedLogit
from choicezoo.models.no_purchase_probit import NoPurchaseProbit
from choicezoo.models.salience_logit import SalienceLogit
from choicezoo.models.screening_probit import ScreeningProbit
from choicezoo.parameters.priors import Prior
from choicezoo.storage.loading import load

__version__ = "0.1.0"

__all__ = [
    "AtLeast",
    "AtMost",
    "ChoiceData",
    "ConsiderationProbit",
    "ConvergenceWarning",
    "CustomModel",
    "ExperientialProbit",
    "Fit",
    "Levels",
    "MultinomialLogit",
    "MultinomialProbit",
    "NestedLogit",
    "NoPurchaseProbit",
    "Prior",
    "SalienceLogit",
    "ScreeningProbit",
    "calibrate",
    "compare",
    "cross_validate",
    "datasets",
    "load",
    "plots",
]
