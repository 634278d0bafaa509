import warnings

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy import special

from choicezoo.ops.sets import log_normal_cdf


def test_our_ops_run_on_the_numba_back_end_without_a_warning():
    """By ``numba_funcify`` and ``generate_fallback_impl``."""
    x = pt.vector()
    with warnings.catch_warnings(action="error", category=UserWarning):
        function = pytensor.function([x], log_normal_cdf(x), mode="NUMBA")
    np.testing.assert_allclose(function([-1.0, 2.0]), special.log_ndtr([-1, 2]), atol=1e-9)
