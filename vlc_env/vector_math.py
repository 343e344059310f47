"""`log` and `expm1` for kernels: series with no branch and no table, good to a few units in the last place.

A call to the C library would stop a loop from using vector instructions.
"""

import math

import numpy as np

from vlc_env.jit import inline_kernel

_LN2 = math.log(2)
# ln 2 in two parts. The first has 32 bits, so its multiples are exact.
_LN2_HEAD, _LN2_TAIL = 2977044471 / 2**32, 1.9082149292705877e-10
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH_SERIES = tuple(1 / (2 * power + 1) for power in range(10))
_EXPM1_SERIES = tuple(1 / math.factorial(power + 1) for power in range(14))


@inline_kernel
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """The even and the odd powers are summed apart, so that a processor can work on both at once."""
    even = coefficients[-2]
    odd = coefficients[-1]
    for power in range(len(coefficients) - 4, -1, -2):
        even = even * (x * x) + coefficients[power]
        odd = odd * (x * x) + coefficients[power + 1]
    return even + odd * x


@inline_kernel
def log(x: float) -> float:
    """ln x, for a finite x of 1e-307 or more."""
    # With x = 2^k m and m within a factor sqrt(2) of 1, log x = k ln 2 + 2 atanh((m - 1) / (m + 1)).
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    m = np.int64(bits - (k << _FRACTION_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    return np.float64(np.int32(k)) * _LN2 + 2 * s * _polynomial(s * s, _ATANH_SERIES)


@inline_kernel
def expm1(x: float) -> float:
    """exp(x) - 1, for x of 700 or less."""
    # With x = k ln 2 + r and a small r, exp(x) - 1 = 2^k expm1(r) + 2^k - 1. Below -40 it rounds to -1.
    bounded = max(x, -40.0)
    k = np.rint(bounded * (1 / _LN2))
    r = bounded - k * _LN2_HEAD - k * _LN2_TAIL
    scale = np.int64(np.int64(np.int32(k) + _EXPONENT_BIAS) << _FRACTION_BITS).view(np.float64)
    return scale * r * _polynomial(r, _EXPM1_SERIES) + (scale - 1)
