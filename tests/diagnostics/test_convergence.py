import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panels import panel

import choicezoo as cz
from choicezoo.diagnostics.convergence import diagnose


def verdict(r_hat=1.0, ess=1000, chains=4, **stats):
    table = pd.DataFrame({"r_hat": [1.0, r_hat], "ess_bulk": [900, ess]}, index=["a", "price"])
    variables = {
        k: (("chain", "draw"), np.full((chains, 9), v)) for k, v in {"lp": 0, **stats}.items()
    }
    return diagnose(table, xr.Dataset(variables))


def test_a_good_fit_passes():
    assert verdict().converged


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"r_hat": 1.02}, "R-hat is above 1.01 for price (1.020)"),
        ({"ess": 399}, "below 400 for price (399)"),
        ({"r_hat": np.nan}, "too few distinct draws to judge price"),
        ({"chains": 1}, "One chain"),
        ({"rival_weight": 0.3, "mode": 0, "jumped": False}, "more than one mode"),
    ],
)
def test_each_fault_is_named(fault, words):
    assert not verdict(**fault).converged
    assert words in str(verdict(**fault))


def test_an_unconverged_fit_says_so_in_fit_and_in_summary():
    model = cz.MultinomialLogit(panel(), utility="price")
    with pytest.warns(cz.ConvergenceWarning, match="have not converged") as caught:
        fit = model.fit(draws=20, tune=10, cores=1, random_seed=0, progressbar=False)
    assert [each.filename for each in caught if each.category is cz.ConvergenceWarning] == [
        __file__
    ]
    with pytest.warns(cz.ConvergenceWarning, match="Fit again with more draws"):
        fit.summary()
    assert "have not converged" in repr(fit)
