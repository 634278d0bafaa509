"""Most of the classes, in a small form that fits any panel with an outside option."""

from panels import AS_WRITTEN, normal

import choicezoo as cz

# Most households pass everything, so that every brand has some demand.
LENIENT = {"cutoff_share": {"display": cz.Prior("Dirichlet", a=[50, 15, 5])}}
CLASSES = {
    cz.MultinomialLogit: {"segments": 2},
    cz.MultinomialProbit: {"heterogeneity": "diagonal"},
    cz.ConsiderationProbit: {"consideration": "display + previous()", **AS_WRITTEN},
    cz.SalienceLogit: {"consideration": "recency()", "heterogeneity": None},
    cz.ScreeningProbit: {"screen": [cz.AtLeast("display")], "priors": LENIENT},
    cz.ExperientialProbit: {},
    cz.NoPurchaseProbit: {"incidence": "each(price)"},
    cz.NestedLogit: {"incidence": "1"},
    cz.ConsiderationLogit: {"consideration": "display + previous()", **AS_WRITTEN},
    cz.ScreeningLogit: {"screen": [cz.AtLeast("display")], "priors": LENIENT},
}


def build(kind, data, **options):
    options = {"utility": "price + display"} | CLASSES.get(kind, {}) | options
    return kind(data, **options | {"priors": {"utility": normal(0.3)} | options.get("priors", {})})
