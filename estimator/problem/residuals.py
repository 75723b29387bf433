"""The posterior as a sum of squares, for lmfit.

Each observation gives its deviance residual, and each prior the signed root of its fall from its
peak. What remains of minus twice the log density depends on the noise scales alone, and is the
square of one last residual. So the least-squares solution is the posterior's mode.
"""

import numpy as np

from estimator.arrays import Floats
from estimator.problem.graph import DRAWS, Arrays
from estimator.problem.problem import Problem, Term
from estimator.problem.unknowns import prior_name

# Nearer to zero than this, a residual's slope is lost to rounding, and its limit is used.
TINY = 1e-3


class Residuals:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        priors = problem.unknowns.priors
        self._priors = tuple(map(prior_name, priors))
        self._peaks = np.array([prior.peak for prior in priors.values()]).reshape(-1, 3)
        self._targets = (*problem.targets, *self._priors)
        self.count = sum(len(term.y) for term in problem.terms)
        self.size = self.count + len(priors) + 1

    def offset_at(self, point: Floats, room: float = 1.0) -> float:
        """The constant under the last root.

        With `room` 1, Gauss-Newton gets the noise scales' curvature right.
        """
        values = self.problem.evaluate(point[None], self._targets)
        estimated = sum(len(term.y) for term in self.problem.terms if term.scale in self.problem.graph.live)
        return room * max(estimated, 1) + 2 * sum(
            _saturated(term, values)[0].sum() for term in self.problem.terms
        )

    def __call__(self, point: Floats, offset: float) -> Floats:
        """NaN where the point is ruled out."""
        values = self.problem.evaluate(point[None], self._targets)
        with np.errstate(all="ignore"):
            rows = [_deviance(term, values) for term in self.problem.terms]
            last = offset - 2 * sum(saturated.sum() for _, saturated in rows)
            found = np.concatenate(
                [*(r[:, 0] for r, _ in rows), self._prior_residuals(point, values), [np.sqrt(last)]]
            )
            return found + self.problem.allowed(values)

    def _prior_residuals(self, point: Floats, values: Arrays) -> Floats:
        falls = np.array([-values[name][0] for name in self._priors])
        return np.sign(point[: len(falls)] - self._peaks[:, 0]) * np.sqrt(2 * np.maximum(falls, 0))

    def jacobian(self, point: Floats, offset: float) -> Floats:
        """Shape (residuals, dimension), from the solver's sensitivity equations."""
        problem = self.problem
        values, changes = (
            problem.evaluate(point[None], self._targets),
            problem.unknowns.split(np.eye(len(point))),
        )
        problem.graph.push(values, changes, self._targets)
        nothing = np.zeros(len(point))
        rows, last, last_slope = [], offset, nothing
        with np.errstate(all="ignore"):
            for term in problem.terms:
                mean, scale = term.arguments(values)
                residual, saturated = _deviance(term, values)
                _, by_mean, by_scale = term.noise.density(term.y, mean, scale, slopes=True)
                saturated_slope = _saturated(term, values)[1]
                small = np.abs(residual) < TINY
                by_mean = np.where(
                    small,
                    ((term.y[:, None] > 0) | (not term.noise.counts)) / -term.noise.spread(mean, scale),
                    -by_mean / residual,
                )
                by_scale = np.where(small, 0.0, (saturated_slope - by_scale) / residual)
                rows.append(
                    by_mean * changes.get(term.mean, nothing) + by_scale * changes.get(term.scale, nothing)
                )
                last -= 2 * saturated.sum()
                last_slope = last_slope - saturated_slope.sum() * changes.get(term.scale, nothing)
            residual = self._prior_residuals(point, values)
            slopes = np.array([changes[name][column] for column, name in enumerate(self._priors)])
            by_prior = np.where(np.abs(residual) < TINY, np.sqrt(self._peaks[:, 2]), -slopes / residual)
            rows += [np.eye(len(residual), len(point)) * by_prior[:, None], last_slope[None] / np.sqrt(last)]
        return np.nan_to_num(np.concatenate(rows), posinf=0.0, neginf=0.0)


def _saturated(term: Term, values: Arrays) -> tuple[Floats, Floats]:
    """The log density when the model passes through every point, and its slope by the scale."""
    exact = np.repeat(term.y[:, None], values[DRAWS], axis=1)
    with np.errstate(all="ignore"):
        density, _, by_scale = term.noise.density(term.y, exact, term.arguments(values)[1], slopes=True)
    return density, by_scale


def _deviance(term: Term, values: Arrays) -> tuple[Floats, Floats]:
    saturated = _saturated(term, values)[0]
    fall = np.maximum(saturated - term.log_density(values), 0)
    return np.sign(term.y[:, None] - values[term.mean]) * np.sqrt(2 * fall), saturated
