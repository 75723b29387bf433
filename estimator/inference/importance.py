"""Warm-up by adaptive importance sampling, for a density that is dear and not far from normal.

Every evaluation then informs the proposal through its weight, where a Markov chain would discard most.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from estimator.arrays import Floats
from estimator.inference.ensemble import Ensemble, around_modes
from estimator.inference.mixture import Mixture, fit_mixture
from estimator.inference.target import Mode, Target
from estimator.inference.warp import Warp
from estimator.inference.warp_fitting import fit_warp
from estimator.solver.threads import map_on_cores, raise_if_cancelled

DEGREES = 15.0  # of the proposal's components; fewer would waste a fifth of the offers in 15 dimensions
FEWEST_ROUNDS, MOST_ROUNDS = 4, 8
DRAWS_PER_UNKNOWN = 96  # in each round
# While adapting, draws come from a wider proposal than the one fitted, to find what it misses.
SCOUTING_DEGREES, SCOUTING_WIDTH = 7.0, 1.05
PATCHES, PATCHED_SHARE = 12, 0.3
PARTS = 4


@dataclass(frozen=True)
class Pool:
    """Weighted draws, and the proposal that was fitted to them."""

    points: Floats
    log_density: Floats
    weights: Floats
    warp: Warp
    mixture: Mixture
    acceptance: float  # of an independence sampler with the last proposal that was tried

    def ensemble(self, walkers: int, random: np.random.Generator) -> Ensemble:
        chosen = random.choice(len(self.points), walkers, p=self.weights)
        return Ensemble(
            False, self.points[chosen][None], self.log_density[chosen][None], self.warp, self.mixture
        )


def adapt_by_importance(target: Target, modes: tuple[Mode, ...], random: np.random.Generator) -> Pool:
    dimension = len(modes[0].point)
    count, wanted = DRAWS_PER_UNKNOWN * max(dimension, 6), 5 * dimension**2 + 300
    warp, mixture = around_modes(modes, wide_share=0.1)
    points, log_density, weights = np.empty((0, dimension)), np.empty(0), np.empty(0)
    for number in range(1, MOST_ROUNDS + 1):
        mixture = replace(mixture, roots=SCOUTING_WIDTH * mixture.roots, degrees=SCOUTING_DEGREES)
        straight = mixture.draw(random, count)
        drawn = warp.bend(straight)
        found = np.concatenate(
            map_on_cores(lambda part: target.log_density(part, Counter()), np.split(drawn, PARTS))
        )
        own = _normalised(found - mixture.log_density(straight))
        points, log_density = np.r_[points, drawn], np.r_[log_density, found]
        # Each round counts by its effective size. Weights are truncated, so that no one draw takes over.
        capped = np.minimum(own, np.sort(own)[-int(np.sqrt(count) / 3)] or 1.0)
        weights = np.r_[weights, capped * capped.sum() / (capped @ capped)]
        # Copies of a draw stay together, so that a shear is not tested on what it was fitted to.
        copies = np.diff(np.floor(np.cumsum(weights) * 2 + random.uniform()), prepend=0).astype(int)
        sample = np.repeat(points, copies, axis=0)
        # Every direction that the data leave to the prior is about as wide, so all of them may drive a shear.
        warp = fit_warp(sample[None], warp, (), sorted({dimension // 2, dimension - 3, dimension - 1}))
        components = int(min(weights.sum() // wanted + len(modes), 3))
        mixture = fit_mixture(warp.straighten(sample), components, random, DEGREES)
        mixture = patched(mixture, warp.straighten(points), log_density, weights)
        raise_if_cancelled()
        if number >= FEWEST_ROUNDS and weights.sum() >= wanted:
            break
    # An independence sampler takes an offer with the chance min(1, its weight / the walker's).
    acceptance = 2 * np.sort(own) @ (count - np.arange(count) - 0.5) / count
    return Pool(points, log_density, weights / weights.sum(), warp, mixture, float(acceptance))


def patched(mixture: Mixture, straight: Floats, log_density: Floats, weights: Floats) -> Mixture:
    """With further components towards the places that it underweights most, where a walker would stick.

    This is the step of incremental mixture importance sampling. `straight` has about unit variance.
    """
    known = (weights > 0) & np.isfinite(log_density)
    straight, log_density, weights, unit = (
        straight[known],
        log_density[known],
        weights[known],
        np.eye(straight.shape[1]),
    )
    own, centres = mixture.log_density(straight), []
    for _ in range(PATCHES):
        excess = weights * _normalised(log_density - own)
        centre = 0.6 * straight[excess.argmax()]
        for _ in range(3):  # towards the middle of the underweighted draws on that side
            pull = np.sqrt(excess * weights) * special.expit(straight @ centre - centre @ centre / 2 - 4)
            centre = pull @ straight / pull.sum()
        centres.append(centre)
        patch = Mixture(np.array([PATCHED_SHARE / PATCHES]), centre[None], unit[None], mixture.degrees)
        own = np.logaddexp(own, patch.log_density(straight))
    return Mixture(
        np.r_[mixture.weights * (1 - PATCHED_SHARE), np.full(PATCHES, PATCHED_SHARE / PATCHES)],
        np.r_[mixture.means, centres],
        np.r_[mixture.roots, [unit] * PATCHES],
        mixture.degrees,
    )


def mended(ensembles: tuple[Ensemble, ...]) -> tuple[Ensemble, ...]:
    """Ensembles that share a proposal, with that patched where any stuck, and their draws discarded."""
    points = np.concatenate([np.concatenate(ensemble.chain) for ensemble in ensembles])
    log_density = np.concatenate([ensemble.log_prob.ravel() for ensemble in ensembles])
    mixture = patched(
        ensembles[0].mixture, ensembles[0].warp.straighten(points), log_density, np.ones(len(points))
    )
    return tuple(replace(e, chain=e.chain[-1:], log_prob=e.log_prob[-1:], mixture=mixture) for e in ensembles)


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(np.maximum(log_weights, -1e300) - max(log_weights.max(), -1e300))
    return weights / weights.sum()
