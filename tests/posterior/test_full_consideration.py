"""What would change if all were considered: against simulation with shared errors."""

from unittest.mock import Mock

import numpy as np
import openpyxl
import oracles
import pandas as pd
import pytest
import zoo
from panels import AS_WRITTEN, arrays, long_table, normal, panel, prior_fit, quick_fit, repeated

import choicezoo as cz
from choicezoo.posterior import full_consideration

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIZE = 40_000
BRANDS = ["a", "b", "c"]
TASTES = {"utility": normal(0.5), "household_cov": cz.Prior("InverseWishart", nu=12, scale=3)}
STAGES = {"consideration": "1 + display", "utility": "0 + price"}
SCREENS = [cz.AtLeast("display"), cz.AtMost("price", continuous=True)]


def shelves(outside):
    """3 households with weights and 2 occasions each, of which one lacks a brand."""
    table = long_table(3, 2, [*BRANDS, "none"] if outside else BRANDS)
    table = table.assign(weight=table.household, in_stock=1)
    table.loc[table.query("choice == 0").index[0], "in_stock"] = 0
    table["offered"] = table.in_stock
    return cz.ChoiceData.from_long(table, outside=outside, weights="weight", available="offered")


def assert_equals_simulation(fit, draw_sets, is_probit):
    """``draw_sets`` gives (SIZE, J) from an occasion's household, price, display and utility."""
    data, draw = fit.model.data, fit.idata["posterior"].isel(chain=0, draw=0)
    has_outside = "none" in data.alternatives
    rng, rows = np.random.default_rng(0), []
    columns = zip(*arrays(data, "price", "display", "in_stock"), strict=True)
    for n, (price, display, offered) in enumerate(columns):
        offered, is_brand = offered > 0, np.arange(len(price)) < len(BRANDS)
        beta = draw["utility_household"].values[n // 2]
        utility = np.where(is_brand, beta[0] * price + beta[1] * display, 0)
        errors = (rng.normal if is_probit else rng.gumbel)(size=(SIZE, len(price)))
        latent = utility + errors * np.asarray(draw.get("error_sd", 1))
        sets = draw_sets(n // 2, price, display, utility, offered & is_brand, has_outside, rng)
        within, of_all = (np.where(x | ~is_brand, latent, -np.inf) for x in (sets, offered))
        missed = (offered & is_brand & ~sets).sum(axis=1) + np.zeros(SIZE)
        gain = (of_all.max(axis=1) - within.max(axis=1)) / -beta[0]
        changed = within.argmax(axis=1) != of_all.argmax(axis=1)
        rows.append([missed, changed, gain, np.full(SIZE, (offered & is_brand).sum())])
    missed, changed, gain, offered = np.average(rows, axis=0, weights=np.arange(6) // 2 + 1)
    found = fit.full_consideration(price="price")
    assert list(found.index) == ["left_out", "choices_changed", "surplus"]
    assert list(found) == ["estimate", "lower", "upper"] and found.estimate.min() > 0.005
    oracles.assert_mean(np.column_stack([missed / offered, changed, gain])[None], found.estimate)


@pytest.mark.parametrize("outside", [None, "none"])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (cz.ConsiderationLogit, {}),
        (cz.ConsiderationProbit, {}),
        (cz.ConsiderationProbit, {"correlated": True, "heteroskedastic": True}),
    ],
)
def test_full_consideration_under_two_stages_equals_simulation(kind, options, outside):
    priors = TASTES | {"consideration": normal(0.4)}
    model = kind(shelves(outside), **STAGES, **options, signs={"price": -1}, priors=priors)
    fit = prior_fit(model, 1)
    draw = fit.idata["posterior"].isel(chain=0, draw=0)

    def draw_sets(household, price, display, utility, offered, has_outside, rng):
        size, J = 12 * SIZE, len(price)
        corr = np.asarray(draw.get("consideration_corr", np.eye(J)))
        noise = rng.standard_normal((size, J)) @ np.linalg.cholesky(corr).T
        noise = rng.logistic(size=(size, J)) if kind is cz.ConsiderationLogit else noise
        sets = (draw["consideration"].values @ [np.ones(J), display] + noise > 0) & offered
        return sets[sets.any(axis=1) | has_outside][:SIZE]

    assert_equals_simulation(fit, draw_sets, kind is cz.ConsiderationProbit)


@pytest.mark.parametrize(
    ("kind", "outside"), [(cz.ScreeningProbit, "none"), (cz.ScreeningLogit, None)]
)
@pytest.mark.parametrize("rule", ["conjunctive", "disjunctive", "compensatory", "mixed"])
def test_full_consideration_under_screens_equals_simulation(rule, kind, outside):
    screen = None if rule == "compensatory" else SCREENS
    options = {"utility": "0 + price + display", "signs": {"price": -1}, "priors": TASTES}
    fit = prior_fit(kind(shelves(outside), rule=rule, screen=screen, **options), 1)
    draws = fit.idata["posterior"]
    cutoffs = np.array([[0.5, 1.9], [-0.5, 1.2], [1.5, 1.6]])
    if rule == "compensatory":
        draws["utility_household"][:] = [[-0.5, 0.4], [-0.3, 0.2], [-0.8, 0.1]]  # so brands sell
        cutoffs = 1.1 * draws["utility_household"].values[0, 0, :, :1]
    draws["cutoff_household"][:] = np.tile(cutoffs, 1 + (rule == "mixed"))
    is_conjunctive = [1, 0, 1] if rule == "mixed" else 3 * [rule == "conjunctive"]
    if rule == "mixed":
        draws["conjunctive_household"][:] = is_conjunctive

    def draw_sets(household, price, display, utility, offered, has_outside, rng):
        own = cutoffs[household]
        if rule == "compensatory":
            passes = utility >= own[0]
        else:
            join = np.logical_and if is_conjunctive[household] else np.logical_or
            passes = join(display >= own[0], price <= own[1])
        passes &= offered
        return (passes if passes.any() or has_outside else offered)[None]

    assert_equals_simulation(fit, draw_sets, kind is cz.ScreeningProbit)


def with_levels(levels, **options):
    """A fit whose draws leave each brand out with the probability 1 − logistic(level)."""
    data = panel(4, 3, [*BRANDS, "none"], outside="none")
    fit = prior_fit(cz.ConsiderationLogit(data, **STAGES, **options), len(levels))
    fit.idata["posterior"]["consideration"][:] = np.outer(levels, [1, 0])
    fit.idata["posterior"]["utility_household"][:] = 0
    return fit


@pytest.mark.parametrize(
    ("levels", "verdict"),
    [([0, 4], "limited"), ([3, 9], "nearly full"), ([0, 9], "cannot tell"), ([3, 4], "limited")],
)
def test_the_verdict_follows_the_interval(levels, verdict):
    report = with_levels(levels).full_consideration()
    assert report.attrs["verdict"] == verdict and verdict in str(report)
    ends = 0.75 / (1 + np.exp(levels[::-1]))  # the outside option is best a quarter of the time
    np.testing.assert_allclose(report.loc["choices_changed", ["lower", "upper"]], ends)


@pytest.mark.parametrize(
    ("kind", "options", "assumption"),
    [
        (cz.ConsiderationProbit, {"heterogeneity": None}, "the same tastes"),
        (cz.ConsiderationProbit, {"attention_only": "display"}, "'display' works through"),
        (cz.ConsiderationLogit, AS_WRITTEN, "same tastes, and that a term"),
        (cz.ConsiderationLogit, {"priors": {"consideration": normal(1)}}, "a prior that gives"),
        (cz.ConsiderationProbit, {"consideration": "0 + display"}, "a prior that gives"),
        (cz.ConsiderationProbit, {"shared": "alternative"}, "like the brands alike"),
        (cz.ScreeningProbit, {"priors": "paper"}, "cannot say that nobody screens"),
        (cz.ScreeningLogit, {"utility": "price"}, "in their taste for 'display'"),
        (cz.ScreeningLogit, {"heterogeneity": None}, "the same tastes"),
    ],
)
def test_a_model_without_its_rival_names_its_assumption(kind, options, assumption):
    is_screening = kind in (cz.ScreeningProbit, cz.ScreeningLogit)
    usual = {"screen": SCREENS[:1], "utility": "price + display"} if is_screening else {}
    usual = usual or {"consideration": "1 + display", "utility": "alternative + price"}
    fit = prior_fit(kind(panel(), **usual | options), 4)
    report = fit.full_consideration()
    assert report.attrs["verdict"] == "assumed" and assumption in report.attrs["note"]
    assert assumption in fit.set_sizes().attrs["note"]


def test_stated_sets_get_a_verdict_under_any_model():
    table = long_table().assign(seen=lambda t: t.choice | t.display)
    data = cz.ChoiceData.from_long(table, considered="seen")
    fit = quick_fit(cz.ConsiderationLogit(data, **STAGES, **AS_WRITTEN))
    assert fit.full_consideration().attrs["verdict"] == "limited"


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (cz.MultinomialLogit, "it has no sets"),
        (cz.NestedLogit, "it has no sets"),
        (cz.SalienceLogit, "cz.null_check"),
        (cz.ExperientialProbit, "the sets are observed"),
    ],
)
def test_a_model_that_chooses_from_no_inferred_set_says_why(kind, reason):
    data = panel(6, 5, [*BRANDS, "none"], outside="none").initialize(first=1)
    with pytest.raises(ValueError, match=reason):
        prior_fit(zoo.build(kind, data), 2).full_consideration()


def test_a_surplus_needs_a_price_that_everyone_dislikes():
    fit = prior_fit(cz.ConsiderationLogit(panel(), **STAGES), 20)
    with pytest.raises(ValueError, match=r"signs=\{'price': -1\}"):
        fit.full_consideration(price="price")
    with pytest.raises(ValueError, match="Did you mean 'price'"):
        fit.full_consideration(price="prize")


@pytest.mark.parametrize("kind", [cz.ConsiderationProbit, cz.ConsiderationLogit])
@pytest.mark.parametrize(
    ("source", "brands", "outside"),
    [
        ("1", "abcd", None),
        ("display", "abcd", None),
        ("alternative + display + previous()", "abcd", None),
        ("alternative + I(price + 2000)", ["a", "b", "none"], "none"),
        ("alternative + display", "abcdefghijklmnopqr", None),
    ],
)
def test_the_prior_gives_either_answer_a_quarter_of_its_weight(kind, source, brands, outside):
    data = panel(8, 4, brands, outside=outside).initialize(first=1)
    fit = prior_fit(kind(data, consideration=source, utility="price"), 400)
    changed = fit.full_consideration(draws=True).sel(measure="choices_changed")
    assert (changed < 0.01).mean() >= 0.25 and (changed > 0.05).mean() >= 0.25


def test_every_account_of_a_fit_leads_with_the_verdict(tmp_path):
    fit = repeated(quick_fit(cz.ConsiderationLogit(panel(), **STAGES), draws=20, tune=20), 20)
    report = fit.full_consideration()
    words = report.attrs["note"]
    assert str(fit).split("\n")[1] == str(fit.diagnose()).split("\n")[0] == words
    assert fit._repr_html_().split("<p>")[2] == f"{words}</p>"
    table = cz.table({"ours": fit})
    assert table.iloc[0, 0] == report.attrs["verdict"] and table.iloc[0, 0] in table.to_latex()
    fit.to_excel(tmp_path / "fit.xlsx")
    cells = pd.DataFrame(openpyxl.load_workbook(tmp_path / "fit.xlsx")["About"].values)
    assert cells[1].dropna().iloc[1] == words


@pytest.mark.filterwarnings("ignore::UserWarning")  # of so few draws
@pytest.mark.parametrize(("heterogeneity", "when_printed"), [("tastes", 1), (None, 0)])
def test_sets_are_predicted_once_for_a_workbook_and_never_to_print_an_assumption(
    heterogeneity, when_printed, tmp_path, monkeypatch
):
    model = cz.ConsiderationLogit(panel(), heterogeneity=heterogeneity, **STAGES)
    fit = quick_fit(model, draws=20, tune=20)
    words = fit.full_consideration().attrs["note"]
    spy = Mock(wraps=full_consideration.draws_of)
    monkeypatch.setattr(full_consideration, "draws_of", spy)
    assert words in str(fit) and spy.call_count == when_printed
    fit.to_excel(tmp_path / "fit.xlsx")
    assert spy.call_count == when_printed + 1
