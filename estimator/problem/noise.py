"""How observations scatter around the model's value."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimator.arrays import Floats
from estimator.solver.cache import load_kernel
from estimator.solver.kernels import BACKLOG_MEAN, BACKLOG_SD, SMALLEST_MEAN

# An outlier comes from the same family with this much more dispersion, or this many times the sigma.
OUTLIER_DISPERSION = 1.0
OUTLIER_SIGMA = 5.0

_NO_SLOPES = np.empty((0, 0))

Density = tuple[Floats, Floats, Floats]  # the log density, and its slopes by the mean and by the scale


@dataclass(frozen=True)
class Noise:
    """Means are (observations, draws). `scale`, the dispersion or the sigma, is that too, or one per draw."""

    family: str
    outliers: float = 0.0
    backlogs: bool = False

    @property
    def counts(self) -> bool:
        return self.family in ("poisson", "negative_binomial")

    @property
    def scale_name(self) -> str | None:
        return {"poisson": None, "negative_binomial": "dispersion"}.get(self.family, "sigma")

    @property
    def predictive(self) -> "Noise":
        """The family of a value whose mean is itself uncertain."""
        return Noise("negative_binomial", self.outliers, backlogs=True) if self.counts else self

    def _wide(self, mean: Floats, scale: Floats) -> tuple["Noise", Floats, Floats]:
        """An outlier's family, mean and scale."""
        if not self.counts:
            return Noise(self.family), mean, scale * OUTLIER_SIGMA
        if self.backlogs:
            mean = mean + BACKLOG_MEAN
            scale = scale + (BACKLOG_SD / mean) ** 2
        return Noise("negative_binomial"), mean, scale + OUTLIER_DISPERSION

    def density(self, y: Floats, mean: Floats, scale: Floats, *, slopes: bool = False) -> Density:
        usual = self._plain(y, mean, scale, slopes)
        if not self.outliers:
            return usual
        noise, wide_mean, wide_scale = self._wide(mean, scale)
        wide = noise._plain(y, wide_mean, wide_scale, slopes)
        gap = wide[0] - usual[0] + special.logit(self.outliers)
        total = usual[0] + np.log1p(-self.outliers) + np.maximum(gap, 0) + np.log1p(np.exp(-np.abs(gap)))
        if not slopes:
            return total, _NO_SLOPES, _NO_SLOPES
        share, stretch = special.expit(gap), 1.0 if self.counts else OUTLIER_SIGMA
        return (
            total,
            usual[1] + share * (wide[1] - usual[1]),
            usual[2] + share * (stretch * wide[2] - usual[2]),
        )

    def _plain(self, y: Floats, mean: Floats, scale: Floats, slopes: bool) -> Density:
        if self.family == "lognormal":
            median = np.maximum(mean, SMALLEST_MEAN)
            value, by_log, by_scale = Noise("normal")._plain(np.log(y), np.log(median), scale, slopes)
            by_mean = by_log * (mean > SMALLEST_MEAN) / median if slopes else by_log
            return value - np.log(y)[:, None], by_mean, by_scale
        results = np.empty(mean.shape), *(np.zeros((2, *mean.shape)) if slopes else (_NO_SLOPES, _NO_SLOPES))
        getattr(load_kernel("likelihood"), self.family)(y, mean, np.atleast_2d(scale), *results)
        return results[0], results[1], results[2]

    def spread(self, mean: Floats, scale: Floats) -> Floats:
        """The standard deviation, to first order and without outliers."""
        if self.counts:
            return np.sqrt(np.maximum(mean + scale * mean**2, SMALLEST_MEAN))
        return scale * (mean if self.family == "lognormal" else np.ones_like(mean))

    def draw(
        self, random: np.random.Generator, mean: Floats, scale: Floats, share: Floats | float = 0.0
    ) -> Floats:
        """NaN where the mean is.

        Given a `share`, the mean is that share of some events, which are thinned.
        """
        wild, (_, wide_mean, wide_scale) = (
            random.uniform(size=mean.shape) < self.outliers,
            self._wide(mean, scale),
        )
        mean, scale = np.where(wild, wide_mean, mean), np.where(wild, wide_scale, scale)
        known = np.isfinite(mean + scale)
        mean, scale = np.where(known, mean, 1.0), np.where(known, scale, 1.0)
        if self.counts:
            size = 1 / np.maximum(scale, 1e-12)
            factor = random.gamma(size, 1 / size)
            if np.any(share):
                share = np.where(known & (share > 0), share, 1.0)
                events, seen = np.rint(np.clip(mean / share, 0, 1e15)), share * factor
                drawn = events * np.floor(seen) + random.binomial(events.astype(np.int64), seen % 1)
            else:
                drawn = random.poisson(np.clip(mean * factor, 0, 1e15)).astype(float)
        elif self.family == "normal":
            drawn = random.normal(mean, scale)
        else:
            drawn = np.maximum(mean, SMALLEST_MEAN) * random.lognormal(0.0, scale)
        return np.where(known, drawn, np.nan)
