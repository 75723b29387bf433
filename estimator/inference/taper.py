"""Coordinates in which a funnel is nearly a cylinder.

Where the data say little of a walk, its steps spread in proportion to their scale, and no one step
size suits both ends of that funnel. Each direction of the walk is therefore divided by a power of the
scale: 1 where only the prior holds it, 0 where the data do, and in between as the draws show.
"""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats

# The column of a log scale, and the first and last-plus-one columns of the effects that it governs.
Funnel = tuple[int, int, int]


@dataclass(frozen=True)
class Taper:
    funnel: Funnel
    centre: Floats  # of every column
    directions: Floats  # (effects, effects), as columns
    powers: Floats

    def _scores(self, points: Floats) -> tuple[Floats, Floats]:
        column, first, last = self.funnel
        gaps = points - self.centre
        return gaps[:, first:last] @ self.directions, np.exp(
            np.clip(gaps[:, column, None] * self.powers, -50, 50)
        )

    def apply(self, points: Floats, sign: int) -> Floats:
        """With `sign` 1, from the cylinder to the funnel; with -1, back."""
        (_, first, last), (scores, widths) = self.funnel, self._scores(points)
        found = points.copy()
        found[:, first:last] = (
            self.centre[first:last] + (scores * widths if sign > 0 else scores / widths) @ self.directions.T
        )
        return found

    def log_volume(self, points: Floats) -> Floats:
        return (points[:, self.funnel[0]] - self.centre[self.funnel[0]]) * self.powers.sum()

    def pull_back(self, straight: Floats, gradient: Floats) -> Floats:
        """Including the gradient of `log_volume`."""
        (column, first, last), (scores, widths) = self.funnel, self._scores(straight)
        by_score, found = gradient[:, first:last] @ self.directions * widths, gradient.copy()
        found[:, first:last] = by_score @ self.directions.T
        found[:, column] += (by_score * scores + 1) @ self.powers
        return found


def fit_taper(points: Floats, funnel: Funnel) -> Taper:
    """For normal effects, a direction's power is its variance as a share of the prior's. One factor is fitted."""
    column, first, last = funnel
    centre = points.mean(axis=0)
    scale, effects = points[:, column] - centre[column], points[:, first:last] - centre[first:last]
    effects = effects - np.outer(scale, scale @ effects / (scale @ scale + 1e-12))
    variances, directions = np.linalg.eigh(effects.T @ effects / len(points))
    # Sampling noise spreads the variances out, so the widest few count alike.
    shares = np.clip(variances / max(np.quantile(variances, 0.7), 1e-300), 0, 1)
    sizes = np.log(np.abs(effects @ directions) + 1e-300) @ shares
    factor = scale @ (sizes - sizes.mean()) / ((scale @ scale + 1e-12) * (shares @ shares + 1e-12))
    return Taper(funnel, centre, directions, np.clip(factor * shares, 0, 1))
