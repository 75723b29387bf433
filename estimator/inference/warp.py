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
from estimator.inference.mixture import covariance_of
from estimator.inference.taper import Funnel, Taper, fit_taper
from estimator.inference.target import Target

# How many of the widest directions drive each shear.
DRIVERS = (1, 2, 3, 5)
# Drivers level off towards this many standard deviations, so no polynomial runs wild in the tails.
REACH = 12.0
FOLDS = 8
LEAST_GAIN = 0.02  # in the log of the volume that the draws fill


@dataclass(frozen=True)
class Shear:
    drivers: int
    coefficients: Floats  # (monomials, directions after the drivers)

    @cached_property
    def _factors(self) -> Floats:
        """(3, drivers + 1, monomials): picks each monomial's factors from the drivers and a constant 1."""
        return np.eye(self.drivers + 1)[:, _monomials(self.drivers)].transpose(2, 0, 1).copy()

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
        levelled, (a, b, c) = self._parts(points)
        weights = gradient[:, self.drivers :] @ self.coefficients.T
        by_factor = np.array([b * c, a * c, a * b]) * weights
        return np.asarray(
            (by_factor @ self._factors.swapaxes(1, 2)).sum(axis=0)[:, :-1] * (1 - (levelled / REACH) ** 2)
        )


def _monomials(drivers: int) -> np.ndarray:
    """Of degree up to 3, as triples of columns in which the last column is the constant."""
    return np.array(list(itertools.combinations_with_replacement(range(drivers + 1), 3)))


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

    def stages(self, straight: Floats) -> list[Floats]:
        """Each shear's drivers, the points before the tapers, and the points as they end up."""
        sheared = straight.copy()
        inputs = []
        for shear in reversed(self.shears):
            inputs.append(sheared[:, : shear.drivers].copy())
            sheared[:, shear.drivers :] += shear.shift(sheared)
        points = untapered = self.centre + sheared @ self.axes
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


def fit_warp(chain: Floats, previous: Warp, funnels: tuple[Funnel, ...]) -> Warp:
    """From `chain` (steps, walkers, dimension). A shear is kept only if it helps walkers that it has not seen."""
    dimension = chain.shape[2]
    points = chain.swapaxes(0, 1).reshape(-1, dimension)
    tapers = tuple(fit_taper(points, funnel) for funnel in funnels)
    for taper in tapers:
        points = taper.apply(points, -1)
    warp = Warp.linear(
        points.mean(axis=0), covariance_of(points, previous.axes.T @ previous.axes, dimension / 10)
    )
    straight, shears = warp.straighten(points), []
    folds = np.arange(len(points)) * FOLDS // len(points)
    for drivers in DRIVERS:
        if drivers >= dimension or len(points) < 12 * len(_monomials(drivers)):
            break
        features, thin = Shear(drivers, np.empty(0)).features(straight), straight[:, drivers:]
        # Cubic terms follow a bend more closely, but need more draws.
        cubic = (_monomials(drivers) < drivers).all(axis=1)
        best, chosen = _log_volume(thin) - LEAST_GAIN, None
        for used in (features * ~cubic, features):
            missed = [
                thin[folds == f] - used[folds == f] @ _ridge(used[folds != f], thin[folds != f])
                for f in range(FOLDS)
            ]
            if (volume := _log_volume(np.concatenate(missed))) < best:
                best, chosen = volume, used
        if chosen is not None:
            shears.append(Shear(drivers, _ridge(chosen, thin)))
            thin -= features @ shears[-1].coefficients
    return Warp(warp.centre, warp.axes, tuple(shears), tapers)


def _log_volume(points: Floats) -> float:
    return (
        float(np.linalg.slogdet(points.T @ points / len(points) + 1e-9 * np.eye(points.shape[1])).logabsdet)
        / 2
    )


def _ridge(features: Floats, targets: Floats) -> Floats:
    return np.linalg.solve(features.T @ features + 0.01 * np.eye(features.shape[1]), features.T @ targets)
