"""Powers of long vectors, which are most of a fit's work.

Without AVX-512, numpy takes a power one entry at a time. These loops are vectorised everywhere.
The usual choices of p (1, 1.5, 3) need only square roots.
"""

import math

import numpy as np

from ipmlib.linalg.jit import ordered_kernel
from ipmlib.result import Array

# Taylor series, highest term first: log₂((1 + s)/(1 − s)) / s in s², and 2^f in f.
_LOG = tuple(2 / math.log(2) / k for k in range(19, 0, -2))
_EXP = tuple(math.log(2) ** k / math.factorial(k) for k in range(12, -1, -1))
_LONG = 1000  # entries; with fewer, the kernels would never repay their compiling
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


def raise_to(values: Array, exponent: float, shortest: int = _LONG) -> Array:
    """Overwrite non-negative values with their powers. Subnormal numbers may count as zero."""
    if len(values) < shortest:
        np.power(values, exponent, out=values)
    elif abs(exponent) < 4 and 4 * exponent % 1 == 0:
        _quarter_powers(values, int(abs(4 * exponent)), exponent < 0)
    else:
        _any_powers(values, float(exponent))
    return values


@ordered_kernel
def _quarter_powers(values: Array, quarters: int, invert: bool) -> None:
    for i in range(len(values)):
        value, root = values[i], math.sqrt(values[i])
        power = (math.sqrt(root) if quarters & 1 else 1.0) * (root if quarters & 2 else 1.0)
        power *= (value if quarters & 4 else 1.0) * (value * value if quarters & 8 else 1.0)
        values[i] = 1 / power if invert else power


@ordered_kernel
def _any_powers(values: Array, exponent: float) -> None:
    """2^(exponent·log₂ value), whose relative error is a few roundings of that product."""
    for i in range(len(values)):
        value, bits = values[i], np.float64(values[i]).view(np.int64)
        twos = (bits - _ROOT_HALF) >> 52  # value = 2^twos·mantissa, with √½ ≤ mantissa < √2
        mantissa = np.int64(bits - (twos << 52)).view(np.float64)
        s = (mantissa - 1) / (mantissa + 1)
        logarithm = np.int32(twos) + s * _series(_LOG, s * s) if value < math.inf else value
        values[i] = exponent * (-math.inf if value < 2.0**-1022 else logarithm)
    for i in range(len(values)):
        logarithm = min(max(values[i], -1023.0), 1024.0)  # these ends give the bits of 0 and ∞
        whole = np.rint(logarithm)
        scale = np.int64((np.int32(whole) + 1023) << 52).view(np.float64)
        values[i] = scale * _series(_EXP, logarithm - whole)


@ordered_kernel
def _series(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total
