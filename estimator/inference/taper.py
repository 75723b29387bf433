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

LEAST_POWER = 0.2  # below this the data hold a direction, and stretching it would bend their ridge


@dataclass(frozen=True)
class Taper:
    """Effects are measured from where the leading columns, which no taper moves, would put them."""

    funnel: Funnel
    centre: Floats  # of every column
    slopes: Floats  # (leading columns, directions)
    directions: Floats  # (effects, directions)
    powers: Floats

    def _scores(self, points: Floats) -> tuple[Floats, Floats]:
        column, first, last = self.funnel
        gaps = points - self.centre
        scores = gaps[:, first:last] @ self.directions - gaps[:, : len(self.slopes)] @ self.slopes
        return scores, np.exp(np.clip(gaps[:, column, None] * self.powers, -50, 50))

    def apply(self, points: Floats, sign: int) -> Floats:
        """With `sign` 1, from the cylinder to the funnel; with -1, back."""
        (_, first, last), (scores, widths) = self.funnel, self._scores(points)
        found = points.copy()
        found[:, first:last] += (scores * (widths**sign - 1)) @ self.directions.T
        return found

    def log_volume(self, points: Floats) -> Floats:
        return np.asarray((points[:, self.funnel[0]] - self.centre[self.funnel[0]]) * self.powers.sum())

    def pull_back(self, straight: Floats, gradient: Floats) -> Floats:
        """Including the gradient of `log_volume`."""
        (column, first, last), (scores, widths) = self.funnel, self._scores(straight)
        along, found = gradient[:, first:last] @ self.directions, gradient.copy()
        by_score = along * (widths - 1)
        found[:, first:last] += by_score @ self.directions.T
        found[:, : len(self.slopes)] -= by_score @ self.slopes.T
        found[:, column] += (along * widths * scores + 1) @ self.powers
        return found


def fit_tapers(points: Floats, funnels: tuple[Funnel, ...]) -> tuple[Taper, ...]:
    """For normal effects, a direction's power is its variance as a share of the prior's."""
    centre, tapers = points.mean(axis=0), []
    leading = (points - centre)[:, : min((first for _, first, _ in funnels), default=0)]
    for column, first, last in funnels:
        effects = (points - centre)[:, first:last]
        slopes = np.linalg.lstsq(leading, effects)[0]
        relative = (effects - leading @ slopes) * np.exp(-points[:, column, None])
        shares, directions = np.linalg.eigh(relative.T @ relative / len(points))
        if (loose := shares > LEAST_POWER).any():
            directions = directions[:, loose]
            tapers.append(
                Taper(
                    (column, first, last),
                    centre,
                    slopes @ directions,
                    directions,
                    np.minimum(shares[loose], 1),
                )
            )
    return tuple(tapers)
