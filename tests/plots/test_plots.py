import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from panels import normal, panel, prior_fit

import choicezoo as cz
from choicezoo.studies.calibration import Calibration

# The first would be a syntax error if it were typeset.
BRANDS = [r"$\frac$", "_house", *(f"brand {k}" for k in "abcdefghijk")]


@pytest.fixture
def ax():
    """Whatever is drawn must render."""
    axes = Figure(layout="constrained").subplots()
    yield axes
    axes.figure.draw_without_rendering()


def fit_of(kind, **options):
    data = panel(30, 6, BRANDS).initialize(first=4)
    return prior_fit(kind(data, priors={"utility": normal(0.5)}, **options), 10)


@pytest.fixture(scope="module")
def salience():
    return fit_of(cz.SalienceLogit, consideration="display", utility="price", segments=2)


def spans(collection, axis):
    return np.array(collection.get_segments())[..., axis]


def test_the_plot_of_response_curves(salience, ax):
    table = salience.response_curves("price", BRANDS[0], at=[1, 2], merchandising="display")
    assert cz.plots.response_curves(table, responding="_house", ax=ax) is ax
    assert len(ax.lines) == len(ax.collections) == len(ax.get_legend().texts) == 4
    expected = table.overall.xs((True, False, "_house"), level=[0, 1, 3])
    np.testing.assert_allclose(ax.lines[2].get_ydata(), expected)
    with pytest.raises(TypeError, match="already computed"):
        cz.plots.response_curves(table, "price", ax=ax)


def test_competition_names_every_brand_without_overlap(salience, ax):
    table = salience.competition("price")
    cz.plots.competition({"one": table, "two": 2 * table}, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table[["vulnerability", "clout"]])
    np.testing.assert_allclose(spans(ax.collections[1], 1), table[["clout_lower", "clout_upper"]])
    ax.figure.draw_without_rendering()
    boxes = [each.get_window_extent() for each in ax.texts if each.get_text()]
    assert len(boxes) == 13
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_table_without_intervals_gives_points_alone(salience, ax):
    table = salience.competition("price")[["vulnerability", "clout"]]
    cz.plots.competition(table, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table)
    np.testing.assert_allclose(spans(ax.collections[1], 1), table[["clout", "clout"]])


def test_the_plot_of_set_sizes(salience, ax):
    cz.plots.set_sizes(salience, ax=ax)
    heights = [each.get_height() for each in ax.patches]
    np.testing.assert_allclose(heights, salience.set_sizes().to_numpy().T.ravel())
    with pytest.raises(TypeError, match="SalienceLogit has no `screening`"):
        cz.plots.screening(salience, ax=ax)


def test_the_plots_of_screens(ax):
    screen = [cz.AtLeast("display"), cz.AtMost("price", continuous=True)]
    fit = fit_of(cz.ScreeningProbit, utility="price", screen=screen)
    cz.plots.screening(fit, ax=ax)
    np.testing.assert_allclose(spans(ax.collections[0], 0), fit.screening()[["lower", "upper"]])
    other = cz.plots.cutoff_distribution(fit, at=[1, 2], ax=Figure().subplots())
    np.testing.assert_allclose(other.lines[0].get_ydata(), fit.cutoff_distribution(at=[1, 2]).share)


def test_the_plots_of_brands_tried(ax):
    fit = fit_of(cz.ExperientialProbit, utility="alternative")
    rates = fit.brand_rates()
    cz.plots.brand_intercepts(fit, ax=ax)
    assert ax.get_yticklabels()[1].get_text() == f"_house ({rates.experienced['_house']:.0%})"
    other = cz.plots.brand_rates(rates, "first_choice", ax=Figure().subplots())
    np.testing.assert_allclose(other.lines[0].get_xydata(), rates[["experienced", "first_choice"]])


def test_the_plot_of_predictive_checks(salience, ax):
    table = salience.predictive_checks(10)
    cz.plots.predictive_checks(table, ax=ax)
    np.testing.assert_allclose(ax.lines[1].get_xdata(), table.predicted - table.observed)


def test_the_plot_of_a_comparison(ax):
    table = pd.DataFrame({"behind_best": [0, 5.0], "dse": [0, 2.0]}, BRANDS[:2])
    table.attrs["unreliable"] = ["_house"]
    cz.plots.comparison(table, ax=ax)
    np.testing.assert_allclose(spans(ax.collections[0], 0), [[0, 0], [-9, -1]])
    assert ax.get_yticklabels()[1].get_text() == "_house (unreliable)"


def test_the_plot_of_a_calibration(ax):
    ranks = pd.DataFrame({"even": np.arange(200) % 20, BRANDS[0]: np.arange(200) % 10})
    cz.plots.calibration(Calibration(ranks, {}), ax=ax)
    assert [each.get_ydata().max() for each in ax.lines] == pytest.approx([0.5, 0])
    other = cz.plots.calibration(Calibration(ranks, {}), "even", ax=Figure().subplots())
    assert [each.get_height() for each in other.containers[0]] == [10] * 20
