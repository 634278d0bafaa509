"""Chains, folds and replications on executors, against the same run in this process."""

import os
import signal
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import choicezoo as cz
from choicezoo.samplers import trace
from choicezoo.support import jobs
from choicezoo.support.interrupts import Interrupted, checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
SHORT = {"draws": 20, "tune": 10, "random_seed": 3, "progressbar": False}


def logit(**options):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(12), range(4), [*"abc"]], names=["h", "t", "brand"])
    table = index.to_frame(index=False).assign(price=rng.normal(size=len(index)))
    utility = (rng.gumbel(size=len(index)) - table.price).groupby([table.h, table.t])
    table["bought"] = utility.rank(ascending=False) == 1
    keys = {"household": "h", "occasion": "t", "alternative": "brand", "choice": "bought"}
    return cz.MultinomialLogit(cz.ChoiceData.from_long(table, **keys), utility="price", **options)


class LosesTheSecond(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        if self.submitted != 2:
            return super().submit(*arguments)
        lost = Future()
        lost.set_exception(MemoryError("the node ran out"))
        return lost


@pytest.mark.parametrize("heterogeneity", [None, "full"])
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_chains_are_those_of_a_serial_run(pool, heterogeneity):
    model = logit(heterogeneity=heterogeneity)
    serial = model.fit(chains=3, cores=1, **SHORT)
    with pool(2) as executor:
        fit = model.fit(chains=3, executor=executor, **SHORT)
    xr.testing.assert_equal(fit._posterior.draws, serial._posterior.draws)
    assert not fit.incomplete
    assert np.unique(fit._posterior.draws["utility"][:, -1]).size == 3


def test_a_failed_job_is_reported_and_the_others_are_kept():
    model = logit()
    with pytest.warns(UserWarning, match="Chain 1 failed.*MemoryError: the node ran out"):
        fit = model.fit(chains=3, executor=LosesTheSecond(1), **SHORT)
    serial = model.fit(chains=3, cores=1, **SHORT)
    np.testing.assert_array_equal(
        fit._posterior.draws["utility"], serial._posterior.draws["utility"][[0, 2]]
    )
    assert fit.incomplete

    whole = cz.cross_validate(model, 3, chains=1, **SHORT)
    with pytest.warns(UserWarning, match="Fold 2 failed"):
        part = cz.cross_validate(model, 3, executor=LosesTheSecond(1), chains=1, **SHORT)
    assert (len(part.households), list(part.failures)) == (8, [2])
    pd.testing.assert_series_equal(part.households, whole.households[part.households.index])
    with pytest.raises(ValueError, match="occasions"):
        cz.compare({"whole": whole, "part": part})

    with pytest.warns(UserWarning, match="Replication 1 failed"):
        result = cz.calibrate(model, 3, executor=LosesTheSecond(1), **SHORT)
    assert list(result.ranks.index) == [0, 2]
    assert not result.passed


def test_bad_uses_of_an_executor_are_refused():
    model = logit()
    with pytest.raises(TypeError, match="Dask Client"):
        model.fit(executor=4)
    with model.graph:
        pm.Potential("tilt", model.graph["utility"].sum())
    with pytest.raises(ValueError, match="'tilt' was added to the graph"):
        model.fit(executor=ThreadPoolExecutor(1))


@pytest.mark.slow
def test_dask_gives_the_serial_results_though_a_worker_is_killed():
    model, killed = logit(), []
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        pids = client.run(os.getpid)

        def kill():
            """Once one replication has finished, a worker that holds some of the others."""
            deadline = time.monotonic() + 300
            while not any(client.has_what().values()) and time.monotonic() < deadline:
                time.sleep(0.02)
            worker, tasks = max(client.processing().items(), key=lambda each: len(each[1]))
            killed.extend(tasks)
            os.kill(pids[worker], signal.SIGKILL)

        (killer := threading.Thread(target=kill)).start()
        calibration = cz.calibrate(model, 12, executor=client, **SHORT)
        killer.join()
        fit = model.fit(chains=2, executor=client, **SHORT)
        scores = cz.cross_validate(model, 2, executor=client, chains=2, **SHORT)
    assert killed
    assert not calibration.failures
    serial = cz.calibrate(model, 12, cores=1, **SHORT)
    pd.testing.assert_frame_equal(calibration.ranks, serial.ranks)
    xr.testing.assert_equal(
        fit._posterior.draws, model.fit(chains=2, cores=1, **SHORT)._posterior.draws
    )
    serial = cz.cross_validate(model, 2, chains=2, cores=1, **SHORT)
    pd.testing.assert_series_equal(scores.households, serial.households)


@pytest.mark.slow
def test_ctrl_c_stops_the_jobs_of_dask(tmp_path):
    def job(_):
        for _ in range(6000):
            (tmp_path / "running").touch()
            time.sleep(0.01)
            try:
                checkpoint()
            except KeyboardInterrupt:
                raise Interrupted("so far") from None

    def press():
        while not (tmp_path / "running").exists():
            time.sleep(0.02)
        os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster) as client:
        threading.Thread(target=press, daemon=True).start()
        work = {k: partial(job, k) for k in range(5)}
        outcome = jobs.run(work, jobs.Kind("Job", ""), client, 1, False)
        (tmp_path / "running").unlink()
        time.sleep(0.5)
    signal.signal(signal.SIGINT, before)
    assert outcome.is_interrupted and list(outcome.results.values()) == ["so far"]
    assert not (tmp_path / "running").exists()


@pytest.mark.parametrize("cores", [1, 2])
def test_large_draws_are_kept_in_single_precision(cores, monkeypatch, tmp_path):
    model = logit(heterogeneity="full")
    exact = model.fit(chains=2, cores=1, **SHORT)
    monkeypatch.setattr(trace, "_MOST_EXACT", 0)
    fit = model.fit(chains=2, cores=cores, **SHORT)
    expected = exact._posterior.draws.assign(
        utility_household=lambda x: x.utility_household.astype("f4")
    )
    xr.testing.assert_equal(fit._posterior.draws, expected)
    assert "single precision" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(cz.load(tmp_path / "fit.nc").predict(), exact.predict(), atol=1e-5)
    likelihoods = [each.add_log_likelihood().idata["log_likelihood"] for each in (fit, exact)]
    np.testing.assert_allclose(*(each["choice"] for each in likelihoods), atol=1e-4)
