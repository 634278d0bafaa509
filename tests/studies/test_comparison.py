import numpy as np
import pandas as pd
import pytest
from panels import (
    long_table,
    normal,
    panel,
    paper_probit,
    prior_fit,
    quick_fit,
    scenario,
    short_chains,
)

import choicezoo as cz
from choicezoo.data.choice_data import as_data
from choicezoo.diagnostics import loo
from choicezoo.diagnostics.loo import Elpd
from choicezoo.models.screening import cutoff_sums
from choicezoo.studies import comparison
from choicezoo.studies.cross_validation import _split

pytestmark = pytest.mark.filterwarnings("ignore:Pareto k", "ignore:The chains of")
BRIEF = {"draws": 100, "tune": 30, "chains": 1, "progressbar": False}


def logit(data, utility="price", **options):
    return cz.MultinomialLogit(data, utility=utility, priors={"utility": normal(0.3)}, **options)


def test_the_table_holds_the_sums_and_the_errors_of_the_differences():
    fits = {name: prior_fit(logit(panel(), name), 200) for name in ("price", "display")}
    table, terms = cz.compare(fits), pd.DataFrame({k: v.loo().elpd for k, v in fits.items()})
    elpd = table.filter(regex="^elpd(_loo)?$").squeeze()
    assert elpd.is_monotonic_decreasing
    assert elpd.to_dict() == pytest.approx(terms.sum().to_dict())
    assert table.dse.iloc[1] == pytest.approx(
        np.sqrt(30 * (terms.price - terms.display).var(ddof=0))
    )
    assert table.attrs["method"] == "PSIS-LOO"


def test_other_occasions_are_refused_and_history_is_noted():
    later = panel().initialize(first=1)
    fits = {"a": prior_fit(logit(later, "previous()")), "b": prior_fit(logit(panel()))}
    with pytest.raises(ValueError, match=r"different occasions, 24 and 30.*`initialize`"):
        cz.compare(fits)
    with pytest.raises(ValueError, match="different choices"):
        cz.compare(fits | {"b": prior_fit(logit(panel(seed=1).initialize(first=1)))})
    with pytest.warns(UserWarning, match=r"conditional on the history terms \(previous"):
        cz.compare(fits | {"b": prior_fit(logit(later))})


def test_a_stated_set_gives_the_weight_and_the_choice_the_score():
    table = long_table().assign(seen=lambda x: x.choice | x.display)
    options = {"consideration": "display", "utility": "price"}
    model = paper_probit(cz.ChoiceData.from_long(table, considered="seen"), **options)
    fit = quick_fit(model, draws=5, tune=0, chains=1)
    fitted, scored = np.swapaxes(
        list(loo.log_terms(model._specification, fit._posterior.draws)), 0, 1
    )
    terms = fit.add_log_likelihood().idata.log_likelihood
    np.testing.assert_allclose(fitted, terms["choice"][0].values + terms["considered"][0].values)
    chosen = fit.predict(draws=True).to_numpy().reshape(5, -1)[:, table.choice == 1]
    np.testing.assert_allclose(scored, np.log(chosen), atol=1e-4)


@pytest.mark.parametrize(
    ("hold_out", "held", "fitted"),
    [("households", 24, [16] * 3), ("last", 18, [18, 12, 6]), ("occasions", 24, [16] * 3)],
)
def test_no_fold_is_fitted_to_what_it_scores(hold_out, held, fitted):
    folds = _split(panel().initialize(first=1)._panel, 3, hold_out, np.random.default_rng(0))
    folds = [tuple(map(as_data, each)) for each in folds]
    trains, tests = zip(
        *([set(x._panel.occasions[x._panel.scored]) for x in pair] for pair in folds), strict=True
    )
    assert not any(map(set.intersection, trains, tests))
    assert len(set.union(*tests)) == sum(map(len, tests)) == held
    assert list(map(len, trains)) == fitted


def test_cross_validation_scores_what_a_fit_to_the_rest_predicts():
    data, settings = panel(), {"hold_out": "last", **BRIEF}
    with short_chains():
        results = {
            k: cz.cross_validate(logit(data, k), 1, **settings) for k in ("price", "display")
        }
    train, test = data.split(last=1)
    fit = quick_fit(
        logit(train), draws=100, tune=30, chains=1, random_seed=np.random.default_rng(0)
    )
    assert results["price"].log_likelihood == pytest.approx(fit.score(test).log_likelihood)
    gaps = results["price"].households - results["display"].households
    table = cz.compare(results)
    assert table.dse.iloc[1] == pytest.approx(np.sqrt(6 * gaps.var(ddof=0)))
    assert set(table.attrs["unreliable"]) == set(results)


@pytest.mark.parametrize(
    ("split", "measure"),
    [({"last": 2}, "log_likelihood"), ({"households": 0.5}, "household_log_likelihood")],
)
def test_fits_are_compared_on_data_that_the_user_held_out(split, measure):
    train, test = panel().split(**split, random_seed=0)
    fits = {name: prior_fit(logit(train, name)) for name in ("price", "display")}
    with pytest.warns(cz.ConvergenceWarning, match="'price', 'display' had not converged"):
        elpd = cz.compare(fits, test).filter(regex="^elpd(_loo)?$").squeeze()
    assert elpd.to_dict() == pytest.approx({k: v.score(test)[measure] for k, v in fits.items()})
    with pytest.raises(ValueError, match="`data` is not held out: household"):
        cz.compare(fits, panel())


@pytest.mark.slow
def test_compare_refits_where_cutoffs_cannot_be_summed_out(monkeypatch):
    monkeypatch.setattr(cutoff_sums, "_MOST_PAIRS", 10)
    options = {"utility": "price", "screen": [cz.AtLeast("display")], "heterogeneity": None}
    models = {"screen": cz.ScreeningProbit(panel(), **options), "logit": logit(panel())}
    fits = {name: quick_fit(model, chains=1, tune=10) for name, model in models.items()}
    with pytest.raises(ValueError, match="would flatter"):
        fits["screen"].loo()
    with pytest.warns(UserWarning, match="every model is refitted 2 times"), short_chains():
        assert "refits" in cz.compare(fits, folds=2).attrs["method"]


def test_the_tables_columns_are_our_own():
    """Each model is right on its own occasions, so the best mixture weighs it by their share."""
    right = np.arange(8) < 6
    scores = {"few": Elpd(np.where(right, -50, 0.0), 2), "most": Elpd(np.where(right, 0, -50.0), 1)}
    table = comparison._table(scores, unreliable=["few"])
    error = 50 * np.sqrt(8 * 0.75 * 0.25)
    expected = {"rank": [0, 1], "elpd": [-100, -300], "se": error, "p": [1, 2]}
    expected |= {"behind_best": [0, 200], "dse": [0, 2 * error], "weight": [0.75, 0.25]}
    expected = pd.DataFrame(expected | {"warning": [False, True]}, ["most", "few"])
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("truth", ["probit", "conjunctive", "two-stage"])
def test_the_true_model_is_picked_or_not_beaten(truth):
    utility, pooled = {"price": -1, "display": 0.5}, {"utility": "price + display"}
    builders = {
        "probit": lambda data: cz.MultinomialProbit(data, **pooled),
        "conjunctive": lambda data: cz.ScreeningProbit(
            data, **pooled, screen=[cz.AtLeast("display")], heterogeneity=None
        ),
        "two-stage": lambda data: paper_probit(data, **pooled, consideration="1 + display"),
    }
    params = {
        "probit": {"utility": utility},
        "conjunctive": {"utility": utility, "cutoff_share": {"display": [0.5, 0.5]}},
        "two-stage": {
            "utility": {"price": -6, "display": 0},
            "consideration": {"Intercept": -0.7, "display": 1.2},
        },
    }
    data = builders[truth](scenario(60, 12, "abcd")).simulate(params[truth], random_seed=0)
    table = cz.compare({k: quick_fit(v(data), draws=300, chains=1) for k, v in builders.items()})
    gaps = table.behind_best
    if truth == "probit":
        assert gaps["probit"] <= 2 * table.dse["probit"]
    else:
        assert table.index[0] == truth
        assert (gaps > 2 * table.dse).iloc[1:].all()
