import datetime
import decimal
import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zoo
from panels import long_table, normal, panel, prior_fit, quick_fit, short_chains

import choicezoo as cz
from choicezoo import compat
from choicezoo.samplers import run

OLD = Path(__file__).with_name("version_1")


@pytest.fixture(scope="module")
def fit():
    return quick_fit(cz.MultinomialLogit(panel(), utility="price"), draws=10)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.filterwarnings("error:The draws in")
@pytest.mark.parametrize("kind", zoo.CLASSES)
def test_a_file_of_version_1_predicts_as_it_did(kind, tmp_path):
    """Other processes wrote these: the logit's under PyMC 5, and the rest under PyMC 6."""
    old = cz.load(OLD / f"{kind.__name__}.nc")
    old.save(tmp_path / "again.nc")
    new = cz.load(tmp_path / "again.nc")
    assert type(new.model) is kind
    xr.testing.assert_identical(new._posterior, old._posterior)
    table = new.predict()
    assert list(table) == ["$5 $off", "<b>", "=1+1 [é.茶]", "none"]
    np.testing.assert_allclose(table, np.loadtxt(OLD / f"{kind.__name__}.txt"), atol=1e-5)
    assert "<b>]" not in new._repr_html_()


def test_everything_comes_back(tmp_path):
    table = long_table().assign(
        occasion=lambda x: pd.Period("2024-01", "M") + x.occasion,
        household=lambda x: x.household.map(lambda h: "0" * (h % 2) + str(h // 2)),
        alternative=lambda x: pd.Categorical(x.alternative, list("cab")),
        when=pd.Timestamp("2024-03-01 10:00", tz="Europe/Paris"),
        day=datetime.date(2024, 1, 2),
        gap=pd.Timedelta(days=2),
        paid=decimal.Decimal("1.10"),
        size=lambda x: pd.cut(x.price, 2),
        count=lambda x: x.display.astype("Int64").mask(x.price > 2),
        note=lambda x: pd.Series("NA", x.index).mask(x.price > 2),
    )
    data = cz.ChoiceData.from_long(table).initialize(first=1).split(last=3)[1]
    priors = {"utility": {"center(price)": normal(np.float32(2))}}
    model = cz.MultinomialLogit(
        data, utility="center(price) + alternative", priors=priors, heterogeneity="full", base="a"
    )
    prior = prior_fit(model, 5)
    prior.save(tmp_path / "fit.nc")
    loaded = cz.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.model.data.to_frame(), data.to_frame())
    np.testing.assert_array_equal(loaded.model.data._use, data._use)
    assert repr(loaded.model) == repr(model)
    pd.testing.assert_frame_equal(loaded.households(), prior.households())


def test_arviz_alone_opens_the_file(fit, path):
    for name, theirs in compat.groups(fit.idata).items():
        for idata in (az.from_netcdf(path), cz.load(path).idata):
            xr.testing.assert_equal(compat.group(idata, name), theirs)
    assert type(cz.load(path).idata) is type(fit.idata)


def test_a_file_cannot_run_code(fit, tmp_path, monkeypatch):
    formula = f"I(open('{tmp_path / 'proof'}', 'w'))"
    monkeypatch.setattr(fit.model, "_arguments", ((), {"utility": formula}))
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="Unknown function 'open'"):
        cz.load(tmp_path / "fit.nc")
    assert not (tmp_path / "proof").exists()


def test_a_class_of_ones_own_must_be_passed(tmp_path):
    class Mine(cz.CustomModel):
        def log_weights(self, available, utility):
            return 2 * utility

    fit = prior_fit(Mine(panel(), utility="price"), 3)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"cz.load\(path, model=Mine\)"):
        cz.load(tmp_path / "fit.nc")
    assert cz.load(tmp_path / "fit.nc", model=Mine).predict().equals(fit.predict())


def test_bad_files_are_told_apart(fit, path):
    whole = path.read_bytes()
    number = fit._posterior["utility"].to_numpy().flat[0].tobytes()
    for content in (whole[: len(whole) // 2], whole.replace(number, bytes(8))):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="is damaged"):
            cz.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file.attrs["choicezoo_format"] = 2
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        cz.load(path)
    fit._posterior.to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit saved by choicezoo"):
        cz.load(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.save(path)
    fit.save(path, overwrite=True)


def test_a_failure_leaves_the_old_file_whole(fit, path, monkeypatch):
    def fail(tree, draft, **_):
        Path(draft).write_bytes(b"half")
        assert path.read_bytes() == old  # as a kill would find it
        raise OSError("disk full")

    old = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == old


@pytest.mark.slow
def test_a_fresh_process_predicts_the_same(fit, path):
    code = "import sys, choicezoo; print(choicezoo.load(sys.argv[1]).predict().to_csv(), end='')"
    printed = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert printed == fit.predict().to_csv(lineterminator="\n")


def press_after(count, monkeypatch):
    watch, seen = run._Interruption.__call__, iter(range(1, 10**6))

    def callback(self, **draw):
        if next(seen) == count:
            os.kill(os.getpid(), signal.SIGINT)
        watch(self, **draw)

    monkeypatch.setattr(run._Interruption, "__call__", callback)


@pytest.fixture
def listening():
    """A process in the background starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("cores", [1, 2])
def test_ctrl_c_returns_the_draws_so_far(fit, cores, monkeypatch, tmp_path, listening):
    press_after(100, monkeypatch)
    with pytest.warns(cz.ConvergenceWarning, match="incomplete.*4 chains of 5,000 draws"):
        short = fit.model.fit(draws=5000, tune=10, cores=cores, progressbar=False)
    assert not multiprocessing.active_children()
    assert 40 <= short._posterior["utility"].size <= 90
    short.save(tmp_path / "fit.nc")
    assert cz.load(tmp_path / "fit.nc").incomplete
    assert not fit.incomplete


def test_ctrl_c_with_nothing_to_return_stops_the_program(fit, monkeypatch, listening):
    press_after(5, monkeypatch)
    with pytest.raises(KeyboardInterrupt, match="no draws yet"):
        quick_fit(fit.model)
    monkeypatch.undo()
    press_after(50, monkeypatch)
    with pytest.raises(KeyboardInterrupt), short_chains():
        cz.cross_validate(fit.model, tune=10, cores=1)
