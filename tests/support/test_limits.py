"""Limits that a cluster sets, and machines on which nothing can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from panels import panel, prior_fit

import choicezoo as cz
from choicezoo.support import limits


def control_groups(monkeypatch, folder, own, files):
    for name, content in {"own": own, **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    monkeypatch.setattr(limits, "_GROUPS", folder)
    monkeypatch.setattr(limits, "_OWN_GROUPS", folder / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(100), raising=False)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job/step\n",
            {
                "slurm/job/step/memory.max": "max",
                "slurm/job/step/cpu.max": "max 100000",
                "slurm/job/memory.max": "5000000",
                "slurm/cpu.max": "250000 100000",
            },
        ),
        (
            "4:memory:/job\n2:cpu,cpuacct:/job\n",
            {
                "memory/job/memory.limit_in_bytes": "5000000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_a_control_group_above_ours_limits_memory_and_cores(own, files, monkeypatch, tmp_path):
    control_groups(monkeypatch, tmp_path, own, files)
    assert limits.memory() == 5_000_000
    assert limits.count_cores(None, 8) == 3


def test_windows_takes_at_most_61_workers(monkeypatch, tmp_path):
    control_groups(monkeypatch, tmp_path, "", {})
    assert limits.count_cores(None, 200) == 100
    monkeypatch.setattr(sys, "platform", "win32")
    assert limits.count_cores(None, 200) == limits.count_cores(80, 200) == 61


def test_draws_of_predictions_must_fit_under_slurms_limit(monkeypatch):
    fit = prior_fit(cz.MultinomialLogit(panel(200), utility="price"), 200)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2")
    with pytest.raises(ValueError, match="Leave out `draws=True`"):
        fit.predict(draws=True)
    assert len(fit.predict()) == 1000


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces it.")
def test_ulimit_counts_what_is_already_in_use():
    import resource

    import psutil

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**9, before[1]))
    try:
        assert 0.9e9 < limits.memory() < 1.1e9
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def run_copy(folder, code, **environment):
    environment = os.environ | {"PYTHONPATH": str(folder)} | environment
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment)


@pytest.fixture
def copy(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(cz.__file__).parent, tmp_path / "choicezoo", ignore=ignore)


@pytest.mark.slow
def test_a_changed_helper_reaches_a_kernel_in_another_file(copy):
    start = "from choicezoo.ops.jit import inline, kernel\n"
    (copy / "top.py").write_text(
        f"{start}from choicezoo.low import one\n@kernel\ndef call():\n    return one()\n"
    )
    code = "from choicezoo.top import call; print(call(), sum(call.stats.cache_hits.values()))"
    for value, expected in ((1, b"1 0"), (1, b"1 1"), (22, b"22 0")):
        (copy / "low.py").write_text(f"{start}@inline\ndef one():\n    return {value}\n")
        assert run_copy(copy.parent, code).strip() == expected

    # The disk fills after the index of a third version is written.
    (copy / "low.py").write_text(f"{start}@inline\ndef one():\n    return 333\n")
    full = (
        "from numba.core.caching import IndexDataCacheFile as File\n"
        "def fail(*_): raise OSError(28, 'No space left on device')\n"
        "File._save_data = fail\n"
    )
    assert run_copy(copy.parent, full + code).strip() == b"333 0"
    assert run_copy(copy.parent, code).strip() == b"333 0"
    assert len(list(copy.rglob("top.call*.nbc"))) == 1


@pytest.mark.slow
def test_without_compiling_the_import_says_why_it_fails():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", "import choicezoo"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "cannot run with NUMBA_DISABLE_JIT" in result.stderr.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
@pytest.mark.parametrize("guard", ["True", "__name__ == '__main__'"])
def test_a_script_without_the_guard_is_told_to_add_it(method, guard, tmp_path):
    (tmp_path / "script.py").write_text(
        "import multiprocessing\nimport choicezoo as cz\n"
        f"multiprocessing.set_start_method('{method}', force=True)\n"
        f"if {guard}:\n"
        "    model = cz.MultinomialLogit(cz.datasets.cracker(), utility='price')\n"
        "    print(model.fit(draws=9, tune=9, chains=2, cores=2).incomplete)\n"
    )
    command = [sys.executable, tmp_path / "script.py"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    if guard == "True":
        assert 'under `if __name__ == "__main__":`' in result.stderr.splitlines()[-1]
    else:
        assert result.stdout.strip() == "False"


def test_a_small_file_that_declares_gigabytes_is_not_loaded(tmp_path):
    prior_fit(cz.MultinomialLogit(panel(), utility="price")).save(path := tmp_path / "fit.nc")
    with h5py.File(path, "a") as file:
        file["posterior"].create_dataset("huge", (10**9,), "f8", chunks=True)
    with pytest.raises(ValueError, match=r"declares 8\.0 GB"):
        cz.load(path)


def test_what_is_printed_suits_the_western_code_page():
    data, priors = panel(6, 5, "abcd", outside="d"), {"incidence_cov": cz.Prior("Normal", sigma=1)}
    model = cz.NoPurchaseProbit(data, incidence="1", utility="price", priors=priors)
    maximum = cz.MultinomialLogit(panel(), utility="price").maximize(starts=1)
    assert b"positive definite" in str(model).encode("cp1252")
    assert b"rho-squared" in str(maximum).encode("cp1252")


@pytest.mark.slow
def test_the_package_runs_with_no_folder_to_cache_in(copy):
    """A file stands where each folder would be made, which stops even the superuser."""
    for folder in [copy, *(each for each in copy.rglob("*") if each.is_dir())]:
        (folder / "__pycache__").touch()
    nowhere = str(copy / "__pycache__" / "home")
    code = (
        "import choicezoo as cz;"
        "model = cz.MultinomialLogit(cz.datasets.cracker(), utility='price');"
        "print(model.fit(draws=9, tune=9, cores=1, progressbar=False).incomplete)"
    )
    names = ("HOME", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME")
    assert run_copy(copy.parent, code, **dict.fromkeys(names, nowhere)).strip() == b"False"
