"""A mixture of Student-t distributions, fitted to draws and used to propose new ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator.arrays import Floats

DEGREES = 7.0
MAX_POINTS = 4000
EM_ITERATIONS = 12
# One wide component keeps the proposal's tails above the posterior's where no draw has yet been.
WIDE_SHARE, WIDE_SCALE = 0.04, 2.5


@dataclass(frozen=True)
class Mixture:
    weights: Floats  # (components,)
    means: Floats  # (components, dimension)
    roots: Floats  # (components, dimension, dimension): Cholesky factors of the scale matrices
    degrees: float = DEGREES

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats, Floats]:
        inverse = np.linalg.inv(self.roots)
        constants = np.log(self.weights) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return inverse, inverse @ self.means[:, :, None], constants[:, None]

    def distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances, shape (components, points)."""
        inverse, shifts, _ = self._whitening
        return np.square(inverse @ points.T - shifts).sum(axis=1)

    def _shares(self, distances: Floats) -> tuple[Floats, Floats]:
        logs = self._whitening[2] - (self.degrees + self.means.shape[1]) / 2 * np.log1p(
            distances / self.degrees
        )
        top = logs.max(axis=0)
        shares = np.exp(logs - top)
        total = shares.sum(axis=0)
        return shares / total, top + np.log(total)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant."""
        return self._shares(self.distances(points))[1]

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        which = np.searchsorted(np.cumsum(self.weights)[:-1], random.uniform(size=count) * self.weights.sum())
        normal = random.standard_normal((count, self.means.shape[1]))
        stretch = np.sqrt(self.degrees / random.chisquare(self.degrees, (count, 1)))
        return self.means[which] + np.einsum("nij,nj->ni", self.roots[which], normal) * stretch

    def refitted(self, points: Floats, fallback: Floats, strength: float) -> "Mixture":
        """One EM step. Each scale matrix is shrunk towards `fallback`, as if by `strength` more points."""
        distances = self.distances(points)
        shares = self._shares(distances)[0]
        used = shares.sum(axis=1) > 1
        shares, distances = shares[used], distances[used]
        pulls = shares * (self.degrees + points.shape[1]) / (self.degrees + distances)
        means = pulls @ points / pulls.sum(axis=1)[:, None]
        gaps = points.T - means[:, :, None]
        scatter = (gaps * pulls[:, None]) @ gaps.swapaxes(1, 2)
        counts = shares.sum(axis=1)
        # Shrinking towards the components' own average keeps a thin, curved ridge thin.
        usual = scatter.sum(axis=0) / counts.sum() + fallback
        scales = (scatter + strength * usual) / (counts + strength)[:, None, None]
        return Mixture(counts / counts.sum(), means, np.linalg.cholesky(scales), self.degrees)


def covariance_of(points: Floats, previous: Floats, strength: float) -> Floats:
    """The covariance, shrunk towards `previous` as if by `strength` more points."""
    gaps = points - points.mean(axis=0)
    return np.asarray((gaps.T @ gaps + strength * previous) / (len(points) + strength))


def fit_mixture(
    points: Floats, components: int, random: np.random.Generator, degrees: float = DEGREES
) -> Mixture:
    """`points` have about unit variance, which is assumed in any direction that they do not span."""
    points = points[random.permutation(len(points))[: max(MAX_POINTS, 400 * components)]]
    dimension = points.shape[1]
    covariance = covariance_of(points, np.eye(dimension), 0.01)
    root = np.linalg.cholesky(covariance)
    centres = points[:components]
    mixture = Mixture(
        np.full(components, 1 / components), centres, np.repeat(root[None] * 0.7, components, axis=0), degrees
    )
    for _ in range(EM_ITERATIONS):
        mixture = mixture.refitted(points, 1e-6 * covariance, 2.0 * dimension)
    return Mixture(
        np.r_[mixture.weights * (1 - WIDE_SHARE), WIDE_SHARE],
        np.r_[mixture.means, points.mean(axis=0)[None]],
        np.r_[mixture.roots * 1.05, WIDE_SCALE * root[None]],
        degrees,
    )
