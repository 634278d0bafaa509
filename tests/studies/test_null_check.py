from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import zoo
from panels import (
    long_table,
    panel,
    paper_logit,
    paper_probit,
    paper_salience,
    prior_fit,
    quick_fit,
    scenario,
)

import choicezoo as cz
from choicezoo.fit import running
from choicezoo.studies import null_panels
from choicezoo.studies.null_check import NullCheck
from choicezoo.studies.null_panels import GAINS
from choicezoo.studies.rivals import rivals_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_rival_has_every_identified_term_and_the_same_errors():
    data = panel(6, 6).assign(**{"shelf space": lambda t: t.price**2, "age": lambda t: t.household})
    model = paper_probit(
        data.initialize(first=1),
        consideration="1 + age + `shelf space` + {2 * price} + previous() + display:price",
        utility="alternative + price",
        heteroskedastic=True,
        signs={"price": -1, "consideration": {"age": 1}},
    )
    strongest, alike = (each._specification for each in rivals_of(model._specification))
    source = "alternative + price + `shelf space` + previous() + display:price"
    assert strongest.terms.formulas["utility"].source == source
    assert (strongest.name, strongest.options["heteroskedastic"]) == ("MultinomialProbit", True)
    assert (strongest.options["heterogeneity"], strongest.options["signs"]) == (
        "full",
        {"price": -1},
    )
    assert alike.is_pooled


def test_the_rival_can_respond_to_a_screened_column_as_freely_as_cutoffs_can():
    data = panel(6, 6, outside="none").assign(
        stars=lambda t: t.price.round().clip(upper=2) + t.display
    )
    screen = [
        cz.AtLeast("stars"),
        cz.AtMost("log(price)", continuous=True),
        cz.Levels("alternative"),
    ]
    model = cz.ScreeningLogit(data, utility="price", screen=screen)
    (rival,) = (each._specification for each in rivals_of(model._specification))
    assert rival.name == "MultinomialLogit"
    of_stars = [label for label in rival.stages["utility"].labels if "stars" in label]
    assert len(of_stars) == data.to_frame().stars.nunique() - 1 == 2  # beside the constant
    assert {"log(price)", "alternative[b]", "alternative[c]"} < set(rival.stages["utility"].labels)


@pytest.mark.parametrize(
    ("kind", "message"),
    [(cz.MultinomialLogit, "no sets to test"), (cz.ExperientialProbit, "sets are observed")],
)
def test_a_model_that_infers_no_sets_is_refused(kind, message):
    fit = prior_fit(zoo.build(kind, panel().initialize(first=1)), 2)
    with pytest.raises(ValueError, match=message):
        cz.null_check(fit)


def test_stated_sets_need_no_test():
    data = cz.ChoiceData.from_long(long_table().assign(seen=1), considered="seen")
    fit = prior_fit(paper_logit(data, consideration="display", utility="price"), 2)
    with pytest.raises(ValueError, match="considered=None"):
        cz.null_check(fit)


@pytest.mark.parametrize(
    ("count", "gains", "p_value", "verdict"),
    [
        (19, [18.5, 18.5], 0.05, "limited"),
        (19, [18, 18.5], 0.1, "no evidence"),
        (19, [18.5, 15.5], 0.2, "no evidence"),
        (18, [99, 99], 1 / 19, "inconclusive"),
    ],
)
def test_the_p_value_and_the_verdict(count, gains, p_value, verdict):
    panels = pd.DataFrame(dict.fromkeys(["mean set size", *GAINS], np.arange(1.0 * count)))
    result = NullCheck(pd.Series([99, *gains], panels.columns), panels, None, {}, (), count)
    assert (result.p_value, result.verdict) == (pytest.approx(p_value), verdict)
    assert "does not prove" in " ".join(str(result).split())
    assert result.table.loc["mean set size", "null"] == (count - 1) / 2
    for finding in (None, GAINS[0]):
        assert verdict in cz.plots.null_check(result, finding).get_title("right")
    plt.close("all")


@pytest.mark.parametrize(
    ("ordered", "source"), [(True, "price + display + previous()"), (False, "price + display")]
)
def test_on_a_panel_in_time_order_the_rival_has_habit(ordered, source):
    table = long_table().assign(
        occasion=lambda t: (
            t.occasion
            if ordered
            else "task " + t.occasion.astype(str).map(lambda x: "edcba"[int(x) - 1])
        )
    )
    model = cz.ConsiderationLogit(
        cz.ChoiceData.from_long(table), consideration="display", utility="price"
    )
    (rival,) = rivals_of(model._specification)
    assert rival._specification.terms.formulas["utility"].source == source


def scripted(monkeypatch, real_gain, interrupt_at=None):
    """A check whose null panels gain a random amount between 0 and 1. Gives it, and its calls."""
    calls = []

    def examine(model, rivals, draws, truth, rng):
        calls.append(draws)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        return pd.Series({GAINS[0]: real_gain if truth is None else rng.random()})

    monkeypatch.setattr(null_panels, "examine", examine)
    monkeypatch.setattr(running, "usual_draws", lambda model: (8, 2))
    model = cz.ConsiderationLogit(panel(), consideration="display", utility="price")
    fit = quick_fit(model, draws=8, tune=2)
    return cz.null_check(fit, 39, draws=45, cores=1, random_seed=0, progressbar=False), calls


def test_a_null_check_stops_once_more_panels_could_not_change_the_verdict(monkeypatch):
    check, calls = scripted(monkeypatch, real_gain=0.5)
    assert check.verdict == "no evidence" and check.reached == 2 and check.p_value > 0.05
    assert calls == [45] * (1 + len(check.panels)) and check.panels.iloc[-1, 0] >= 0.5
    assert len(check.extend(3, cores=1).panels) == len(check.panels) + 3


def test_ctrl_c_keeps_a_null_checks_panels_and_it_can_go_on(monkeypatch):
    whole, _ = scripted(monkeypatch, real_gain=2)
    assert (whole.verdict, len(whole.panels), whole.p_value) == ("limited", 38, 0.05)
    part, _ = scripted(monkeypatch, real_gain=2, interrupt_at=5)
    assert (part.verdict, len(part.panels)) == ("inconclusive", 3) and "extend()" in str(part)
    pd.testing.assert_frame_equal(part.extend(cores=1).panels, whole.panels)
    assert len(part.panels) == 3


@pytest.fixture
def short(monkeypatch):
    monkeypatch.setattr(null_panels, "DRAWS", 40)
    monkeypatch.setattr(running, "usual_draws", lambda model: (30, 30))


@pytest.mark.slow
def test_a_failed_refit_is_replaced_and_what_has_not_converged_is_named(short, monkeypatch, capsys):
    examine, calls = null_panels.examine, []

    def unlucky(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise MemoryError("no room")
        return examine(*arguments)

    monkeypatch.setattr(null_panels, "examine", unlucky)
    data = panel(8, 5).initialize(first=1)
    fit = quick_fit(paper_salience(data, consideration="previous()", utility="price"), draws=20)
    assert "cz.null_check" in str(fit.diagnose())
    with pytest.warns(cz.ConvergenceWarning, match="its rival"):
        result = cz.null_check(fit, 2, cores=1, random_seed=0)
    assert (len(result.panels), result.failures) == (2, {1: "MemoryError: no room"})
    assert "inconclusive" in capsys.readouterr().out
    mean = fit.idata["posterior"]["consideration"].mean().item()
    assert result.table.found["consideration[previous()]"] == pytest.approx(mean)


@pytest.mark.slow
def test_strong_screens_gain_more_than_any_null_panel(short):
    options = {"utility": "1 + price", "screen": [cz.AtMost("price", continuous=True)]}
    truth = {"utility": {"Intercept": 3, "price": 0}, "utility_sd": 0.2}
    truth |= {"cutoff_mean": 1.5, "cutoff_sd": 0.3}
    model = cz.ScreeningLogit(scenario(30, 12, "abcd", outside="none"), **options)
    fit = quick_fit(cz.ScreeningLogit(model.simulate(truth, random_seed=0), **options))
    with ThreadPoolExecutor(1) as executor:
        result = cz.null_check(fit, 2, executor=executor, random_seed=0)
    assert result.reached == 0
    assert result.table.found["screening[price]"] > 0.8
