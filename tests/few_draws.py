"""Cuts every run short, so that the notebooks and the manual's examples can be run in minutes."""

import warnings
from functools import partial

import choicezoo as cz
from choicezoo.market import branches
from choicezoo.models.base import ChoiceModel
from choicezoo.samplers.pooled import tailored
from choicezoo.studies import null_panels
from choicezoo.studies.null_check import null_check


def _first_households(load, **options):
    data = load(**options)
    return data.split(households=list(data.households[:51]))[1]  # a notebook splits off 50


def apply(assign=setattr):
    fit, maximize, checks = ChoiceModel.fit, ChoiceModel.maximize, cz.Fit.predictive_checks
    calibrate, cross_validate, find_modes = cz.calibrate, cz.cross_validate, tailored.find_modes
    short = {"draws": 30, "tune": 5, "cores": 1, "progressbar": False}
    assign(ChoiceModel, "fit", lambda model, **given: fit(model, **given | short | {"chains": 1}))
    assign(ChoiceModel, "maximize", lambda model, **given: maximize(model, **given | {"starts": 2}))
    assign(cz.Fit, "predictive_checks", lambda fit, replications=0: checks(fit, 10))
    assign(cz, "calibrate", lambda model, *_, **given: calibrate(model, **given | few))
    assign(cz, "cross_validate", lambda model, **given: cross_validate(model, **given | two))
    assign(cz, "null_check", lambda fit, **given: null_check(fit, 1, **given | {"cores": 1}))
    assign(branches, "_STARTS", (50, 50))
    assign(null_panels, "DRAWS", 30)
    assign(tailored, "find_modes", lambda graph, density, _: find_modes(graph, density, 2))
    assign(tailored, "follow_ridges", lambda *_: [])
    simulated = [f"simulated_{name}" for name in ("cola", "film_cameras", "laundry")]
    for name in ("camera", "cracker", "margarine", "soft_drinks", *simulated):
        assign(cz.datasets, name, partial(_first_households, getattr(cz.datasets, name)))
    few, two = short | {"replications": 2}, {"folds": 2}
    warnings.simplefilter("ignore", cz.ConvergenceWarning)
