"""Random numbers that are a function of a key and a position (SplitMix64's mixing of a counter).

A draw's numbers then depend on no other draw, and a scenario meets the same luck as its baseline. One
shared generator, which is what NumPy offers, would give neither.
"""

import math

import numpy as np

from estimator.solver.kernels.vector_math import cos, inlined, log

GOLDEN, FIRST, SECOND = (np.uint64(x) for x in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
NEARLY_NORMAL = 30.0  # a Poisson count with a larger mean is drawn by a Cornish-Fisher expansion


@inlined
def subkey(key: np.uint64, position: int) -> np.uint64:
    z = key + GOLDEN * np.uint64(position + 1)
    z = (z ^ (z >> np.uint64(30))) * FIRST
    z = (z ^ (z >> np.uint64(27))) * SECOND
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(key: np.uint64, position: int) -> float:
    """Never 0 or 1."""
    return (np.int64(subkey(key, position) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def normal(key: np.uint64, position: int) -> float:
    """By Box and Muller's transform."""
    return math.sqrt(-2.0 * log(uniform(key, 2 * position))) * cos(
        2 * math.pi * uniform(key, 2 * position + 1)
    )


@inlined
def poisson(key: np.uint64, position: int, mean: float) -> float:
    if not mean < NEARLY_NORMAL:
        z = normal(key, position)
        return max(np.rint(mean + math.sqrt(mean) * z + (z * z - 1.0) / 6.0), 0.0)
    left, count = uniform(key, 2 * position), 0.0
    if left < 1.0 - mean:  # most small means end here, with no exponential
        return count
    mass = math.exp(-mean)
    while left > mass and count < 4 * NEARLY_NORMAL:
        left -= mass
        count += 1.0
        mass *= mean / count
    return count
