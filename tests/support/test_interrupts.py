"""Ctrl-C and dying workers lose as little as they can."""

import contextlib
import multiprocessing
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from panels import panel, quick_fit, short_chains

import choicezoo as cz
from choicezoo.samplers.pooled.tailored import TailoredMetropolis
from choicezoo.support.interrupts import plain_interrupts

pytestmark = pytest.mark.skipif(
    multiprocessing.get_start_method() != "fork", reason="Workers must inherit a patched step."
)


@pytest.fixture(scope="module")
def model():
    return cz.MultinomialLogit(panel(), utility="price")


@pytest.fixture(autouse=True)
def listening():
    """A process in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def signal_after(count, monkeypatch, number, is_own=False):
    """Once, when the steps of all processes add up to ``count``."""
    step, taken, parent = TailoredMetropolis.step, multiprocessing.Value("i", 0), os.getpid()

    def counted(self, point):
        with taken.get_lock():
            taken.value += 1
            is_due = taken.value == count
        if is_due:
            os.kill(os.getpid() if is_own else parent, number)
        return step(self, point)

    monkeypatch.setattr(TailoredMetropolis, "step", counted)
    return taken


@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_returns_the_draws_so_far(model, cores, monkeypatch, tmp_path):
    signal_after(100, monkeypatch, signal.SIGINT)
    with pytest.warns(cz.ConvergenceWarning, match="incomplete.*4 chains of 500,000 draws"):
        short = model.fit(draws=500_000, tune=10, cores=cores, progressbar=False)
    assert not multiprocessing.active_children()
    assert 40 <= short.idata["posterior"]["utility"].size < 500_000
    short.save(tmp_path / "fit.nc")
    assert cz.load(tmp_path / "fit.nc").incomplete


def test_ctrl_c_with_nothing_to_return_stops_the_program(model, monkeypatch):
    signal_after(5, monkeypatch, signal.SIGINT)
    with pytest.raises(KeyboardInterrupt, match="no draws yet"):
        quick_fit(model)
    monkeypatch.undo()
    signal_after(50, monkeypatch, signal.SIGINT)
    with pytest.raises(KeyboardInterrupt), short_chains():
        cz.cross_validate(model, tune=10, cores=1)


def test_ctrl_c_is_not_lost_while_a_worker_starts(model, monkeypatch):
    fork = os.fork

    def interrupted_fork():
        if child := fork():
            with contextlib.suppress(KeyboardInterrupt):  # as Python does in a fork's hooks
                signal.raise_signal(signal.SIGINT)
        return child

    monkeypatch.setattr(os, "fork", interrupted_fork)
    with pytest.raises(KeyboardInterrupt, match="no draws yet"):
        model.fit(draws=10, tune=20_000, chains=2, cores=2, progressbar=False)
    assert not multiprocessing.active_children()


def test_ctrl_c_stops_an_executors_workers(model, monkeypatch):
    taken = signal_after(100, monkeypatch, signal.SIGINT)
    with ProcessPoolExecutor(2) as executor:
        fit = quick_fit(model, draws=500_000, tune=10, chains=4, executor=executor)
        count = taken.value
        time.sleep(0.3)
        assert taken.value == count
    assert fit.incomplete


def test_a_dead_worker_takes_no_other_chain_with_it(model, monkeypatch):
    whole = quick_fit(model, chains=4).idata["posterior"]["utility"].values
    signal_after(30, monkeypatch, signal.SIGKILL, is_own=True)
    with pytest.warns(UserWarning, match="Chain . failed.*its process died, with exit code -9"):
        fit = quick_fit(model, chains=4, cores=2)
    kept = fit.idata["posterior"]["utility"].values
    assert fit.incomplete
    assert sum(np.array_equal(a, b) for a in whole for b in kept) == len(kept) == 3


def test_ctrl_c_in_a_kernel_arrives_as_itself(model):
    """The signal comes at a random place in a loop that is mostly kernels."""
    probit = cz.MultinomialProbit(panel(2000), utility="price")
    (step,) = probit.steps()
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for k in range(20):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, 0.002 + k * 0.0003)
                for _ in range(10_000):
                    step._density(step._density.initial)
    finally:
        signal.signal(signal.SIGALRM, before)
    with pytest.raises(SystemError), plain_interrupts:
        raise SystemError
