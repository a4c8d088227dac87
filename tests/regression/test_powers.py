import numpy as np
import pytest

from ipmlib.regression.powers import raise_to


@pytest.mark.parametrize("exponent", [*np.arange(-17, 18) / 4, -0.45, 1.1])
def test_powers_agree_with_numpy(exponent):
    values = np.r_[0.0, 1.0, np.inf, 10 ** np.random.default_rng(0).uniform(-60, 60, 1001)]
    with np.errstate(divide="ignore"):
        expected = values**exponent
        assert raise_to(values, exponent) is values
    np.testing.assert_allclose(values, expected, rtol=1e-15)
