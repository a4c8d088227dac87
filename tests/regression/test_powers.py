import numpy as np
import pytest

from ipmlib.regression.loss import raise_to


@pytest.mark.parametrize("exponent", [*np.arange(-17, 18) / 4, -0.45, 1.1])
def test_powers_agree_with_numpy(exponent):
    values = np.r_[0.0, 1.0, np.inf, 10 ** np.random.default_rng(0).uniform(-60, 60, 1001)]
    with np.errstate(divide="ignore"):
        expected = values**exponent
        assert raise_to(values, exponent) is values
    np.testing.assert_allclose(
        values, expected, rtol=1e-15 if exponent % 0.25 == 0 and abs(exponent) < 4 else 2e-13
    )


@pytest.mark.parametrize("exponent", [1e-13, -0.4995, 1.001, 7.3, 1000, 1e13])
def test_powers_of_moderate_size_lose_only_a_few_roundings(exponent):
    logarithms = np.random.default_rng(0).uniform(-2, 2, 1001)
    values = np.exp(logarithms / max(1, exponent))
    np.testing.assert_allclose(raise_to(values.copy(), exponent), values**exponent, rtol=2e-15)


def test_powers_out_of_range():
    found = raise_to(np.tile([1e-3, 1e3, np.nan], 400), 500.1)
    np.testing.assert_array_equal(found, np.tile([0, np.inf, np.nan], 400))
