import math
import re

import numba
import pytest

from choicezoo.support.linking import SelfContained


@numba.njit
def series(x, n):
    """It calls itself, and so cannot be inlined."""
    return math.sin(series(x, n - 1)) + series(x, n - 2) if n > 0 else x


@pytest.mark.parametrize("options", [{}, {"pipeline_class": SelfContained}])
def test_a_kernel_shares_no_callee_with_the_rest_of_the_process(options):
    caller = numba.njit(**options)(lambda x, n: 2 * series(x, n))
    assert caller(0.3, 5) == pytest.approx(2 * series.py_func(0.3, 5))
    (code,) = caller.inspect_llvm().values()
    assert bool(re.search(r"^define linkonce_odr .*series", code, re.M)) != bool(options)
