"""One emcee ensemble, advanced a round at a time.

A round is a function of the ensemble's arrays and a seed, and of nothing else. So the draws do not
depend on threads, and a run can be stored between rounds and taken up again.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import emcee
import numpy as np

from estimator.arrays import Floats
from estimator.inference.hamiltonian_move import HamiltonianMove, fit_metric
from estimator.inference.mixture import DEGREES, Mixture, fit_mixture
from estimator.inference.mixture_move import MixtureMove
from estimator.inference.taper import Funnel
from estimator.inference.target import Mode, Target
from estimator.inference.warp import Straightened, Warp
from estimator.inference.warp_fitting import fit_warp, refine_warp
from estimator.solver.threads import raise_if_cancelled

WELL_MATCHED = 0.6  # the share of offers taken
MOST_STICKY = 7.0
BRANCH_GAP = 3
MAX_COMPONENTS = 24
MAX_LENGTH = 16.0
MOST_ADAPTED_STEPS = 200
MOST_GRADIENTS = 1600

Moves = list[tuple[Any, float]]  # each of emcee's moves, with its share of the steps


@dataclass(frozen=True)
class Round:
    keep: int  # steps to record
    thin: int = 1
    adapt: bool = True  # refit the move to the last round's draws, then discard them
    tune: bool = False  # adjust the Hamiltonian step as it goes, so these draws cannot be used
    acceptance: float = 0.87  # that the Hamiltonian step is tuned to
    offers: int = 1  # from the mixture in each of its steps
    differential: float = 0.2  # the share of steps by differential evolution, in place of the mixture's
    branches: int = 1  # walkers that start from each one's latest places, `BRANCH_GAP` steps apart


@dataclass(frozen=True)
class Ensemble:
    """Moves act in the coordinates of `warp`. For the Hamiltonian move, the one component is the metric."""

    hamiltonian: bool
    chain: Floats  # (steps, walkers, dimension), since the move last changed
    log_prob: Floats  # (steps, walkers)
    warp: Warp
    mixture: Mixture
    funnels: tuple[Funnel, ...] = ()
    step: float = 0.25
    length: float = 2.0
    tally: Counter[str] = field(default_factory=Counter)  # since the move last changed
    # For the Hamiltonian move, (steps, 2, walkers): kinetic energy, and divergences since the step before.
    motion: Floats = field(default_factory=lambda: np.empty((0, 2, 0)))

    @property
    def well_matched(self) -> bool:
        """Whether more warm-up would add little: most offers are taken, and no walker has found a tail."""
        return self.tally["taken"] > WELL_MATCHED * self.tally["offered"] and self._stickiness() < MOST_STICKY

    @property
    def has_found_more(self) -> bool:
        """Whether a walker has been where it should stay for longer than the whole run.

        The mixture then misses mass there. R-hat and the ESS may not show it, since one walker is so few.
        """
        return not self.hamiltonian and self._stickiness() > self.tally["offered"] / self.chain.shape[1]

    def _stickiness(self) -> float:
        """About how many offers a walker refuses, at the place where the mixture is most wanting."""
        steps = slice(None, None, -1 - len(self.chain) // MOST_ADAPTED_STEPS)
        points = np.concatenate(self.chain[steps])
        density = self.log_prob[steps].ravel() + self.warp.log_volume(points)
        weights = density - self.mixture.log_density(self.warp.straighten(points))
        return float(np.exp(min(weights.max() - np.median(weights), 50)))


def around_modes(
    modes: tuple[Mode, ...], wide_share: float = 0.5, degrees: float = DEGREES
) -> tuple[Warp, Mixture]:
    """The normal approximation at each mode, and one twice as wide."""
    warp = Warp.linear(modes[0].point, modes[0].covariance)
    means = warp.straighten(np.array([mode.point for mode in modes]))
    scales = np.linalg.solve(warp.axes.T, np.linalg.cholesky([mode.covariance for mode in modes]))
    roots = np.linalg.cholesky(scales @ scales.swapaxes(1, 2))
    weights = np.repeat([1 - wide_share, wide_share], len(modes)) / len(modes)
    return warp, Mixture(weights, np.r_[means, means], np.r_[roots, 2 * roots], degrees)


def start_ensemble(
    target: Target, modes: tuple[Mode, ...], walkers: int, hamiltonian: bool, random: np.random.Generator
) -> Ensemble:
    """Walkers scattered around `modes`, each drawn in until the density there is believable."""
    dimension = len(modes[0].point)
    roots = np.linalg.cholesky([mode.covariance for mode in modes])
    centres = np.array([mode.point for mode in modes])
    which = np.arange(walkers) % len(modes)
    offsets = (roots[which] @ random.standard_normal((walkers, dimension, 1)))[:, :, 0] * (
        1.0 if hamiltonian else 1.5
    )
    lowest = np.array([mode.log_density for mode in modes])[which] - 3 * dimension - 10
    for _ in range(60):
        log_prob = target.log_density(centres[which] + offsets)
        if (log_prob > lowest).all():
            break
        offsets[~(log_prob > lowest)] *= 0.6
    return Ensemble(hamiltonian, (centres[which] + offsets)[None], log_prob[None], *around_modes(modes))


def advance(ensemble: Ensemble, target: Target, plan: Round, random: np.random.Generator) -> Ensemble:
    if plan.adapt:
        ensemble = _adapted(replace(ensemble, tally=Counter()), target, plan, random)
    tally, straightened = ensemble.tally.copy(), Straightened(target, ensemble.warp)
    moves = _moves(ensemble, straightened, plan, tally, random)
    chain, log_prob, motion = _walk(
        ensemble, partial(straightened.log_density, tally=tally), moves, plan, random
    )
    tally["transitions"] += log_prob.size * plan.thin
    if not plan.adapt:
        chain = np.concatenate([ensemble.chain, chain])
        log_prob = np.concatenate([ensemble.log_prob, log_prob])
        motion = np.concatenate([ensemble.motion, motion])
    step = moves[0][0].step if ensemble.hamiltonian else ensemble.step
    return replace(ensemble, chain=chain, log_prob=log_prob, step=step, tally=tally, motion=motion)


def _moves(
    ensemble: Ensemble, target: Target, plan: Round, tally: Counter[str], random: np.random.Generator
) -> Moves:
    if ensemble.hamiltonian:
        root = ensemble.mixture.roots[0]
        return [(HamiltonianMove(target, root, ensemble.step, ensemble.length, plan.acceptance, tally), 1.0)]
    share = 1 - plan.differential
    mixture = MixtureMove(ensemble.mixture, round(plan.keep * plan.thin * share), plan.offers, tally, random)
    return [(mixture, share), (emcee.moves.DEMove(), plan.differential)]


def _walk(
    ensemble: Ensemble,
    density: Callable[[Floats], Floats],
    moves: Moves,
    plan: Round,
    random: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """The next steps, their log densities and their motion.

    Only `density` and `moves` see the warp's coordinates.
    """
    warp, starts = ensemble.warp, -1 - BRANCH_GAP * np.arange(plan.branches if plan.adapt else 1)
    last, level = np.concatenate(ensemble.chain[starts]), ensemble.log_prob[starts].ravel()
    sampler = emcee.EnsembleSampler(*last.shape, density, moves=moves, vectorize=True)
    sampler.log_prob_fn = density  # emcee's wrapper would print every walker and a traceback at Ctrl-C
    motion = np.zeros((plan.keep * ensemble.hamiltonian, 2, len(last)))
    # Unless the state carries a generator, emcee takes one from NumPy's global state.
    seeded = np.random.RandomState(random.integers(2**32, size=4)).get_state()
    start = emcee.State(warp.straighten(last), log_prob=level + warp.log_volume(last), random_state=seeded)
    straight, log_prob = np.empty((plan.keep, *last.shape)), np.empty((plan.keep, len(last)))
    options = {"thin_by": plan.thin, "tune": plan.tune, "store": False, "skip_initial_state_check": True}
    for index, reached in enumerate(sampler.sample(start, iterations=plan.keep, **options)):
        straight[index], log_prob[index] = reached.coords, reached.log_prob
        if ensemble.hamiltonian:
            motion[index, 0], motion[index, 1] = moves[0][0].kinetic, moves[0][0].divergences
        raise_if_cancelled()
    motion[1:, 1] = np.diff(motion[:, 1], axis=0)
    points = warp.bend(straight.reshape(log_prob.size, -1))
    log_prob = (log_prob.ravel() - warp.log_volume(points)).reshape(log_prob.shape)
    return points.reshape(straight.shape), log_prob, motion


def _adapted(ensemble: Ensemble, target: Target, plan: Round, random: np.random.Generator) -> Ensemble:
    steps, _, dimension = ensemble.chain.shape
    if steps == 1 or (ensemble.hamiltonian and not plan.tune):
        return ensemble
    recent = np.arange(steps - 1, steps // 5 - 1, -1 - steps // MOST_ADAPTED_STEPS)[::-1]
    chain, log_prob = _regrouped(
        ensemble.chain[recent], ensemble.log_prob[recent], ensemble.hamiltonian, random
    )
    warp = fit_warp(chain, ensemble.warp, ensemble.funnels)
    ensemble = replace(ensemble, chain=chain, log_prob=log_prob, warp=warp)
    if ensemble.hamiltonian:
        sample = chain[-MOST_GRADIENTS // chain.shape[1] :].swapaxes(0, 1).reshape(-1, dimension)
        parts = np.split(sample, range(chain.shape[1], len(sample), chain.shape[1]))
        gradients = np.concatenate(
            [target.log_density_and_gradient(part, ensemble.tally)[1] for part in parts]
        )
        warp = refine_warp(warp, sample, gradients)
        metric = Mixture(
            np.ones(1), np.zeros((1, dimension)), fit_metric(*warp.straighten_both(sample, gradients))[None]
        )
        return replace(ensemble, warp=warp, mixture=metric, length=_next_length(ensemble.length, chain))
    components = int(np.clip(len(np.unique(log_prob)) // (6 * dimension**2 + 100), 2, MAX_COMPONENTS))
    return replace(
        ensemble,
        mixture=fit_mixture(
            warp.straighten(chain.reshape(-1, dimension)), components, random, ensemble.mixture.degrees
        ),
    )


def _regrouped(
    chain: Floats, log_prob: Floats, hamiltonian: bool, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """A walker that stays far below the rest is in a mode of no weight. It restarts beside another."""
    walkers, dimension = chain.shape[1:]
    levels = log_prob.max(axis=0)
    lost = levels < np.median(levels) - 12 - 4 * np.sqrt(dimension)
    if hamiltonian:
        lost |= np.ptp(log_prob, axis=0) < 1e-9
    if lost.all() or not lost.any():
        return chain, log_prob
    source = np.where(lost, random.choice(np.flatnonzero(~lost), walkers), np.arange(walkers))
    return chain[:, source], log_prob[:, source]


def _next_length(length: float, chain: Floats) -> float:
    """Longer trajectories while some coordinate still remembers its last position well."""
    jumps = np.square(np.diff(chain, axis=0)).mean(axis=(0, 1))
    memory = (1 - jumps / (2 * chain.var(axis=(0, 1)) + 1e-300)).max()
    return min(length * 1.4, MAX_LENGTH) if memory > 0.6 else length
