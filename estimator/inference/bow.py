"""Coordinates in which the ridge along a reporting share is straight.

Counts seldom settle the share that is reported. The smaller it is, the faster the susceptible run out
and the higher transmission must climb to match the data, until at a wall there are too few people.
No polynomial follows that, so the ridge is traced by least squares and subtracted. Volumes are kept.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from estimator.arrays import Floats
from estimator.inference.least_squares import Search
from estimator.inference.target import Mode, Target
from estimator.problem.problem import Problem

LEAST_SD = 0.25  # in the share's log odds; a shorter ridge is straight enough
SPACING, MOST_POINTS = 0.5, 12  # in standard deviations, and on each side of the mode
DEEPEST = 14.0  # the fall in log density at which tracing stops


@dataclass(frozen=True)
class Bow:
    """`offsets` is the ridge's distance from its tangent at the mode, by the value in `column`."""

    column: int
    offsets: CubicSpline

    def along(self, points: Floats) -> tuple[Floats, Floats]:
        """The offsets and their slopes, carried on in straight lines past the traced part."""
        at = points[:, self.column]
        inside = np.clip(at, self.offsets.x[0], self.offsets.x[-1])
        slopes = self.offsets(inside, 1)
        return self.offsets(inside) + slopes * (at - inside)[:, None], slopes

    def bend(self, straight: Floats) -> Floats:
        return straight + self.along(straight)[0]

    def straighten(self, points: Floats) -> Floats:
        return points - self.along(points)[0]


@dataclass(frozen=True)
class Unbowed:
    target: Target
    bow: Bow

    def log_density(self, points: Floats, tally: Counter[str] | None = None) -> Floats:
        return self.target.log_density(self.bow.bend(points), tally)

    def log_density_and_gradient(
        self, points: Floats, tally: Counter[str] | None = None
    ) -> tuple[Floats, Floats]:
        offsets, slopes = self.bow.along(points)
        density, gradient = self.target.log_density_and_gradient(points + offsets, tally)
        gradient[:, self.bow.column] += (gradient * slopes).sum(axis=1)
        return density, gradient


def trace_bow(problem: Problem, mode: Mode) -> Bow | None:
    """For the least settled reporting share, if there is one that the data leave loose."""
    spread = np.sqrt(np.diag(mode.covariance))
    shares = [
        column
        for column, name in enumerate(problem.unknowns.priors)
        if name.startswith(("reporting[", "start[reporting[")) and spread[column] > LEAST_SD
    ]
    if not shares:
        return None
    column, search, ridge = max(shares, key=spread.__getitem__), Search(problem), [mode.point]
    tangent, held = mode.covariance[column] / spread[column] ** 2, np.arange(len(spread)) == column
    for side in (-1, 1):
        point, direction, step, level = mode.point, tangent, SPACING * spread[column], mode.log_density
        for _ in range(MOST_POINTS):
            found = search.descend(point + side * step * direction, held)
            reached = problem.log_density(found[None])[0]
            if not reached > level - DEEPEST / 2:  # near the wall, where the ridge turns sharply
                step /= 2
                continue
            point, direction, level = found, (found - point) / (side * step), reached
            ridge.append(point)
            if level < mode.log_density - DEEPEST:
                break
    if len(ridge) < 4:
        return None
    points = np.array(sorted(ridge, key=lambda point: point[column]))
    at = points[:, column]
    offsets = points - mode.point - np.outer(at - mode.point[column], tangent)
    return Bow(column, CubicSpline(at, np.where(held, 0.0, offsets), bc_type="natural"))
