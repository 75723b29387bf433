"""R-hat and effective sample sizes, from arviz."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from estimator.arrays import Floats

MAX_R_HAT = 1.01


@dataclass(frozen=True)
class Mixing:
    """NaN for a quantity that does not vary, or is undefined in most draws."""

    r_hat: float
    ess_bulk: float
    ess_tail: float

    @property
    def ess(self) -> float:
        return float(np.fmin(self.ess_bulk, self.ess_tail))

    def meets(self, ess: float) -> bool:
        return not (self.r_hat > MAX_R_HAT or self.ess < ess)


def measure_mixing(draws: Floats, walkers: int) -> Mixing:
    """`draws` is (ensembles, walkers * steps), one walker's steps after another's.

    In that order, autocorrelation is each walker's own. R-hat splits each chain in two, which in that
    order compares walkers, so it is also taken with the halves split by time, to catch a drift.
    """
    known = np.isfinite(draws)
    if known.mean() < 0.5 or np.ptp(draws[known]) <= 1e-9 * np.abs(draws[known]).max():
        return Mixing(np.nan, np.nan, np.nan)
    draws = np.where(known, draws, draws[known].min())
    by_time = draws.reshape(len(draws), walkers, -1).swapaxes(1, 2).reshape(draws.shape)
    with np.errstate(all="ignore"):
        r_hat = np.fmax(array_stats.rhat(draws), array_stats.rhat(by_time))
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        return Mixing(float(r_hat), float(array_stats.ess(draws, method="bulk")), float(tail))


def monte_carlo_error(draws: Floats) -> float:
    """Of the mean."""
    if not np.isfinite(draws).all():
        return np.nan
    return float(array_stats.mcse(draws, method="mean")) if np.ptp(draws) else 0.0
