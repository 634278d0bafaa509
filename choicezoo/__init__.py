"""Bayesian choice models in which people do not weigh every option."""

from choicezoo.support.folders import lend_folders

lend_folders()  # before PyMC is imported

from choicezoo import datasets, plots
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.screens import AtLeast, AtMost, Levels
from choicezoo.diagnostics.convergence import ConvergenceWarning
from choicezoo.fit.fit import Fit
from choicezoo.models.benchmarks.logit import MultinomialLogit
from choicezoo.models.benchmarks.nested_logit import NestedLogit
from choicezoo.models.benchmarks.probit import MultinomialProbit
from choicezoo.models.consideration.logit import ConsiderationLogit
from choicezoo.models.consideration.model import ConsiderationProbit
from choicezoo.models.custom import CustomModel
from choicezoo.models.experiential.model import ExperientialProbit
from choicezoo.models.loading import load
from choicezoo.models.no_purchase.model import NoPurchaseProbit
from choicezoo.models.non_attendance.model import NonAttendanceLogit
from choicezoo.models.salience.model import SalienceLogit
from choicezoo.models.screening.logit import ScreeningLogit
from choicezoo.models.screening.model import ScreeningProbit
from choicezoo.parameters.priors import Prior
from choicezoo.studies.calibration import calibrate
from choicezoo.studies.comparison import compare
from choicezoo.studies.cross_validation import cross_validate
from choicezoo.studies.null_check import null_check
from choicezoo.studies.side_by_side import table
from choicezoo.support.version import __version__ as __version__

__all__ = [
    "AtLeast",
    "AtMost",
    "ChoiceData",
    "ConsiderationLogit",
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
    "NonAttendanceLogit",
    "Prior",
    "SalienceLogit",
    "ScreeningLogit",
    "ScreeningProbit",
    "calibrate",
    "compare",
    "cross_validate",
    "datasets",
    "load",
    "null_check",
    "plots",
    "table",
]
