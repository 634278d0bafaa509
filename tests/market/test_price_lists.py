"""Many lists of prices at once, against a design for each."""

import numpy as np
import pytest
from panels import panel, prior_fit

import choicezoo as cz
from choicezoo.market.demand import Market
from choicezoo.market.price_lists import PriceLists


@pytest.mark.parametrize("terms", ["loyalty():price + offset(log(price))", "stock(price)"])
def test_terms_that_look_back_are_right_under_each_list(terms):
    model = cz.MultinomialLogit(panel().initialize(first=1), utility=f"price + {terms}")
    market = Market(prior_fit(model, 1)._posterior, None)
    lists = np.array([[1.0], [1.5], [2.5]])
    tables = PriceLists(market, "price", ["b"], {}, lists[0]).tables(lists, market.posterior)
    found = np.concatenate([table[0] for each in tables for table in each], axis=1)
    for k, (price,) in enumerate(lists):
        design = market.changed(["b"], price=price)
        np.testing.assert_allclose(found[:, k], market.each(design, lambda x: x.probabilities())[0])
