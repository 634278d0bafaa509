"""Running any data forward, under one posterior draw."""

from dataclasses import replace

import numpy as np

from choicezoo.data.panel import SCORED, Panel
from choicezoo.parameters.segments import SHARE
from choicezoo.posterior import households
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.known_choices import with_all_fitted
from choicezoo.posterior.prediction import Predictor, each_draw


def simulate(fit: Posterior, panel: Panel | None, rng: np.random.Generator) -> Panel:
    model, design = fit.model, fit.model.design
    draw = fit.draws.isel({dim: [rng.integers(fit.draws.sizes[dim])] for dim in ("chain", "draw")})
    if panel is not None:
        design = model.design_of(panel)
        simulated = panel
        if not panel.has_choices:  # so every occasion gets one, and every household needs tastes
            simulated = replace(panel, use=np.maximum(panel.use, SCORED))
            place = panel.households.get_indexer(design.households)[design.household]
            design = replace(design, households=panel.households, household=place)
        draw = households.extend(model, draw, simulated, design, rng)
    values = next(each_draw(draw, model.names("pooled", "household")))
    if model.segments > 1:  # a fitted household is in a segment that suits its choices
        known = with_all_fitted(model, design)
        values[SHARE] = Predictor(model, known, lambda rule: rule.membership).at(values)
    return model.simulate(values, design, rng, as_forecast=True, panel=panel)
