"""numba's private parts still do what we use them for."""

import importlib.util
import math
import re
import sys

import numba
import numpy as np
import pytest

from choicezoo.ops import lanes
from choicezoo.support.private import of_numba
from choicezoo.support.private.of_numba import SelfContained, keep_on_disk


@numba.njit
def series(x, n):
    """It calls itself, and so cannot be inlined."""
    return math.sin(series(x, n - 1)) + series(x, n - 2) if n > 0 else x


@pytest.mark.parametrize("options", [{}, {"pipeline_class": SelfContained}])
def test_a_kernel_shares_no_callee_with_the_rest_of_the_process(options):
    """By ``Compiler.define_pipelines`` and ``JITCodeLibrary._optimize_final_module``."""
    caller = numba.njit(**options)(lambda x, n: 2 * series(x, n))
    assert caller(0.3, 5) == pytest.approx(2 * series.py_func(0.3, 5))
    (code,) = caller.inspect_llvm().values()
    assert bool(re.search(r"^define linkonce_odr .*series", code, re.M)) != bool(options)
    # Code that found a private copy by its name would call it wrongly, and crash.
    assert all(".own" in x for x in re.findall(r"^define internal .*series.*", code, re.M))
    assert numba.njit(lambda x: series(x, 4))(0.3) == pytest.approx(series.py_func(0.3, 4))


def test_a_kernel_comes_from_the_disk_until_any_compiled_source_changes(tmp_path, monkeypatch):
    """By ``Dispatcher._cache``, and ``FunctionCache._impl`` and ``_cache_file``."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "doubling.py").write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setitem(sys.modules, "doubling", module)

    def comes_from_disk(digest):
        monkeypatch.setattr(of_numba, "_digest", lambda: digest)
        kernel = keep_on_disk(numba.njit(module.double))
        assert kernel(1.5) == 3
        return bool(kernel.stats.cache_hits)

    assert [comes_from_disk(x) for x in ("before", "before", "after")] == [False, True, False]
    assert [path.name.split(".")[-3] for path in tmp_path.rglob("*.nbc")] == ["after"]


def test_a_function_that_only_kernels_call_counts_no_references():
    """By the options ``_nrt``, ``no_cpython_wrapper`` and ``no_cfunc_wrapper``."""
    allocating = numba.njit(**of_numba.ONLY_FROM_KERNELS)(lambda n: np.zeros(n))
    with pytest.raises(Exception, match="NRT"):
        numba.njit(lambda n: allocating(n))(3)


def test_lanes_load_from_any_entry_of_an_array():
    """By ``cgutils.get_item_pointer`` and ``cgutils.unpack_tuple``."""
    array = np.arange(80.0).reshape(2, 40)
    total = numba.njit(lambda x: lanes.total(lanes.load(x, (1, 3))))(array)
    assert total == array[1, 3 : 3 + lanes.WIDTH].sum()
