import itertools
import threading
import time

import numpy as np
import pandas as pd
import pytest
from panels import panel, paper_salience

import choicezoo as cz
from choicezoo.posterior import prediction
from choicezoo.samplers import density
from choicezoo.support import threads


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(threads, "count_cores", lambda cores, _: cores or 3)


def test_results_come_in_order_from_several_threads():
    def late_if_even(k):
        time.sleep(0.01 * (k % 2 == 0))
        return k, threading.get_ident()

    order, workers = zip(*threads.in_threads(late_if_even, range(20)), strict=True)
    assert order == tuple(range(20))
    assert len(set(workers)) > 1


def test_threads_run_only_a_little_ahead_and_none_is_left_behind():
    before, items = threading.active_count(), itertools.count()
    results = threads.in_threads(abs, items)
    assert next(results) == 0
    results.close()
    assert next(items) < 10
    assert threading.active_count() == before


def test_an_inner_loop_starts_no_threads_of_its_own():
    def inner_workers(_):
        return {threading.get_ident(), *threads.in_threads(lambda _: threading.get_ident(), "abc")}

    assert [len(each) for each in threads.in_threads(inner_workers, range(5))] == [1] * 5


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(threads.in_threads(lambda k: 1 / k, range(-9, 9)))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_reports_are_the_same_on_one_core(monkeypatch):
    data = cz.datasets.cracker()
    model = cz.MultinomialProbit(data, utility="alternative + price", heterogeneity="diagonal")
    fit = model.fit(draws=40, tune=5, chains=1, random_seed=0, progressbar=False)
    workers, at = set(), prediction.Predictor.at

    def watched(*arguments):
        workers.add(threading.get_ident())
        return at(*arguments)

    monkeypatch.setattr(prediction.Predictor, "at", watched)
    draws, loo = fit.predict(draws=True), fit.loo()
    assert len(workers) > 1
    monkeypatch.setattr(threads, "count_cores", lambda *_: 1)
    np.testing.assert_array_equal(fit.predict(draws=True), draws)
    pd.testing.assert_frame_equal(fit.loo(), loo, check_exact=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_search_for_modes_keeps_to_cores_and_does_not_depend_on_them(monkeypatch):
    model = paper_salience(panel(20, 9), consideration="display", utility="alternative + price")
    workers, call = set(), density.Density.__call__

    def watched(*arguments):
        workers.add(threading.get_ident())
        return call(*arguments)

    def draws(cores):
        fit = model.fit(draws=9, tune=5, chains=1, cores=cores, random_seed=0, progressbar=False)
        return fit.idata.posterior["utility"]

    monkeypatch.setattr(density.Density, "__call__", watched)
    monkeypatch.setattr(density, "_COSTLY", 0)
    alone = draws(1)
    assert len(workers) == 1
    np.testing.assert_array_equal(draws(3), alone)
    assert len(workers) > 1
