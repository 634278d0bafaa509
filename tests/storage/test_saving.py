import contextlib
import datetime
import decimal
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
import zoo
from dateutil import tz
from panels import long_table, normal, panel, prior_fit, quick_fit

import choicezoo as cz
from choicezoo.support import compat

OLD = Path(__file__).with_name("version_1")


@pytest.fixture(scope="module")
def fit():
    return quick_fit(cz.MultinomialLogit(panel(), utility="price"), draws=10)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.filterwarnings("error:The draws in")
@pytest.mark.parametrize("kind", [x for x in zoo.CLASSES if (OLD / f"{x.__name__}.nc").exists()])
def test_a_file_of_version_1_predicts_as_it_did(kind, tmp_path):
    """Other processes wrote these: the logit's under PyMC 5, and the rest under PyMC 6."""
    old = cz.load(OLD / f"{kind.__name__}.nc")
    old.save(tmp_path / "again.nc")
    new = cz.load(tmp_path / "again.nc")
    assert type(new.model) is kind
    xr.testing.assert_identical(new._posterior.draws, old._posterior.draws)
    table = new.predict()
    assert list(table) == ["$5 $off", "<b>", "=1+1 [é.茶]", "none"]
    np.testing.assert_allclose(table, np.loadtxt(OLD / f"{kind.__name__}.txt"), atol=1e-5)
    assert "<b>]" not in new._repr_html_()


def test_all_of_a_saved_fit_comes_back(tmp_path):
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
    np.testing.assert_array_equal(loaded.model.data._panel.use, data._panel.use)
    assert repr(loaded.model) == repr(model)
    pd.testing.assert_frame_equal(loaded.households(), prior.households())


def test_arviz_alone_opens_the_file(fit, path):
    for name, theirs in compat.groups(fit.idata).items():
        for idata in (az.from_netcdf(path), cz.load(path).idata):
            xr.testing.assert_equal(compat.group(idata, name), theirs)
    assert type(cz.load(path).idata) is type(fit.idata)


def test_a_file_cannot_run_code(fit, tmp_path, monkeypatch):
    formula = f"I(open('{tmp_path / 'proof'}', 'w'))"
    call = fit.model._construction._replace(keywords={"utility": formula})
    monkeypatch.setattr(fit.model, "_construction", call)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="Unknown function 'open'"):
        cz.load(tmp_path / "fit.nc")
    assert not (tmp_path / "proof").exists()


def test_a_call_hidden_in_strings_is_not_run(fit, path, monkeypatch, capsys):
    """Counting quotes with a regular expression would find other strings here than Python does."""
    formula = r"""I(price + ('\x5c' != '\x60\x22' == '\x60\x27 == print\x287\x29\x29\x29 #'))"""
    call = fit.model._construction._replace(keywords={"utility": formula})
    monkeypatch.setattr(fit.model, "_construction", call)
    fit.save(path)
    with pytest.raises(ValueError, match="compares a text with a text"):
        cz.load(path)
    assert not capsys.readouterr().out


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
    number = fit._posterior.draws["utility"].to_numpy().flat[0].tobytes()
    for content in (whole[: len(whole) // 2], whole.replace(number, bytes(8))):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="is damaged"):
            cz.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "a") as file:
        file.attrs["choicezoo_format"] = 99
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        cz.load(path)
    fit._posterior.draws.to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit saved by choicezoo"):
        cz.load(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.save(path)
    fit.save(path, overwrite=True)


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on a file's size.")
def test_a_full_disk_leaves_the_old_file_and_the_fit_whole(fit, path):
    import resource

    old, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) // 2, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            fit.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == old
    fit.save(path)
    assert cz.load(path).predict().equals(fit.predict())


@pytest.mark.skipif(sys.platform == "win32", reason="It has no flock.")
def test_a_locked_file_opens_if_it_is_whole_and_is_never_called_damaged(fit, path):
    import fcntl

    with path.open("rb+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert cz.load(path).predict().equals(fit.predict())
        file.truncate(3000)
        with pytest.raises(OSError, match="locked by another program"):
            cz.load(path)


@pytest.mark.parametrize("role", ["price", "occasion", "household", "unused"])
def test_whatever_is_saved_opens(role, tmp_path):
    table = long_table()
    days = pd.Timestamp("2024-03-27") + pd.to_timedelta(table.occasion, "D")  # the clocks change
    money = pd.ArrowDtype(pa.decimal128(6, 2))
    cents = table.price.map(lambda x: decimal.Decimal(f"{x:.2f}")).astype(money)
    coded = pa.array("h" + table.household.astype(str)).dictionary_encode()
    zones = [tz.tzutc(), tz.tzoffset("odd", 5400), tz.tzlocal()]
    with contextlib.suppress(AttributeError):  # pandas 2.2 cannot use the newest dateutil's files
        zones.append(days.dt.tz_localize(tz.gettz("Europe/Paris")).dt.tz)
    columns = {
        "price": [cents, table.price.astype("float16"), table.price.astype("Sparse[float]")],
        "occasion": [days.dt.tz_localize(zone) for zone in zones],
        "household": [pd.arrays.ArrowExtensionArray(coded)],
        "unused": [cents.mask(table.display > 0), table.price.map(lambda x: str(x).encode())],
    }
    for column in columns[role]:
        data = cz.ChoiceData.from_long(table.assign(**{role: column}))
        saved = prior_fit(cz.MultinomialLogit(data, utility="price", heterogeneity="full"), 2)
        saved.save(tmp_path / "fit.nc")
        loaded = cz.load(tmp_path / "fit.nc")
        np.testing.assert_array_equal(loaded.predict(), saved.predict())
        before, after = (each.model.data.to_frame()[role].dropna() for each in (saved, loaded))
        assert after.tolist() == before.tolist()


def test_an_unused_column_of_a_strange_type_is_saved_as_text(tmp_path):
    data = panel().assign(basket=lambda t: [[1, 2]] * len(t))
    with pytest.warns(UserWarning, match="'basket'.*saved as text"):
        prior_fit(cz.MultinomialLogit(data, utility="price"), 2).save(tmp_path / "fit.nc")
    assert cz.load(tmp_path / "fit.nc").model.data.to_frame().basket[0] == "[1, 2]"


def test_arviz_plots_a_loaded_fit(path):
    old = cz.load(OLD / "ConsiderationProbit.nc").idata
    for idata in (cz.load(path).idata, az.from_netcdf(path), old):
        assert list(idata["posterior"].attrs.get("sample_dims", "cd")) in (
            [*"cd"],
            ["chain", "draw"],
        )
        az.plot_forest(idata, var_names="utility")
        az.plot_rank(idata, var_names="utility")
        plt.close("all")


@pytest.mark.slow
def test_a_fresh_process_predicts_the_same(fit, path):
    code = "import sys, choicezoo; print(choicezoo.load(sys.argv[1]).predict().to_csv(), end='')"
    printed = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert printed == fit.predict().to_csv(lineterminator="\n")
