"""Files that each format's own release wrote, and the reports that it gave from them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import stored
from panels import normal, panel, prior_fit

import choicezoo as cz
from choicezoo.parameters import scaling

FOLDERS = {1: "version_1_reports", 2: "version_2", 3: "version_3", 4: "version_4", 5: "version_5"}
FILES = [
    (version, path)
    for version, name in FOLDERS.items()
    for path in sorted(Path(__file__).with_name(name).glob("*.nc"))
]
WARNINGS = dict.fromkeys(stored.FAULTS, "columns that it was fitted on")
WARNINGS |= dict.fromkeys(["outlier", "interaction"], "earlier default prior")
WARNINGS["shared"] = "with those terms varying"


@pytest.mark.parametrize(
    ("version", "path"),
    [
        pytest.param(v, path, id=f"{v}-{path.stem}", marks=pytest.mark.slow if v in (2, 3) else ())
        for v, path in FILES
    ],
)
def test_a_stored_fit_reports_as_it_did(version, path, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as said:
        old = cz.load(path)
    said = [str(each.message) for each in said if each.category is UserWarning]
    if version == 1 and path.stem in WARNINGS:
        assert WARNINGS[path.stem] in said.pop()
    assert not said

    old.save(tmp_path / "again.nc")
    with warnings.catch_warnings(action="ignore"):
        found = stored.reports(cz.load(tmp_path / "again.nc"))
    expected = json.loads(path.with_suffix(".json").read_text())
    if (version, path.stem) == (1, "shared"):  # that release printed what it ignored
        expected["model"] = expected["model"].replace("  shared = 'price'\n", "")
    # The model prints as it must be written today.
    printed = found.pop("model").replace("  attention_only = True\n", "", version < 4)
    assert printed.replace("utility = '0 + ", "utility = '", version < 4) == expected.pop("model")
    (new, error), (then, its_error) = found.pop("new"), expected.pop("new")
    assert (abs(np.subtract(new, then)) <= 4 * np.hypot(error, its_error)).all()
    for name, values in expected.items():  # the two ArviZ versions smooth LOO's weights differently
        np.testing.assert_allclose(found[name], values, atol=0.05 if name == "loo" else 1e-4)


def test_an_old_fits_faults_reach_no_model_that_is_built_on_its_data():
    with pytest.warns(UserWarning, match="columns that it was fitted on"):
        old = cz.load(Path(__file__).with_name("version_1_reports") / "yes_no.nc").model
    source = "0 + I(shown + dear)"
    new = cz.MultinomialLogit(old.data, utility=source)
    largest = [np.max(x._specification.design.terms["utility"], axis=(0, 1))[0] for x in (old, new)]
    assert largest == [1, 2]


def test_a_later_default_does_not_reach_a_saved_fit(tmp_path, monkeypatch):
    class Mine(cz.CustomModel):
        scalars = {"shift": normal(2)}  # noqa: RUF012

        def log_weights(self, available, utility, shift):
            return utility + shift

    data = panel().assign(size=lambda t: t.household)
    model = Mine(data, utility="price + display", heterogeneity="full", demographics="size")
    prior_fit(model, 2).save(tmp_path / "fit.nc")
    printed, spread = repr(model), scaling.spread
    monkeypatch.setattr(scaling, "spread", lambda *arrays: 3 * spread(*arrays))
    Mine.scalars = {"shift": normal(9)}
    assert repr(Mine(data, utility="price")).count("sigma=9") == 1
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert repr(cz.load(tmp_path / "fit.nc", model=Mine).model) == printed
