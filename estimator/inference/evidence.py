"""Whether the data speak against a drift, by Laplace's approximation to the Bayes factor."""

import numpy as np

from estimator.arrays import Mask
from estimator.inference.least_squares import Search, fit_modes
from estimator.inference.target import Mode
from estimator.problem.problem import Problem
from estimator.problem.unknowns import prior_name

STILL = -4.0  # below the log of the size at the mode: a drift that no data could show
HOPELESS = 300.0  # a fall in log density that adjusting the other unknowns is not tried on


def evidence_against_drifts(problem: Problem) -> dict[str, float]:
    """For each value that drifts by an unknown amount, the log Bayes factor for its staying still."""
    search = Search(problem)
    mode, found = fit_modes(search, np.random.default_rng(0), starts=2)[0], {}
    for drift in problem.schedule.drivers.drifts.values():
        if prior := problem.unknowns.priors.get(drift.step_name):
            held = np.array(problem.unknowns.labels) == drift.step_name
            point, own = mode.point + STILL * held, prior_name(drift.step_name)

            def density(at: np.ndarray, own: str = own) -> float:
                return float(problem.log_density(at[None])[0] - problem.values(at[None], [own])[own][0])

            narrowing = np.log(mode.covariance[held, held][0] * prior.peak[2]) / 2
            if density(point) > mode.log_density - HOPELESS:
                # Without the drift, the other unknowns are held to a smaller volume.
                point = search.descend(point, held)
                narrowing += _log_volume(mode, ~held) - _log_volume(search.describe(point), ~held)
            found[drift.owner] = density(point) - (mode.log_density + narrowing)
    return found


def _log_volume(mode: Mode, free: Mask) -> float:
    """Of the normal approximation over the `free` columns, given the others."""
    return float(-np.linalg.slogdet(np.linalg.inv(mode.covariance)[np.ix_(free, free)])[1] / 2)
