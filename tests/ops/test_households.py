import numpy as np
from kernels import with_checked_gradient

from choicezoo.ops.households import household_linear


def test_each_household_multiplies_by_its_own_coefficients():
    rng, household = np.random.default_rng(0), np.array([0, 0, 0, 2, 3, 3])
    terms, coefficients = rng.standard_normal((6, 3, 2)), rng.standard_normal((5, 2))
    found = with_checked_gradient(lambda x: household_linear(terms, x, household), coefficients)
    np.testing.assert_allclose(found, np.einsum("njk,nk->nj", terms, coefficients[household]))
