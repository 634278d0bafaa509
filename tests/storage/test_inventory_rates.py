"""A fit of format 3, in which inventory() had its rates from the whole panel."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import stored
from panels import prior_fit

import choicezoo as cz

PATH = Path(__file__).with_name("inventory_3") / "fit.nc"


def data(seed=0):
    return stored.data(seed).assign(units=lambda t: t.choice * (1 + t.display))


@pytest.fixture(scope="module")
def old():
    with pytest.warns(UserWarning, match="opens with those rates"):
        return cz.load(PATH)


@pytest.fixture(scope="module")
def fresh(old):
    formulas = {"incidence": "scale(inventory(units))", "utility": "price"}
    return prior_fit(cz.NestedLogit(old.model.data, heterogeneity=None, **formulas))


def test_a_fit_with_whole_panel_rates_predicts_as_it_did_when_saved_again(old, tmp_path):
    old.save(tmp_path / "again.nc")
    with pytest.warns(UserWarning, match="opens with those rates"):
        again = cz.load(tmp_path / "again.nc")
    expected = json.loads(PATH.with_suffix(".json").read_text())
    for name, each in {"fitted": None, "later": data().split(last=1)[1], "new": data(1)}.items():
        np.testing.assert_allclose(again.predict(each), expected[name], atol=1e-6)


def test_a_new_fit_keeps_the_rates_of_earlier_visits(fresh, tmp_path):
    fresh.save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="error", category=UserWarning):
        np.testing.assert_array_equal(cz.load(tmp_path / "fit.nc").predict(), fresh.predict())


def test_only_the_old_fit_cannot_leave_a_choice_out(old, fresh):
    with pytest.raises(ValueError, match="help to predict itself"):
        old.loo()
    with pytest.raises(ValueError, match="help to predict itself"):
        cz.cross_validate(old.model, hold_out="occasions")
    with (
        pytest.raises(UserWarning, match="with households held out"),
        warnings.catch_warnings(action="error"),
    ):
        cz.compare({"old": old, "fresh": fresh})
    with warnings.catch_warnings(action="ignore"):
        assert np.isfinite(fresh.loo()["elpd"]).all()
