import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.polynomial import polyvander

from ipmlib.regression.designs import PolynomialMatrix


@pytest.mark.parametrize("points", [1, 512, 1300])
@pytest.mark.parametrize("degree", [0, 1, 2, 9])
@pytest.mark.parametrize("chebyshev", [False, True])
def test_every_operation_equals_that_of_the_stored_matrix(points, degree, chebyshev):
    random = np.random.default_rng(0)
    t, (d, y) = random.uniform(-1, 1, points), random.standard_normal((2, points))
    x = random.standard_normal(degree + 1)
    A = (chebvander if chebyshev else polyvander)(t, degree)
    matrix = PolynomialMatrix(t, degree, chebyshev)
    normal, right = matrix.normal_equations(d, y)
    for ours, expected in [
        (matrix.times(x), A @ x),
        (matrix.transposed_times(y), A.T @ y),
        (matrix.block(slice(0, 5)), A[:5]),
        (normal, (A.T * d) @ A),
        (right, A.T @ y),
    ]:
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-12 * abs(expected).max())
