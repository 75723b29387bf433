"""Log densities of the noise models, and their slopes.

`y` has one entry per observation, `mean` and the results are (observations, draws), and `noise`, the
dispersion or sigma, is that too or has one row for all observations.
Slopes are filled only when their arrays are not empty.
"""

import math

import numpy as np
from numba import njit

from estimator.solver.kernels import SMALLEST_MEAN
from estimator.solver.kernels.vector_math import (
    HALF_LOG_2PI,
    Array,
    digamma,
    inlined,
    log,
    log_gamma,
    stirling,
)

CACHE = globals().get("CACHE", False)
# Below this dispersion, rounding would outweigh the difference from a Poisson.
SMALLEST_DISPERSION = 1e-9

compiled = njit(
    "void(f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])",
    cache=CACHE,
    nogil=True,
    error_model="numpy",
)


@inlined
def floored(mean: float) -> float:
    return SMALLEST_MEAN if mean < SMALLEST_MEAN else mean


@compiled
def poisson(y: Array, mean: Array, noise: Array, out: Array, by_mean: Array, by_noise: Array) -> None:
    for j in range(y.size):
        count, constant = y[j], math.lgamma(y[j] + 1)
        for w in range(mean.shape[1]):
            m = floored(mean[j, w])
            out[j, w] = count * log(m) - m - constant
        if by_mean.size:
            for w in range(mean.shape[1]):
                by_mean[j, w] = 0.0 if mean[j, w] < SMALLEST_MEAN else count / mean[j, w] - 1.0


@compiled
def negative_binomial(
    y: Array, mean: Array, noise: Array, out: Array, by_mean: Array, by_noise: Array
) -> None:
    work = np.empty((3, mean.shape[1]))
    size, base, base_slope = work[0], work[1], work[2]
    for j in range(y.size):
        own = noise[min(j, noise.shape[0] - 1)]
        if j < noise.shape[0]:
            for w in range(mean.shape[1]):
                r = 1.0 / (SMALLEST_DISPERSION if own[w] < SMALLEST_DISPERSION else own[w])
                size[w], base[w] = r, r * log(r) - log_gamma(r)
            if by_mean.size:
                for w in range(mean.shape[1]):
                    base_slope[w] = log(size[w]) - digamma(size[w])
        count, constant = y[j], math.lgamma(y[j] + 1)
        for w in range(mean.shape[1]):
            m, r = floored(mean[j, w]), size[w]
            out[j, w] = count * log(m) - (count + r) * log(m + r) + base[w] - constant
        if count >= 8:
            for w in range(mean.shape[1]):
                out[j, w] += stirling(count + size[w])
        else:
            for w in range(mean.shape[1]):
                out[j, w] += log_gamma(count + size[w])
        if by_mean.size:
            for w in range(mean.shape[1]):
                m, r = floored(mean[j, w]), size[w]
                excess = (count - m) / (m + r)
                by_mean[j, w] = 0.0 if m == SMALLEST_MEAN else r * excess / m
                by_size = digamma(count + r) + base_slope[w] - log(m + r) - excess
                by_noise[j, w] = 0.0 if own[w] < SMALLEST_DISPERSION else -r * r * by_size


@compiled
def normal(y: Array, mean: Array, noise: Array, out: Array, by_mean: Array, by_noise: Array) -> None:
    for j in range(y.size):
        own = noise[min(j, noise.shape[0] - 1)]
        for w in range(mean.shape[1]):
            z = (y[j] - mean[j, w]) / own[w]
            out[j, w] = -0.5 * z * z - log(own[w]) - HALF_LOG_2PI
        if by_mean.size:
            for w in range(mean.shape[1]):
                z = (y[j] - mean[j, w]) / own[w]
                by_mean[j, w], by_noise[j, w] = z / own[w], (z * z - 1.0) / own[w]
