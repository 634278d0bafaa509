"""Reports at the edges: far tails, households' columns, nested models, and every method."""

import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
import zoo
from panels import arrays, long_table, normal, panel, prior_fit, quick_fit, repeated
from scipy import special, stats

import choicezoo as cz
from choicezoo.market import branches


def held_at(model, **values):
    fit = prior_fit(model, 4)
    for name, value in values.items():
        fit.idata["posterior"][name][:] = value
    return fit


def test_a_households_column_changes_on_all_its_rows():
    data = panel().assign(income=lambda t: t.household / 3)
    slopes, (income,) = np.array([0.0, 0.8, -0.5]), arrays(data, "income")
    before, after = (special.softmax(slopes * income * x, axis=1).sum(axis=0) for x in (1, 1.01))
    for base, label in enumerate("abc"):
        model = cz.MultinomialLogit(data, utility="alternative:income", base=label)
        fit = held_at(model, utility=np.delete(slopes - slopes[base], base))
        np.testing.assert_allclose(fit.elasticities("income"), [100 * (after / before - 1)] * 3)
    with pytest.raises(ValueError, match="same for all alternatives"):
        fit.competition("income")


def test_a_choice_far_in_the_tail_has_a_finite_score():
    table = long_table(3, 2, "ab")
    table.loc[table.choice.idxmax(), "price"] = 80
    fit = held_at(cz.MultinomialProbit(cz.ChoiceData.from_long(table), utility="price"), utility=-1)
    lead = (table.price * (1 - 2 * table.choice)).to_numpy().reshape(-1, 2).sum(axis=1)
    expected = special.log_ndtr(lead / np.sqrt(2)).sum()
    scores = fit.score()[["log_likelihood", "household_log_likelihood"]]
    np.testing.assert_allclose(scores, expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
def test_weights_survive_long_sequences_and_the_gap_has_one_sign():
    train, test = panel(4, 900).split(households=[3, 4])
    model = cz.MultinomialLogit(train, utility="price")
    fits = {"wrong": held_at(model, utility=-2), "right": held_at(model, utility=0)}
    table = cz.compare(fits, test)
    scores = [fit.score(test)["log_likelihood"] for fit in fits.values()]
    np.testing.assert_allclose(table["weight"], [1, 0], atol=1e-3)
    np.testing.assert_allclose(table["behind_best"], [0, scores[1] - scores[0]])


def test_nested_models_get_the_likelihood_ratio_test():
    small, large, other = (
        cz.MultinomialLogit(panel(30), utility=terms).maximize(starts=1)
        for terms in ("price", "price + alternative", "display")
    )
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    expected = [statistic, 2, stats.chi2.sf(statistic, 2)]
    np.testing.assert_allclose(small.likelihood_ratio(large), expected)
    np.testing.assert_allclose(large.likelihood_ratio(small), expected)
    with pytest.raises(ValueError, match=r"nested.*`likelihood_ratio`"):
        small.horowitz(large)
    with pytest.raises(ValueError, match="use `horowitz`"):
        small.likelihood_ratio(other)


def test_one_value_label_makes_no_dummies(tmp_path):
    table = long_table(100).assign(cents=lambda t: (100 * t.price).round().astype(int))
    table.to_stata(tmp_path / "a.dta", value_labels={"cents": {table.cents[0]: "regular"}})
    data = cz.ChoiceData.from_long(tmp_path / "a.dta", codes=["cents"])
    assert data.to_frame().cents.tolist() == table.cents.tolist()
    with pytest.warns(UserWarning, match="a category of numbers and 'regular'"):
        cz.MultinomialLogit(
            cz.ChoiceData.from_long(pd.read_stata(tmp_path / "a.dta")), utility="cents"
        )


def test_the_log_likelihood_can_be_added_twice():
    fit = quick_fit(cz.MultinomialLogit(panel(), utility="price"), draws=5)
    first = fit.add_log_likelihood().idata["log_likelihood"]["choice"].copy()
    xr.testing.assert_equal(fit.add_log_likelihood().idata["log_likelihood"]["choice"], first)


@pytest.mark.slow
def test_pymcs_own_steps_run_on_a_screening_graph():
    model = cz.ScreeningProbit(panel(), utility="price", screen=[cz.AtLeast("display")])
    settings = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
    idata = pm.sample(5, tune=5, model=model.graph, random_seed=1, **settings)
    assert set(np.unique(idata["posterior"]["cutoff_level"])) <= {0, 1}


CONTINUOUS = [cz.AtMost("price", continuous=True), cz.Levels("alternative")]
OPTIONS = [
    *((kind, {}) for kind in zoo.CLASSES),
    (cz.NonAttendanceLogit, {"components": 2, "money": "price"}),
    (
        cz.NestedLogit,
        {"incidence": None, "nests": {"two": ["a", "b"]}, "utility": "price + stock(display)"},
    ),
]
FURTHER_OPTIONS = [
    (cz.MultinomialLogit, {"segments": 3, "shared": "display"}),
    (cz.MultinomialLogit, {"segments": 1, "heterogeneity": "full", "demographics": "size"}),
    (cz.MultinomialProbit, {"heterogeneity": None, "heteroskedastic": True}),
    (cz.SalienceLogit, {"segments": 2}),
    (cz.SalienceLogit, {"segments": 2, "shared": "threshold + price"}),
    (cz.SalienceLogit, {"heterogeneity": "by_stage"}),
    (cz.ConsiderationProbit, {"sets": "sampled", "heteroskedastic": True}),
    (cz.ConsiderationProbit, {"correlated": True}),
    (cz.ConsiderationProbit, {"heterogeneity": "diagonal"}),
    (cz.ScreeningProbit, {"rule": "disjunctive", "heterogeneity": None}),
    (cz.ScreeningProbit, {"rule": "mixed", "screen": CONTINUOUS, "priors": {}}),
    (cz.ScreeningProbit, {"rule": "compensatory", "screen": None, "priors": {}}),
    (cz.ExperientialProbit, {"heteroskedastic": True, "heterogeneity": "full"}),
    (cz.ExperientialProbit, {"correlated": True, "heterogeneity": None}),
    (cz.NoPurchaseProbit, {"heterogeneity": None, "correlated": False}),
    (cz.MultinomialLogit, {"segments": 2, "signs": {"price": -1}}),
    (cz.ConsiderationLogit, {"heterogeneity": "full", "shared": "display", "signs": {"price": -1}}),
    (cz.ScreeningLogit, {"shared": "display", "signs": {"price": -1}, "demographics": "size"}),
    (cz.ConsiderationProbit, {"heterogeneity": "auto", "attention_only": None}),
    (cz.NestedLogit, {"heterogeneity": None, "priors": {"inclusive_value": normal(0.2, 0.5)}}),
]
COSTLY = {"best_price", "competition", "decomposition", "elasticities", "lift"}
COSTLY |= {"diversion", "equilibrium_prices", "surplus"}
# What a model lacks is refused in these words.
REFUSALS = "pools the|no demographics|state no|no grid|no continuous|Bridge sampl|Name one|too few"
REFUSALS += "|` does not serve|no mixture|Name the items"
REFUSALS += "|demand rises with|does not mind|likes a higher"  # these choices ignore the price


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options"),
    [*OPTIONS, *(pytest.param(*x, marks=pytest.mark.thorough) for x in FURTHER_OPTIONS)],
    ids=lambda x: getattr(x, "__name__", ""),
)
def test_every_public_method_of_every_kind_of_fit(kind, options, tmp_path, monkeypatch):
    monkeypatch.setattr(branches, "_STARTS", (10, 10))  # its precision is tested elsewhere
    data = panel(6, 5, ["a", "b", "c", "none"], outside="none").assign(size=lambda t: t.household)
    needed = {"column": "price", "alternative": "a", "path": tmp_path / "fit.nc"}
    needed |= {"change": {"price": 1}, "products": {x: {"price": 1, "display": 0} for x in "abc"}}
    needed |= {"costs": {"a": 0.2}, "data": data.initialize(first=2).scenario(display=0)}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = zoo.build(kind, data.initialize(first=2), **options)
        fit = quick_fit(model, draws=60, tune=30)
        assert "converged" in repr(fit)
        assert "converged" in fit._repr_html_()
        assert repeated(fit, 200).diagnose().findings  # 400 in all reach every check
        longer = fit.extend(3, cores=1, progressbar=False).idata["posterior"]
        assert longer.sizes["draw"] == 63
        assert all(np.isfinite(each).all() for each in longer.values())
        few = repeated(fit, 5)  # for the reports that evaluate each draw many times over
        methods = inspect.getmembers(type(fit), inspect.isfunction)
        for name, method in [
            x for x in methods if not x[0].startswith(("_", "extend", "to_excel"))
        ]:
            parameters = inspect.signature(getattr(fit, name)).parameters
            given = {k: needed[k] for k, x in parameters.items() if x.default is x.empty}
            given |= {"replications": 10} if "replications" in parameters else {}
            given |= {"at": [1.0]} if "at" in parameters else {}
            for extra in [{}, {"draws": True}] if "draws" in parameters else [{}]:
                try:
                    result = method(few if name in COSTLY else fit, **given, **extra)
                except ValueError as error:
                    assert re.search(REFUSALS, str(error)), (name, error)
                    continue
                if extra:
                    assert result.dims[:2] == ("chain", "draw"), name
                    assert np.isfinite(result).any(), name
