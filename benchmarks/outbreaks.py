"""SYNTHETIC random outbreaks, one person at a time. Nothing here comes from estimator.

Each infected person is given a latent and an infectious period, and contacts at random times in the
latter. A contact infects someone with the chance S / N. That is exact for gamma periods of any shape.
"""

import heapq

import numpy as np
from numba import njit

LATENT, INFECTIOUS = 3.0, 4.0  # mean days


@njit(cache=False)
def _run(seed, people, first, r0, imports, shape):
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator)
    days, highest = len(r0), r0.max()
    onsets, left = np.zeros(days), np.zeros(days)
    contacts = [np.inf]
    for day in range(days):
        for _ in range(np.random.poisson(imports)):  # noqa: NPY002
            heapq.heappush(contacts, day + np.random.random())  # noqa: NPY002
    susceptible, now = people - first, 0.0
    while True:
        if first:
            first, onset = first - 1, 0.0
        else:
            now = heapq.heappop(contacts)
            if now >= days:
                break
            if np.random.random() >= susceptible / people:  # noqa: NPY002
                continue
            susceptible -= 1
            left[int(now)] += 1
            onset = now + np.random.gamma(shape, LATENT / shape)  # noqa: NPY002
            if onset < days:
                onsets[int(onset)] += 1
        period = np.random.gamma(shape, INFECTIOUS / shape)  # noqa: NPY002
        for _ in range(np.random.poisson(highest * period / INFECTIOUS)):  # noqa: NPY002
            time = onset + period * np.random.random()  # noqa: NPY002
            if time < days and np.random.random() < r0[int(time)] / highest:  # noqa: NPY002
                heapq.heappush(contacts, time)
    return onsets, left


def outbreak(random, people, first, r0, share, *, imports=0.0, shape=1.0):
    """Reported onsets on each day, and the effective R at the end of each.

    `r0` has a value for each day. The `first` cases have just become infectious.
    """
    r0 = np.asarray(r0, dtype=float)
    onsets, infections = _run(random.integers(2**31), people, first, r0, imports, float(shape))
    return random.binomial(onsets.astype(int), share), r0 * (people - first - np.cumsum(infections)) / people
