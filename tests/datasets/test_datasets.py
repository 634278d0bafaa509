import numpy as np
import pandas as pd
import pytest

import choicezoo as cz
from choicezoo.datasets import _film_cameras


def test_film_cameras_are_screened_as_often_as_the_truth_says():
    """Whoever's cutoff passes no level of some attribute never buys."""
    table = cz.datasets.simulated_film_cameras(random_seed=0).to_frame().query("choice == 1")
    assert table.household.nunique() == 302 and len(table) == 302 * 12
    bought = table.query("alternative != 'none'")
    truth = cz.datasets.truth("film_cameras")
    passes_some = (1 - truth.filter(like=": none]")).prod()
    error = (passes_some * (1 - passes_some) / 302) ** 0.5
    assert bought.household.nunique() / 302 < passes_some + 3 * error
    never_lowest = (bought.groupby("household").body.min() > 0).mean()
    assert never_lowest > 1 - truth["cutoff_share[body: all]"] - 3 * (0.25 / 302) ** 0.5


def test_keen_photographers_accept_higher_prices(monkeypatch):
    n = 200_000
    monkeypatch.setattr(_film_cameras, "RESPONDENTS", n)
    rng = np.random.default_rng(0)
    keen = rng.random(n) < 0.44
    cutoffs = _film_cameras._cutoffs(keen, rng)["log(price)"]
    truth = cz.datasets.truth("film_cameras")
    error = 4 * 0.5 / n**0.5
    assert cutoffs.mean() == pytest.approx(truth["cutoff_mean[log(price)]"], abs=error)
    assert cutoffs.std() == pytest.approx(truth["cutoff_sd[log(price)]"], abs=error)
    dollars = np.exp(cutoffs[keen].mean()) - np.exp(cutoffs[~keen].mean())
    assert dollars == pytest.approx(68, abs=2 * error * 528)


def test_men_repeat_the_private_laundry_brand_more_than_women():
    """Table 4 gives them a constant that is 8 higher."""
    table = cz.datasets.simulated_laundry(random_seed=0).to_frame().query("choice == 1")
    share = table.alternative.eq("private").groupby([table.female, table.household]).mean()
    by_sex = share.groupby("female").agg(["mean", "sem"])
    assert by_sex["mean"][0] - by_sex["mean"][1] > 4 * np.hypot(*by_sex["sem"])


def test_recovery_counts_the_values_within_two_deviations(capsys):
    summary = pd.DataFrame({"mean": [1.0, 1.0, 9.0], "sd": [0.5, 0.1, 1.0]}, list("abc"))
    table = cz.datasets.recovery(summary, pd.Series({"b": 0.5, "a": 1.5}))
    assert table["z"].to_dict() == {"b": 5, "a": -1}
    assert "1 of 2" in capsys.readouterr().out
    with pytest.raises(ValueError, match="cola"):
        cz.datasets.truth("kola")
