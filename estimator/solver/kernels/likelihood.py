"""Log densities of the noise models, and their slopes.

`y` has one entry per observation, `mean` and the results are (observations, draws), and `noise` is
each draw's dispersion or sigma. Slopes are filled only when their arrays are not empty.
"""

import math

import numpy as np
from numba import njit

from estimator.solver.kernels import SMALLEST_MEAN
from estimator.solver.kernels.vector_math import Array, inlined, log

CACHE = globals().get("CACHE", False)
# Below this dispersion, rounding would outweigh the difference from a Poisson.
SMALLEST_DISPERSION = 1e-9
HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)

compiled = njit(
    "void(f8[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])",
    cache=CACHE,
    nogil=True,
    error_model="numpy",
)


@inlined
def floored(mean: float) -> float:
    return SMALLEST_MEAN if mean < SMALLEST_MEAN else mean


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


@compiled
def poisson(y: Array, mean: Array, noise: Array, out: Array, by_mean: Array, by_noise: Array) -> None:
    for j in range(y.size):
        count, constant = y[j], math.lgamma(y[j] + 1)
        for w in range(noise.size):
            m = floored(mean[j, w])
            out[j, w] = count * log(m) - m - constant
        if by_mean.size:
            for w in range(noise.size):
                by_mean[j, w] = 0.0 if mean[j, w] < SMALLEST_MEAN else count / mean[j, w] - 1.0


@compiled
def negative_binomial(
    y: Array, mean: Array, noise: Array, out: Array, by_mean: Array, by_noise: Array
) -> None:
    work = np.empty((3, noise.size))
    size, base, base_slope = work[0], work[1], work[2]
    for w in range(noise.size):
        r = 1.0 / (SMALLEST_DISPERSION if noise[w] < SMALLEST_DISPERSION else noise[w])
        size[w], base[w], base_slope[w] = r, r * log(r) - log_gamma(r), log(r) - digamma(r)
    for j in range(y.size):
        count, constant = y[j], math.lgamma(y[j] + 1)
        for w in range(noise.size):
            m, r = floored(mean[j, w]), size[w]
            out[j, w] = count * log(m) - (count + r) * log(m + r) + base[w] - constant
        if count >= 8:
            for w in range(noise.size):
                out[j, w] += stirling(count + size[w])
        else:
            for w in range(noise.size):
                out[j, w] += log_gamma(count + size[w])
        if by_mean.size:
            for w in range(noise.size):
                m, r = floored(mean[j, w]), size[w]
                excess = (count - m) / (m + r)
                by_mean[j, w] = 0.0 if m == SMALLEST_MEAN else r * excess / m
                by_size = digamma(count + r) + base_slope[w] - log(m + r) - excess
                by_noise[j, w] = 0.0 if noise[w] < SMALLEST_DISPERSION else -r * r * by_size


@compiled
def normal(y: Array, mean: Array, noise: Array, out: Array, by_mean: Array, by_noise: Array) -> None:
    for j in range(y.size):
        for w in range(noise.size):
            z = (y[j] - mean[j, w]) / noise[w]
            out[j, w] = -0.5 * z * z - log(noise[w]) - HALF_LOG_2PI
        if by_mean.size:
            for w in range(noise.size):
                z = (y[j] - mean[j, w]) / noise[w]
                by_mean[j, w], by_noise[j, w] = z / noise[w], (z * z - 1.0) / noise[w]
