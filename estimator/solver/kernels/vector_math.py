"""Elementary functions as plain arithmetic. A call into the C library would stop a loop from vectorising."""

import math
from typing import Any

import numpy as np
from numba import njit

Array = Any
inlined = njit(
    error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True
)

# Constants in two parts, the first short enough that multiplying it by an integer is exact.
LN2_HIGH, LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
PI_HIGH, PI_LOW = 3.1415926534682512, 1.2154201013012384e-10
# Between 2^52 and 2^53 a float's low bits are an integer, which converts between the two by addition.
TWO_52 = float(2**52)
HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)

EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
LOG_SERIES = tuple(2 / (2 * n + 1) for n in range(10, -1, -1))
COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


@inlined
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@inlined
def exp(x: float) -> float:
    n = np.rint(x * (1 / math.log(2)))
    two_to_n = np.int64(np.float64(n + (TWO_52 + 1023)).view(np.int64) << 52).view(np.float64)
    value = polynomial(EXP_SERIES, x - n * LN2_HIGH - n * LN2_LOW) * two_to_n
    return 0.0 if x < -708.0 else math.inf if x > 709.0 else value


@inlined
def log(x: float) -> float:
    """For finite x of at least 1e-307; NaN otherwise."""
    bits = np.float64(x).view(np.int64)
    # x = 2^n m with m within a factor sqrt(2) of 1.
    biased = (bits + 0x00095F619980C433) >> 52
    n = np.int64(biased | 0x4330000000000000).view(np.float64) - (TWO_52 + 1023)
    m = np.int64(bits - ((biased - 1023) << 52)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    value = n * LN2_HIGH + (s * polynomial(LOG_SERIES, s * s) + n * LN2_LOW)
    return value if (x >= 1e-307) & (x < math.inf) else math.nan


@inlined
def half_turns(x: float) -> tuple[float, float]:
    """x less its nearest multiple of pi, and the sign that this gives to sine and cosine."""
    n = np.rint(x * (1 / math.pi))
    return x - n * PI_HIGH - n * PI_LOW, 1.0 - 2.0 * (n - 2.0 * np.floor(0.5 * n))


@inlined
def cos(x: float) -> float:
    rest, sign = half_turns(x)
    return sign * polynomial(COS_SERIES, rest * rest)


@inlined
def sin(x: float) -> float:
    rest, sign = half_turns(x)
    return sign * rest * polynomial(SIN_SERIES, rest * rest)


@inlined
def stirling(x: float) -> float:
    """log Gamma(x) for x of at least 8."""
    u = 1.0 / x
    v = u * u
    series = 1 / 12 - v * (1 / 360 - v * (1 / 1260 - v * (1 / 1680 - v * (1 / 1188 - v * (691 / 360360)))))
    return (x - 0.5) * log(x) - x + HALF_LOG_2PI + u * series


@inlined
def log_gamma(x: float) -> float:
    return stirling(x + 8) - log(x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5) * (x + 6) * (x + 7))


@inlined
def digamma(x: float) -> float:
    a, b, c, d = x * (x + 7), (x + 1) * (x + 6), (x + 2) * (x + 5), (x + 3) * (x + 4)
    first_eight = (2 * x + 7) * ((a + b) * c * d + (c + d) * a * b) / (a * b * c * d)
    u = 1.0 / (x + 8)
    v = u * u
    series = 1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v * (1 / 132 - v * (691 / 32760)))))
    return log(x + 8) - 0.5 * u - v * series - first_eight
