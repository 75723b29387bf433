"""Coordinates in which a curved posterior is nearly straight.

Epidemic data pin down some combinations of parameters, such as the growth rate, far more tightly
than the parameters themselves, so the posterior is a thin, bent ridge. The thin directions are
shifted by polynomials in the widest ones. Such a shear keeps volumes, so the density is unchanged.
"""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator.arrays import Floats
from estimator.inference.taper import Taper
from estimator.inference.target import Target

# Drivers level off towards this many standard deviations, so no polynomial runs wild in the tails.
REACH = 12.0


@dataclass(frozen=True)
class Shear:
    drivers: int
    degree: int
    coefficients: Floats  # (monomials, directions after the drivers)

    @cached_property
    def _factors(self) -> Floats:
        """(degree, drivers + 1, monomials): picks each monomial's factors from the drivers and 1."""
        return np.eye(self.drivers + 1)[:, _monomials(self.drivers, self.degree)].transpose(2, 0, 1).copy()

    def _parts(self, points: Floats) -> tuple[Floats, Floats]:
        levelled = np.ones((len(points), self.drivers + 1))
        levelled[:, :-1] = REACH * np.tanh(points[:, : self.drivers] / REACH)
        return levelled[:, :-1], levelled @ self._factors

    def features(self, points: Floats) -> Floats:
        return np.asarray(self._parts(points)[1].prod(axis=0))

    def shift(self, points: Floats) -> Floats:
        return self.features(points) @ self.coefficients

    def pull_back(self, points: Floats, gradient: Floats) -> Floats:
        """What the gradient for the shifted directions adds to that for the drivers."""
        levelled, factors = self._parts(points)
        weights = gradient[:, self.drivers :] @ self.coefficients.T
        by_factor = (factors[::-1] if self.degree == 2 else factors[[1, 2, 0]] * factors[[2, 0, 1]]) * weights
        return np.asarray(
            (by_factor @ self._factors.swapaxes(1, 2)).sum(axis=0)[:, :-1] * (1 - (levelled / REACH) ** 2)
        )


def _monomials(drivers: int, degree: int) -> np.ndarray:
    """Up to `degree`, 2 or 3, as tuples of columns in which the last column is the constant."""
    return np.array(list(itertools.combinations_with_replacement(range(drivers + 1), degree)))


@dataclass(frozen=True)
class Warp:
    centre: Floats
    axes: Floats  # rows are the principal directions, widest first, each one standard deviation long
    shears: tuple[Shear, ...] = ()
    tapers: tuple[Taper, ...] = ()

    @classmethod
    def linear(cls, centre: Floats, covariance: Floats) -> "Warp":
        variances, directions = np.linalg.eigh(covariance)
        return cls(
            centre, (directions * np.sqrt(np.maximum(variances, 1e-16 * variances[-1]))).T[::-1].copy()
        )

    def straighten(self, points: Floats) -> Floats:
        for taper in self.tapers:
            points = taper.apply(points, -1)
        straight = np.linalg.solve(self.axes.T, (points - self.centre).T).T
        for shear in self.shears:
            straight[:, shear.drivers :] -= shear.shift(straight)
        return straight

    def straighten_both(self, points: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        straight = self.straighten(points)
        return straight, self.pull_back(self.stages(straight), gradients)

    def stages(self, straight: Floats) -> list[Floats]:
        """Each shear's drivers, the points before the tapers, and the points as they end up."""
        sheared = straight.copy()
        inputs = []
        for shear in reversed(self.shears):
            inputs.append(sheared[:, : shear.drivers].copy())
            sheared[:, shear.drivers :] += shear.shift(sheared)
        untapered: Floats = self.centre + sheared @ self.axes
        points = untapered
        for taper in self.tapers:
            points = taper.apply(points, 1)
        return [*inputs, untapered, points]

    def bend(self, straight: Floats) -> Floats:
        return self.stages(straight)[-1]

    def log_volume(self, points: Floats) -> Floats | float:
        """What a log density at `points` gains in the straight coordinates."""
        return sum((taper.log_volume(points) for taper in self.tapers), 0.0)

    def pull_back(self, stages: list[Floats], gradient: Floats) -> Floats:
        """A log density's gradient, as that of the density in the straight coordinates."""
        for taper in self.tapers:  # they act on separate columns, so their order is free
            gradient = taper.pull_back(stages[-2], gradient)
        gradient = gradient @ self.axes.T
        for shear, drivers in zip(self.shears, reversed(stages[:-2]), strict=True):
            gradient[:, : shear.drivers] += shear.pull_back(drivers, gradient)
        return gradient


@dataclass(frozen=True)
class Straightened:
    target: Target
    warp: Warp

    def log_density(self, points: Floats, tally: Counter[str] | None = None) -> Floats:
        bent = self.warp.bend(points)
        return self.target.log_density(bent, tally) + self.warp.log_volume(bent)

    def log_density_and_gradient(
        self, points: Floats, tally: Counter[str] | None = None
    ) -> tuple[Floats, Floats]:
        stages = self.warp.stages(points)
        density, gradient = self.target.log_density_and_gradient(stages[-1], tally)
        return density + self.warp.log_volume(stages[-1]), self.warp.pull_back(stages, gradient)
